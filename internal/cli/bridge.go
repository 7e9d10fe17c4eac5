package cli

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/bridgejobs"
)

func init() { registerCommand(newBridgeCommand) }

// bridgeVerb is one subcommand of "durafs bridge".
type bridgeVerb struct {
	verb                 bridgejobs.Verb
	operands             string
	args                 cobra.PositionalArgs
	short, long, example string
}

var bridgeVerbs = []bridgeVerb{
	{bridgejobs.Version, "BRIDGE", cobra.ExactArgs(1),
		"Show the Bridge's dialect, version and checksum types", "",
		"durafs bridge version https://dark.example.org/bridge"},
	{bridgejobs.Register, "BRIDGE", cobra.ExactArgs(1),
		"Tell the Bridge where to pull deposits from",
		"An account has one call-back, so this takes it from any other machine. A mount\nregisters by itself.",
		"durafs bridge register /mnt/dark"},
	{bridgejobs.Deposit, "SOURCE... BRIDGE", cobra.MinimumNArgs(2),
		"Deposit files and folders, and wait until they are preserved",
		"Each SOURCE keeps its last name, as with cp -a, and may lie in another durafs\nmount. A file that is preserved with the same content is not sent again.",
		"durafs bridge deposit /mnt/lib/maps /mnt/dark\n  durafs bridge deposit --gateway-listen :8099 --into 2026 scans https://dark.example.org/bridge"},
	{bridgejobs.List, "BRIDGE", cobra.ExactArgs(1),
		"List unfinished deposits, restores and purges", "",
		"durafs bridge list /mnt/dark"},
	{bridgejobs.Status, "BRIDGE [PATH | JOB]...", cobra.MinimumNArgs(1),
		"Show the state of files, or ask the Bridge about a job", "",
		"durafs bridge status /mnt/dark/maps"},
	{bridgejobs.Abort, "BRIDGE DEPOSIT...", cobra.MinimumNArgs(2),
		"Stop deposits, and keep their files",
		"Restart the deposit later, or remove its files. The published dialect cannot\nstop a deposit that is under way.",
		"durafs bridge abort /mnt/dark durafs-20260301T101500.000000000Z-5f3a9c01"},
	{bridgejobs.Restart, "BRIDGE [DEPOSIT...]", cobra.MinimumNArgs(1),
		"Restart failed deposits, and wait until they are preserved", "With no DEPOSIT, all failed ones.",
		"durafs bridge restart /mnt/dark"},
	{bridgejobs.Restore, "BRIDGE [PATH...]", cobra.MinimumNArgs(1),
		"Bring files back from dark storage, and wait until they can be read",
		"With --to they are also downloaded and verified. No local file is replaced.",
		"durafs bridge restore /mnt/dark/maps\n  durafs bridge restore --to . https://dark.example.org/bridge maps"},
	{bridgejobs.Purge, "BRIDGE [PATH...]", cobra.MinimumNArgs(1),
		"Delete files from dark storage for good", "Every version goes. It needs --allow-purge, here or on the mount.",
		"durafs bridge purge --allow-purge /mnt/dark/maps/draft.tif"},
	{bridgejobs.Audit, "BRIDGE [PATH...]", cobra.MinimumNArgs(1),
		"Show the Bridge's audit history of files", "",
		"durafs bridge audit /mnt/dark/maps/1850.tif"},
	{bridgejobs.Export, "BRIDGE", cobra.ExactArgs(1),
		"Write the catalogue to standard output", "Keep it on another machine: a Bridge of the draft dialect cannot list what it holds.",
		"durafs bridge export /mnt/dark > catalogue.jsonl"},
	{bridgejobs.Import, "BRIDGE FILE", cobra.ExactArgs(2),
		"Add an export, or a list of file IDs, to the catalogue", "Nothing that the catalogue has is removed.",
		"durafs bridge import /mnt/dark catalogue.jsonl"},
}

func newBridgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bridge",
		Short: "Deposit to and restore from dark storage behind an OTM Bridge",
		Long: `Run jobs on an OTM Bridge. BRIDGE is a path in a Bridge's mount, or a URL or
profile, which needs no mount. A PATH is a file or folder in that mount, or its
path from the Bridge's root.`,
		Example: `  durafs bridge deposit ~/scans /mnt/dark
  durafs bridge restore /mnt/dark/scans`,
	}
	for _, verb := range bridgeVerbs {
		cmd.AddCommand(verb.command())
	}
	return cmd
}

func (v bridgeVerb) command() *cobra.Command {
	run := &bridgeRun{settings: newMountSettings(), request: bridgejobs.Request{Verb: v.verb}}
	cmd := &cobra.Command{
		Use:     string(v.verb) + " [flags] " + v.operands,
		Short:   v.short,
		Long:    strings.TrimSpace(v.short + ".\n\n" + v.long),
		Example: "  " + v.example,
		Args:    v.args,
		RunE:    run.run,
	}
	flags := cmd.Flags()
	switch v.verb {
	case bridgejobs.Deposit:
		flags.StringVar(&run.into, "into", "", "the `folder`, below BRIDGE, to deposit into")
	case bridgejobs.Restore:
		addPathFlag(flags, "to", "a local folder to copy the files into")
	}
	switch v.verb {
	case bridgejobs.Deposit, bridgejobs.Restart, bridgejobs.Restore, bridgejobs.Purge:
		flags.BoolVar(&run.request.NoWait, "no-wait", false, "return once the job is started")
	}
	switch v.verb {
	case bridgejobs.Status, bridgejobs.Restore, bridgejobs.Audit:
		flags.BoolVar(&run.request.AllVersions, "all-versions", false, "include the versions that were overwritten")
	}
	flags.BoolVar(&run.json, "json", false, "print JSON")
	flags.AddFlagSet(run.settings.repositoryFlags)
	hideOtherBackends(flags)
	return cmd
}

func hideOtherBackends(flags *pflag.FlagSet) {
	others := pflag.NewFlagSet("others", pflag.ContinueOnError)
	for name, kind := range backends {
		if name != bridgeType && kind.addFlags != nil {
			own := pflag.NewFlagSet(name, pflag.ContinueOnError)
			kind.addFlags(own)
			others.AddFlagSet(own)
		}
	}
	flags.VisitAll(func(flag *pflag.Flag) { flag.Hidden = flag.Name == "type" || others.Lookup(flag.Name) != nil })
}

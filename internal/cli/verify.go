package cli

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/fixity"
	"github.com/durafs/durafs/internal/fixity/sumfile"
)

func init() { registerCommand(newVerifyCommand) }

type verifyOptions struct {
	against, manifest  string
	json, csv, restart bool
}

func newVerifyCommand() *cobra.Command {
	var options verifyOptions
	cmd := &cobra.Command{
		Use:   "verify [--against DIR | --manifest FILE] PATH...",
		Short: "Check stored files against their digests, a local copy or a manifest",
		Long: `Read each file at or below PATH from the repository, not from the cache, and
compare it with the digest that the repository recorded. An interrupted run goes
on where it stopped.

--against answers "may I delete my copy now?": it passes only if the repository
confirms, just then, that PATH holds all that is in DIR. It downloads nothing.

--manifest checks the files that an md5sum, sha256sum or BagIt manifest lists
below PATH, by default the manifest's own folder. It downloads only files for
which the repository records no such checksum.

The exit code is 3 if a file is damaged, different or missing, and 4 if one is
still queued. It is 0 only if every file is ok.`,
		Example: `  durafs verify /mnt/lib/maps
  durafs verify --csv /mnt/lib/maps > fixity.csv
  durafs verify --against ~/scans /mnt/lib/maps/scans && rm -r ~/scans
  durafs verify --manifest /mnt/lib/maps/bag/manifest-sha256.txt`,
		RunE: func(cmd *cobra.Command, args []string) error { return runVerify(cmd, args, options) },
	}
	flags := cmd.Flags()
	flags.StringVar(&options.against, "against", "", "compare PATH with the local copy in `DIR`")
	flags.StringVar(&options.manifest, "manifest", "", "compare PATH with the checksums in `FILE`")
	flags.BoolVar(&options.json, "json", false, "report every file as JSON")
	flags.BoolVar(&options.csv, "csv", false, "report every file as CSV")
	flags.BoolVar(&options.restart, "restart", false, "read all again, even after an interrupted run")
	return cmd
}

// target is the arguments that lie in one mount.
type target struct {
	client *control.Client
	// names are as the user wrote them, and paths as the mount has them.
	names, paths []string
}

func runVerify(cmd *cobra.Command, args []string, options verifyOptions) error {
	if options.manifest != "" && len(args) == 0 {
		args = []string{filepath.Dir(options.manifest)}
	}
	if err := options.validate(cmd.Flags(), args); err != nil {
		return err
	}
	var lines []sumfile.Line
	targets, err := findTargets(args)
	if err == nil && options.manifest != "" {
		lines, err = sumfile.Read(options.manifest)
	}
	if err != nil {
		return err
	}

	report := newVerifyReport(cmd.OutOrStdout(), options)
	for i := 0; i < len(targets) && err == nil; i++ {
		bar := newProgressBar(cmd.ErrOrStderr(), "Verifying")
		out := bar.above(cmd.OutOrStdout())
		err = options.check(cmd.Context(), targets[i], lines, bar.update, func(name string, result fixity.Result) {
			report.add(out, name, result)
		})
		bar.close()
	}
	return errors.Join(err, report.finish(err == nil))
}

func (o verifyOptions) validate(flags *pflag.FlagSet, args []string) error {
	against, manifest := flags.Changed("against"), flags.Changed("manifest")
	switch {
	case o.json && o.csv:
		return usageErrorf("choose one of --json and --csv")
	case against && manifest:
		return usageErrorf("choose one of --against and --manifest")
	case (against || manifest) && cmp.Or(o.against, o.manifest) == "":
		return usageErrorf("the path after --against or --manifest is empty")
	case len(args) == 0:
		return usageErrorf("verify needs a PATH in a durafs mount")
	case (against || manifest) && len(args) > 1:
		return usageErrorf("--against and --manifest take one PATH, not %d", len(args))
	}
	return nil
}

// findTargets groups names, so that each mount checks its own in one run.
func findTargets(names []string) (targets []target, _ error) {
	for _, name := range names {
		client, place, err := control.Find(name)
		if err != nil {
			return nil, err
		}
		at := slices.IndexFunc(targets, func(t target) bool { return t.client.StateDir() == client.StateDir() })
		if at < 0 {
			at, targets = len(targets), append(targets, target{client: client})
		}
		targets[at].names, targets[at].paths = append(targets[at].names, name), append(targets[at].paths, place.Path)
	}
	return targets, nil
}

// check gives each result to add, with the argument that it belongs to.
func (o verifyOptions) check(ctx context.Context, t target, lines []sumfile.Line, progress func(control.Progress), add func(string, fixity.Result)) error {
	observer := fixity.Observer{Progress: progress, Result: func(result fixity.Result) { add(t.names[0], result) }}
	switch {
	case o.against != "":
		return fixity.Against(ctx, t.client, t.paths[0], o.against, observer)
	case o.manifest != "":
		return fixity.CheckManifest(ctx, t.client, t.paths[0], lines, observer)
	}
	observer.Result = func(result fixity.Result) { add(t.names[result.Index], result) }
	return fixity.Verify(ctx, t.client, t.paths, o.restart, observer)
}

package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/recovery"
)

func init() { registerCommand(newRecoverCommand) }

func newRecoverCommand() *cobra.Command {
	cmd := newRecoverListCommand()
	cmd.Use = "recover"
	cmd.Short = "List, retry, export or discard kept files"
	cmd.Long = `A change that could not be stored is kept in the state directory until you decide
what becomes of it. With no subcommand, recover lists such changes, each with an
ID and the reason. It needs no mount, and works beside one that is running.

It looks in every state directory that you have mounted with, or only in the one
that --state-dir names.`
	cmd.Example = `  durafs recover
  durafs recover retry --all
  durafs recover export 5f3a9c01b2d4 ~/rescued.tif
  durafs recover discard 5f3a9c01b2d4`
	cmd.Args = refuseUnknownCommand
	addPathFlag(cmd.PersistentFlags(), "state-dir", "look in this state directory only")
	cmd.AddCommand(newRecoverListCommand(), newRetryCommand(), newExportCommand(), newDiscardCommand())
	return cmd
}

func newRecoverListCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the changes that were not stored",
		Long:    "List the kept changes, and the queued ones of a repository that is not mounted.",
		Example: "  durafs recover list --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			changes, err := findChanges(cmd)
			switch {
			case asJSON:
				return errors.Join(err, printJSON(cmd.OutOrStdout(), append([]recovery.Change{}, changes...)))
			case len(changes) > 0:
				printChanges(cmd.OutOrStdout(), changes)
			case err == nil:
				fmt.Fprintln(cmd.OutOrStdout(), "Nothing is kept.")
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return cmd
}

// findChanges returns what it could read, even beside an error.
func findChanges(cmd *cobra.Command) (all []recovery.Change, failed error) {
	dirs, err := stateDirsToSearch(getPath(cmd.Flags(), "state-dir"))
	if err != nil {
		return nil, err
	}
	for _, dir := range dirs {
		changes, err := recovery.List(dir)
		all, failed = append(all, changes...), errors.Join(failed, err)
	}
	return all, failed
}

func stateDirsToSearch(given string) ([]string, error) {
	if given != "" {
		// A mistyped directory must not read as "nothing is kept".
		if _, err := os.Stat(given); err != nil {
			return nil, usageErrorf("state directory: %w", err)
		}
		return []string{given}, nil
	}
	dirs := knownStateDirs()
	clients, _ := ownMounts() // A dead mount cannot say where its state is.
	for _, client := range clients {
		dirs = withDir(dirs, client.StateDir())
	}
	return dirs, nil
}

// chooseChanges returns all changes, or those with the given IDs, in the order
// in which they were made.
func chooseChanges(cmd *cobra.Command, ids []string, all bool) ([]recovery.Change, error) {
	if all == (len(ids) > 0) {
		return nil, usageErrorf(`give either IDs, which "durafs recover" lists, or --all`)
	}
	changes, err := findChanges(cmd)
	if all {
		return changes, err
	}
	for _, id := range ids {
		if !slices.ContainsFunc(changes, func(c recovery.Change) bool { return c.ID == id }) {
			return nil, errors.Join(fmt.Errorf(`nothing is kept under the ID %q; see "durafs recover", or give --state-dir`, id), err)
		}
	}
	return slices.DeleteFunc(changes, func(c recovery.Change) bool { return !slices.Contains(ids, c.ID) }), nil
}

func printChanges(w io.Writer, changes []recovery.Change) {
	for i, change := range changes {
		if i == 0 || change.StateDir != changes[i-1].StateDir {
			fmt.Fprintf(w, "%s\n(state directory %s)\n\n", printable(change.URL), printable(change.StateDir))
		}
		reason := change.Reason
		if !change.Kept() {
			reason = "queued: the next mount stores it"
		}
		fmt.Fprintf(w, "  %s  %s  %s  %s\n      %s\n\n", printable(change.ID), change.Since.Local().Format(time.DateTime),
			formatBytes(change.Size), printable(describeChange(change.Transfer)), printable(reason))
	}
	fmt.Fprint(w, `To store one:    durafs recover retry [--as PATH | --overwrite] ID
To copy it out:  durafs recover export ID FILE
To delete it:    durafs recover discard ID
`)
}

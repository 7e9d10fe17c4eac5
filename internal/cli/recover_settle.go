package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/recovery"
	"github.com/durafs/durafs/internal/vfs"
)

// keeper decides the fate of kept changes: a running mount, or a file system
// that was opened for the purpose.
type keeper interface {
	Sync(ctx context.Context, path string) error
	Retry(ctx context.Context, request control.Retry) error
	Discard(ctx context.Context, id string) error
}

func newRetryCommand() *cobra.Command {
	var request control.Retry
	var all bool
	cmd := &cobra.Command{
		Use:   "retry [flags] {ID... | --all}",
		Short: "Try again to store kept changes",
		Long: `Try again to store kept changes. With no mount running, durafs reaches the
repository as the last mount did, and needs the password as that did. It then
also stores what that mount left queued.

If someone else has changed the item meanwhile, retry refuses: keep both versions
with --as, or replace theirs with --overwrite.`,
		Example: `  durafs recover retry --all
  durafs recover retry --as maps/1890/sheet-4.mine.tif 5f3a9c01b2d4`,
		RunE: func(cmd *cobra.Command, ids []string) error {
			if request.Path != "" && len(ids) != 1 {
				return usageErrorf("--as takes exactly one ID")
			}
			changes, err := chooseChanges(cmd, ids, all)
			if err == nil {
				request.Path, err = repositoryPath(request.Path)
			}
			if err != nil {
				return err
			}
			return settle(cmd, changes, retrying, func(k keeper, change recovery.Change) error {
				if !change.Kept() {
					return withExit(exitUnstored, k.Sync(cmd.Context(), change.Path))
				}
				request.ID = change.ID
				return withExit(exitUnstored, k.Retry(cmd.Context(), request))
			})
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "retry every change that is listed")
	cmd.Flags().StringVar(&request.Path, "as", "", "store the file under this `path`, written as recover lists paths")
	cmd.Flags().BoolVar(&request.Overwrite, "overwrite", false, "replace what is stored now, and accept a file that is unfinished or damaged")
	return cmd
}

// repositoryPath takes a path from the root of a mount, or an absolute one in it.
func repositoryPath(name string) (string, error) {
	if filepath.IsAbs(name) {
		place, err := control.Locate(name)
		if err != nil {
			return "", usageErrorf("--as: %w; write the path from the root of the mount, with no leading slash", err)
		}
		name = "./" + place.Path
	}
	if name == "" {
		return "", nil
	}
	if clean := filepath.Clean(name); filepath.IsLocal(clean) && clean != "." && !strings.HasSuffix(name, "/") {
		return clean, nil
	}
	return "", usageErrorf("--as %q names no file in the mount", name)
}

func newDiscardCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "discard ID...",
		Short:   "Delete kept changes for good",
		Long:    "Delete kept changes for good. The kept file may be the only copy, so export it first\nif in doubt. Nothing in the repository is deleted.",
		Example: "  durafs recover discard 5f3a9c01b2d4",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, ids []string) error {
			changes, err := chooseChanges(cmd, ids, false)
			if err != nil {
				return err
			}
			for _, change := range changes {
				if !change.Kept() {
					return fmt.Errorf("%s is queued, not kept, and later changes may build on it; let a mount store it, then delete it there", change.ID)
				}
			}
			return settle(cmd, changes, discarding, func(k keeper, change recovery.Change) error {
				return k.Discard(cmd.Context(), change.ID)
			})
		},
	}
}

// fate is what becomes of a change.
type fate struct {
	done    string
	offline bool
}

var retrying, discarding = fate{"stored", false}, fate{"discarded", true}

// settle calls do for each change, with the keeper of its state directory.
func settle(cmd *cobra.Command, changes []recovery.Change, fate fate, do func(keeper, recovery.Change) error) error {
	if len(changes) == 0 {
		fmt.Fprintln(cmd.OutOrStdout(), "Nothing is kept.")
	}
	var failures []error
	for len(changes) > 0 {
		n := 1
		for n < len(changes) && changes[n].StateDir == changes[0].StateDir {
			n++
		}
		failures = append(failures, withKeeper(cmd, changes[0].StateDir, fate.offline, func(k keeper) {
			for _, change := range changes[:n] {
				if err := do(k, change); err != nil {
					failures = append(failures, fmt.Errorf("%s: %w", change.ID, err))
				} else {
					fmt.Fprintln(cmd.OutOrStdout(), fate.done, printable(change.ID+"  "+describeChange(change.Transfer)))
				}
			}
		}))
		changes = changes[n:]
	}
	return errors.Join(failures...)
}

func withKeeper(cmd *cobra.Command, stateDir string, offline bool, use func(keeper)) error {
	ctx := cmd.Context()
	client := control.NewClient(stateDir)
	if _, err := client.Status(ctx); err == nil {
		use(client)
		return nil
	} else if !errors.Is(err, control.ErrNotRunning) {
		return err
	}

	s, err := savedSettings(stateDir)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s does not say how to reach its repository; mount that with this --state-dir first", stateDir)
	} else if err != nil {
		return err
	}
	s.offline, s.options.ReadOnly = offline, false
	// A mount would warn of the very changes that are being dealt with.
	s.logLevel, s.logFormat = "error", "text"
	logger := s.newLogger(cmd.ErrOrStderr())
	repo, err := s.openRepository(ctx, logger)
	if err != nil {
		return err
	}
	defer repo.store.Close()
	o := s.fuseOptions(repo.dirs, logger)
	files, err := vfs.Open(ctx, repo.store, vfs.Options{
		CacheDir: o.CacheDir, CacheSize: o.CacheSize, StateDir: o.StateDir,
		AppendOnly: o.AppendOnly, Timeout: o.Timeout, Logger: logger, Offline: offline,
	})
	if err != nil {
		return repo.explain(err)
	}
	use(files)
	// Each change that was asked for has had its own answer.
	if err := files.Close(ctx); !errors.As(err, new(vfs.Leftover)) {
		return err
	}
	return nil
}

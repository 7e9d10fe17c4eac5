package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/control"
)

// refreshEvery is the pace of progress bars and of status --watch.
const refreshEvery = 500 * time.Millisecond

func init() { registerCommand(newSyncCommand) }

func newSyncCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "sync [PATH...]",
		Short: "Wait until pending changes are stored",
		Long: `Wait until the repository has every change at or below each PATH, or with no PATH
in all of your mounts. The exit code is 4 if some of them could not be stored.`,
		Example: `  rsync -a masters /mnt/lib/maps/ && durafs sync /mnt/lib/maps`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return syncAll(cmd)
			}
			return eachPlace(args, func(client *control.Client, path string) error { return syncPath(cmd, client, path) })
		},
	}
}

// syncAll also fails for changes that wait where nothing is mounted.
func syncAll(cmd *cobra.Command) error {
	clients, err := ownMounts()
	failures := []error{err}
	for _, client := range clients {
		failures = append(failures, syncPath(cmd, client, ""))
	}
	return errors.Join(append(failures, leftUnmounted()...)...)
}

func syncPath(cmd *cobra.Command, client *control.Client, path string) error {
	err := whileShowingProgress(cmd, client, func(ctx context.Context) error { return client.Sync(ctx, path) })
	if errors.Is(err, fs.ErrPermission) {
		return err
	}
	return withExit(exitUnstored, err)
}

// whileShowingProgress draws a bar of what is being stored, if wait takes long.
func whileShowingProgress(cmd *cobra.Command, client *control.Client, wait func(context.Context) error) error {
	ctx, cancel := context.WithCancel(cmd.Context())
	var showing sync.WaitGroup
	defer showing.Wait()
	defer cancel()
	showing.Go(func() {
		if isTerminal(cmd.ErrOrStderr()) && pause(ctx, refreshEvery) == nil {
			showStoring(ctx, newProgressBar(cmd.ErrOrStderr(), "Storing"), client)
		}
	})
	return wait(ctx)
}

func showStoring(ctx context.Context, bar *progressBar, client *control.Client) {
	defer bar.close()
	var progress control.Progress
	for {
		status, err := client.Status(ctx)
		if err != nil {
			return
		}
		left := onTheirWay(status)
		files, bytes := int64(len(left)), control.TotalSize(left)
		progress.TotalFiles, progress.TotalBytes = max(progress.TotalFiles, files), max(progress.TotalBytes, bytes)
		progress.Files, progress.Bytes = progress.TotalFiles-files, progress.TotalBytes-bytes
		for _, transfer := range status.Uploading {
			progress.Bytes += transfer.Sent
		}
		bar.update(progress)
		_ = pause(ctx, refreshEvery) // The next Status fails if ctx has ended.
	}
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(length):
		return nil
	}
}

// eachPlace calls do for each name, with its mount and its path in that mount.
func eachPlace(names []string, do func(client *control.Client, path string) error) error {
	var failures []error
	for _, name := range names {
		client, place, err := control.Find(name)
		if err == nil {
			err = do(client, place.Path)
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

// ownMounts has a client for each running mount that this user may control. The
// error names the dead ones.
func ownMounts() (clients []*control.Client, _ error) {
	points, err := control.MountPoints()
	if err != nil {
		return nil, fmt.Errorf("listing mounts: %w", err)
	}
	var dead []error
	for _, point := range points {
		client, err := control.ClientAt(point)
		switch {
		case errors.Is(err, control.ErrNotRunning):
			dead = append(dead, err)
		case err != nil, !client.Allowed():
		case !slices.ContainsFunc(clients, func(c *control.Client) bool { return c.StateDir() == client.StateDir() }):
			clients = append(clients, client)
		}
	}
	return clients, errors.Join(dead...)
}

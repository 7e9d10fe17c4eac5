package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/mountpoint"
)

const (
	// lingerLimit is how long an unmounted daemon may do nothing before it counts
	// as still mounted elsewhere, by a bind mount or in another namespace.
	lingerLimit = time.Minute
	// busyLimit lets a program that is just ending let go of the mount.
	busyLimit = time.Second
)

func init() { registerCommand(newUnmountCommand) }

func newUnmountCommand() *cobra.Command {
	var lazy bool
	cmd := &cobra.Command{
		Use:     "unmount [flags] MOUNTPOINT",
		Aliases: []string{"umount"},
		Short:   "Store what is pending, then unmount",
		Long: `Store what is pending, unmount, and wait until the mount's process has ended.
The exit code is 4 if anything could not be stored; that stays in the state
directory, for the next mount or for "durafs recover".`,
		Example:           "  durafs unmount /mnt/lib",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeMountPoints,
		RunE:              func(cmd *cobra.Command, args []string) error { return unmount(cmd, args[0], lazy) },
	}
	cmd.Flags().BoolVar(&lazy, "lazy", false, "detach at once, even if in use; what is pending is stored in the background")
	return cmd
}

func completeMountPoints(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	points, _ := control.MountPoints()
	return points, cobra.ShellCompDirectiveNoFileComp
}

func unmount(cmd *cobra.Command, name string, lazy bool) error {
	client, place, err := control.Find(name)
	point := place.MountPoint
	switch {
	case point == "":
		return err
	case !place.AtMountPoint:
		return usageErrorf("%s is not a mount point; it lies in the mount at %s", name, point)
	case lazy:
		return detach(point, true)
	case errors.Is(err, control.ErrNotRunning):
		return unmountDead(point)
	case errors.Is(err, fs.ErrPermission) && os.Geteuid() == 0:
		// FUSE keeps even root out of a private mount.
		complain(cmd.ErrOrStderr(), fmt.Errorf("%s is another user's mount; what is pending there is stored after this returns", point))
		return detachIdle(cmd.Context(), point)
	case err != nil:
		return err
	}
	return unmountLive(cmd, client, point)
}

func unmountLive(cmd *cobra.Command, client *control.Client, point string) error {
	ctx := cmd.Context()
	// Why the rest is not stored matters only if some is left in the end.
	cause := whileShowingProgress(cmd, client, client.Drain)
	status, err := client.Status(ctx)
	if err != nil {
		return err
	}
	bound := control.MountedTwice(point)
	if err := detachIdle(ctx, point); err != nil {
		return err
	}
	left := unstoredError(len(unstoredIn(status)), status.StateDir)
	if !bound {
		if err := awaitEnd(ctx, client); err != nil {
			return err
		}
		left = cmp.Or(leftIn(status.StateDir), leftWithStore(status))
	}
	if left == nil {
		return nil
	}
	return errors.Join(fmt.Errorf("unmounted, with %w", left), cause)
}

// leftWithStore is the error for what a Store queues by itself, outside the journal.
func leftWithStore(status control.Status) error {
	own := slices.DeleteFunc(unstoredIn(status), func(t control.Transfer) bool { return t.ID != "" })
	if len(own) == 0 {
		return nil
	}
	return withExit(exitUnstored, fmt.Errorf("%s not stored yet; mount again to go on", counted(len(own), "file")))
}

// unmountDead clears what a killed daemon left.
func unmountDead(point string) error {
	if err := detach(point, true); err != nil {
		return err
	}
	var left []error
	for _, dir := range knownStateDirs() {
		if saved, err := readSaved(dir); err == nil && saved.MountPoint == point && !isPresent(dir) {
			left = append(left, leftIn(dir))
		}
	}
	return errors.Join(left...)
}

func awaitEnd(ctx context.Context, client *control.Client) error {
	lastWork := time.Now()
	for wait := time.Millisecond; isPresent(client.StateDir()); wait = min(2*wait, 100*time.Millisecond) {
		if status, err := client.Status(ctx); err != nil || len(onTheirWay(status)) > 0 {
			lastWork = time.Now()
		} else if time.Since(lastWork) > lingerLimit {
			return nil
		}
		if err := pause(ctx, wait); err != nil {
			return err
		}
	}
	return nil
}

func detachIdle(ctx context.Context, point string) error {
	for start := time.Now(); ; {
		err := detach(point, false)
		if !errors.Is(err, syscall.EBUSY) {
			return err
		}
		if time.Since(start) > busyLimit || pause(ctx, busyLimit/10) != nil {
			return fmt.Errorf("%s is busy; close its files and leave its folders (fuser -vm lists who has not), or give --lazy", point)
		}
	}
}

func detach(point string, lazy bool) error {
	if err := mountpoint.Unmount(point, lazy); err != nil {
		return fmt.Errorf("unmount %s: %w", point, err)
	}
	return nil
}

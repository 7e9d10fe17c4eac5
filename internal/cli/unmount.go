package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/durafs/durafs/internal/control"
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
		// FUSE keeps even root out of a private mount. Its daemon stores what is pending by itself.
		return detachIdle(cmd.Context(), point)
	case err != nil:
		return err
	}
	return unmountLive(cmd, client, place)
}

func unmountLive(cmd *cobra.Command, client *control.Client, place control.Place) error {
	ctx, point := cmd.Context(), place.MountPoint
	unsynced := syncPath(cmd, client, place.Path)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	bound, unsettled := control.MountedTwice(point), unsynced != nil && heldByStore(ctx, client)
	if err := detachIdle(ctx, point); err != nil || bound {
		return errors.Join(err, unsynced)
	}
	if err := awaitEnd(ctx, client); err != nil {
		return err
	}
	if left := leftIn(client.StateDir()); left != nil {
		return fmt.Errorf("unmounted, with %w", left)
	}
	if unsettled {
		return fmt.Errorf("unmounted, but: %w", unsynced)
	}
	return nil
}

// heldByStore reports whether the Store queues changes of its own. The journal
// does not show those, so only a sync can tell whether they were stored.
func heldByStore(ctx context.Context, client *control.Client) bool {
	status, _ := client.Status(ctx)
	return slices.ContainsFunc(append(onTheirWay(status), status.Kept...), func(t control.Transfer) bool { return t.ID == "" })
}

// unmountDead clears what a killed daemon left.
func unmountDead(point string) error {
	if err := detach(point, true); err != nil {
		return err
	}
	var left []error
	for _, dir := range defaultStateDirs() {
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
	flags, option := unix.UMOUNT_NOFOLLOW, "-u"
	if lazy {
		flags, option = flags|unix.MNT_DETACH, "-uz"
	}
	err := unix.Unmount(point, flags)
	if !errors.Is(err, syscall.EPERM) {
		return os.NewSyscallError("unmount "+point, err)
	}
	output, err := exec.Command("fusermount3", option, "--", point).CombinedOutput()
	switch said := strings.TrimSpace(string(output)); {
	case err == nil:
		return nil
	case strings.HasSuffix(said, "busy"):
		return syscall.EBUSY
	case said != "":
		return errors.New(said)
	}
	return err
}

package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/control"
)

// helpers are the names under which mount(8) and umount(8) run this program.
var helpers = map[string]func() *cobra.Command{
	"mount.durafs":       newMountHelper,
	"mount.fuse.durafs":  newMountHelper,
	"umount.fuse.durafs": newUnmountHelper,
}

// helperExitCode speaks the language of mount(8), which passes the code on.
func helperExitCode(err error) int {
	const misuse, failure = 1, 32
	switch exitCode(err) {
	case exitOK:
		return exitOK
	case exitUsage:
		return misuse
	}
	return failure
}

// noSource is the first field of a line in fstab that mounts the embedded store.
const noSource = "none"

func newMountHelper() *cobra.Command {
	var options []string
	var sloppy, fake bool
	cmd := &cobra.Command{
		Use:   "mount.durafs URL|PROFILE|none MOUNTPOINT [-sfnv] [-o OPTIONS]",
		Short: "Mount a repository for mount(8) and fstab",
		Args:  cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			s := newMountSettings()
			err := applyOptions(s.flags, strings.Join(options, ","), sloppy)
			if err == nil && args[0] != noSource {
				err = s.useSource(args[0])
			}
			if err != nil || fake || isMountedAt(s.source, args[1]) {
				return err
			}
			s.daemon = true
			return s.mount(cmd.Context(), args[1])
		},
	}
	cmd.Flags().StringArrayVarP(&options, "options", "o", nil, "the flags of durafs mount, as a `list` such as ro,allow_other")
	cmd.Flags().BoolVarP(&sloppy, "sloppy", "s", false, "ignore unknown options")
	cmd.Flags().BoolVarP(&fake, "fake", "f", false, "check the options, and mount nothing")
	acceptInertFlags(cmd)
	return cmd
}

// isMountedAt lets "mount -a" pass over a line that is mounted already, which
// mount(8) cannot tell, since the kernel lists the mount under another name.
func isMountedAt(source, mountPoint string) bool {
	client, place, err := control.Find(mountPoint)
	if err != nil || !place.AtMountPoint {
		return false
	}
	saved, err := readSaved(client.StateDir())
	return err == nil && saved.Source == source
}

func newUnmountHelper() *cobra.Command {
	var lazy, force bool
	cmd := &cobra.Command{
		Use:   "umount.fuse.durafs MOUNTPOINT [-flnrv]",
		Short: "Unmount a repository for umount(8)",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return unmount(cmd, args[0], lazy || force)
		},
	}
	cmd.Flags().BoolVarP(&lazy, "lazy", "l", false, "detach at once, and store what is pending afterwards")
	cmd.Flags().BoolVarP(&force, "force", "f", false, "the same as --lazy")
	cmd.Flags().BoolP("read-only", "r", false, "ignored")
	acceptInertFlags(cmd)
	return cmd
}

func acceptInertFlags(cmd *cobra.Command) {
	cmd.Flags().BoolP("no-mtab", "n", false, "ignored")
	cmd.Flags().BoolP("verbose", "v", false, "ignored")
	cmd.Flags().StringP("types", "t", "", "ignored")
}

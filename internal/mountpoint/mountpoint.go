// Package mountpoint prepares and clears the folder that a mount covers.
package mountpoint

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const (
	device = "/dev/fuse"
	// Subtype names a mount of ours, whose type is "fuse." and that.
	Subtype = "durafs"
)

// Prepare returns the real path of a folder that can be mounted on. It clears a
// mount that a killed durafs has left there.
func Prepare(name string) (string, error) {
	if err := checkDevice(); err != nil {
		return "", err
	}
	point, err := resolve(name)
	if err == nil {
		err = clearDead(point)
	}
	var info fs.FileInfo
	if err == nil {
		info, err = os.Stat(point)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("the mount point %s does not exist; make it with mkdir", name)
	case err != nil:
		return "", err
	case !info.IsDir():
		return "", fmt.Errorf("the mount point %s is not a folder; give an empty folder", name)
	case os.Geteuid() != 0 && unix.Access(point, unix.W_OK) != nil:
		return "", fmt.Errorf("you may not write to the mount point %s; give a folder of your own", name)
	}
	return point, nil
}

func checkDevice() error {
	file, err := os.OpenFile(device, os.O_RDWR, 0)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf(`%s is missing; run "modprobe fuse", or start the container with --device %[1]s`, device)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("you may not open %s; have it made readable and writable for all, as it usually is", device)
	case err != nil:
		return fmt.Errorf(`%w; run "modprobe fuse"`, err)
	}
	if os.Geteuid() != 0 && fusermount() == "" {
		err = errors.New("fusermount3 is missing; install the package fuse3, or mount as root")
	}
	return errors.Join(err, file.Close())
}

// resolve follows symlinks without asking anything of a mount at the end.
func resolve(name string) (string, error) {
	fd, err := unix.Open(name, unix.O_PATH|unix.O_CLOEXEC, 0)
	if errors.Is(err, syscall.ENOTCONN) {
		return filepath.Abs(name)
	}
	if err != nil {
		return "", &fs.PathError{Op: "mount point", Path: name, Err: err}
	}
	defer unix.Close(fd)
	return os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
}

// top returns the mount that shows at point, or nil.
func top(point string) (*mountinfo.Info, error) {
	mounts, err := mountinfo.GetMounts(func(mount *mountinfo.Info) (skip, stop bool) { return mount.Mountpoint != point, false })
	if err != nil || len(mounts) == 0 {
		return nil, err
	}
	return mounts[len(mounts)-1], nil
}

func clearDead(point string) error {
	for {
		mount, err := top(point)
		if err != nil || mount == nil || mount.FSType == "autofs" {
			return err
		}
		// Unlike stat, statfs is never answered from the kernel's cache.
		err = unix.Statfs(point, new(unix.Statfs_t))
		dead := errors.Is(err, syscall.ENOTCONN) || errors.Is(err, syscall.ECONNABORTED)
		switch {
		case errors.Is(err, syscall.EINTR):
			continue
		case !strings.HasPrefix(mount.FSType, "fuse"):
			return nil // Such as a volume of a container, which is there to be mounted on.
		case !dead || mount.FSType != "fuse."+Subtype:
			return fmt.Errorf("the mount point %s is busy: %s is mounted there; unmount it, or give another folder", point, mount.Source)
		}
		if err := Unmount(point, true); err != nil {
			return fmt.Errorf("cannot clear the dead mount at %s: %w", point, err)
		}
	}
}

func fusermount() string {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}

// Unmount fails with syscall.EBUSY if programs use the mount. lazy takes it out
// of view all the same, and it ends when they let go.
func Unmount(point string, lazy bool) error {
	flags, option := unix.UMOUNT_NOFOLLOW, "-u"
	if lazy {
		flags, option = flags|unix.MNT_DETACH, "-uz"
	}
	err := unix.Unmount(point, flags)
	if !errors.Is(err, syscall.EPERM) || fusermount() == "" {
		return err
	}
	command := exec.Command(fusermount(), option, "--", point)
	command.Env = append(os.Environ(), "LC_ALL=C")
	output, err := command.CombinedOutput()
	switch {
	case err == nil:
		return nil
	case bytes.Contains(output, []byte("busy")):
		return syscall.EBUSY
	}
	return fmt.Errorf("%w: %s", err, bytes.TrimSpace(output))
}

// WidenReadAhead lets the kernel ask for that many bytes at a time. Only root
// may, and it is only faster, so nothing is reported.
func WidenReadAhead(point string, size int) {
	if mount, _ := top(point); mount != nil {
		setting := fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", mount.Major, mount.Minor)
		_ = os.WriteFile(setting, fmt.Append(nil, size>>10), 0)
	}
}

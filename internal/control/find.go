package control

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/moby/sys/mountinfo"
	"github.com/pkg/xattr"
)

// fileSystemType is how the kernel lists a mount.
const fileSystemType = "fuse.durafs"

// ErrNotMounted is a path that lies in no durafs mount.
var ErrNotMounted = errors.New("not in a durafs mount")

// Place is a path inside a mount.
type Place struct {
	MountPoint string
	// Path is relative to the root of the repository's tree, and "" for the root.
	Path string
	// AtMountPoint tells the mount point itself from what lies below it.
	AtMountPoint bool
}

// Find returns a client for the mount that holds name, and where name is in it.
func Find(name string) (*Client, Place, error) {
	place, err := Locate(name)
	if err != nil {
		return nil, place, err
	}
	client, err := ClientAt(place.MountPoint)
	return client, place, err
}

// MountPoints lists the durafs mounts of all users, live or dead.
func MountPoints() ([]string, error) {
	mounts, err := mountinfo.GetMounts(mountinfo.FSTypeFilter(fileSystemType))
	var points []string
	for _, mount := range mounts {
		points = append(points, mount.Mountpoint)
	}
	return points, err
}

// ClientAt asks the mount at mountPoint for its state directory.
func ClientAt(mountPoint string) (*Client, error) {
	stateDir, err := xattr.Get(mountPoint, StateDirXattr)
	switch {
	case errors.Is(err, syscall.ENOTCONN), errors.Is(err, syscall.ECONNABORTED):
		return nil, fmt.Errorf("%s: %w; mount it again to store what it left", mountPoint, ErrNotRunning)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s: %w: it is another user's mount", mountPoint, fs.ErrPermission)
	case err != nil:
		return nil, err
	}
	return NewClient(string(stateDir)), nil
}

// Locate finds the mount that holds name, which need not exist. It does not
// follow a last symlink that lies in a mount, since that is a stored file.
func Locate(name string) (Place, error) {
	if name == "" {
		return Place{}, fmt.Errorf("an empty path is %w", ErrNotMounted)
	}
	mounts, err := mountinfo.GetMounts(nil)
	if err != nil {
		return Place{}, err
	}
	absolute := name
	if !filepath.IsAbs(name) {
		// Unlike os.Getwd this has no symlinks, and asks nothing of a dead mount.
		workDir, err := syscall.Getwd()
		if err != nil {
			return Place{}, os.NewSyscallError("getwd", err)
		}
		absolute = workDir + "/" + name
	}
	dir, base := filepath.Split(absolute)
	unfollowed := filepath.Join(Resolve(dir), base)
	if place, found := placeIn(mounts, unfollowed); found {
		return place, nil
	}
	if place, found := placeIn(mounts, Resolve(unfollowed)); found {
		return place, nil
	}
	return Place{}, fmt.Errorf("%s is %w", name, ErrNotMounted)
}

// Resolve follows the symlinks of an absolute path as far as it exists.
func Resolve(name string) string {
	if resolved, err := filepath.EvalSymlinks(name); err == nil {
		return resolved
	}
	dir, base := filepath.Split(strings.TrimRight(name, "/"))
	if dir == "" {
		return "/"
	}
	return filepath.Join(Resolve(dir), base)
}

// placeIn picks the innermost mount, and of stacked ones the last.
func placeIn(mounts []*mountinfo.Info, name string) (Place, bool) {
	var holder *mountinfo.Info
	for _, mount := range mounts {
		inside := strings.HasPrefix(name+"/", strings.TrimSuffix(mount.Mountpoint, "/")+"/")
		if inside && (holder == nil || len(mount.Mountpoint) >= len(holder.Mountpoint)) {
			holder = mount
		}
	}
	if holder == nil || holder.FSType != fileSystemType {
		return Place{}, false
	}
	below := strings.TrimPrefix(name, holder.Mountpoint)
	return Place{
		MountPoint: holder.Mountpoint,
		// Root is the folder that a bind mount shows.
		Path:         strings.TrimPrefix(path.Join(holder.Root, below), "/"),
		AtMountPoint: below == "",
	}, true
}

// MountedTwice reports whether a bind mount shows the mount at mountPoint, or
// the other way round, so that its process outlives an unmount.
func MountedTwice(mountPoint string) bool {
	mounts, _ := mountinfo.GetMounts(mountinfo.FSTypeFilter(fileSystemType))
	at := slices.IndexFunc(mounts, func(m *mountinfo.Info) bool { return m.Mountpoint == mountPoint })
	return at >= 0 && slices.ContainsFunc(mounts, func(m *mountinfo.Info) bool {
		return m != mounts[at] && m.Major == mounts[at].Major && m.Minor == mounts[at].Minor
	})
}

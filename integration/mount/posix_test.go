package mount

import (
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"

	"github.com/durafs/durafs/integration/internal/rig"
)

// insteadOfPosix replaces the cases for what durafs refuses.
var insteadOfPosix = map[string]func(*testing.T, string){
	"Link":             hardLinksAreRefused,
	"LinkUnlinkRename": hardLinksAreRefused,
	"Tmpfile":          unnamedFilesAreRefused,
	"XAttrLarge":       largeXattrsAreRefused,
	// The original wants two descriptors of one process to conflict. In POSIX a
	// lock belongs to the process, so they do not, and it fails on ext4 too.
	"FcntlFlockLocksFile": locksKeepOtherProcessesOut,
}

func TestPosix(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.MountedSite(t, mode)
		for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
			// Its 4,000 changes take minutes if each waits for the server.
			if name == "OpenSymlinkRace" && (mode != "--write-back" || testing.Short()) {
				continue
			}
			t.Run(name, func(t *testing.T) {
				test := posixtest.All[name]
				if other := insteadOfPosix[name]; other != nil {
					test = other
				}
				rig.Must(t, os.Mkdir(s.Path(name), 0o755))
				test(t, s.Path(name))
			})
		}
		s.WantSettled()
	})
}

func hardLinksAreRefused(t *testing.T, dir string) {
	rig.WriteFile(t, dir+"/file", "content")
	rig.WantErrno(t, os.Link(dir+"/file", dir+"/link"), syscall.EPERM)
	rig.WantNames(t, dir, "file")
}

func unnamedFilesAreRefused(t *testing.T, dir string) {
	rig.WantErrno(t, rig.Second(os.OpenFile(dir, unix.O_TMPFILE|os.O_RDWR, 0o600)), syscall.ENOTSUP)
}

func largeXattrsAreRefused(t *testing.T, dir string) {
	rig.WriteFile(t, dir+"/file", "content")
	rig.WantErrno(t, rig.SetXattr(dir+"/file", "user.large", strings.Repeat("x", 8*kiB)), syscall.E2BIG)
}

func locksKeepOtherProcessesOut(t *testing.T, dir string) {
	rig.WriteFile(t, dir+"/file", "content")
	file, err := os.OpenFile(dir+"/file", os.O_RDWR, 0)
	rig.Must(t, err)
	defer file.Close()
	const tryBoth = `
		flock -n file true && echo flock || true
		python3 -c 'import fcntl; fcntl.lockf(open("file"), fcntl.LOCK_SH | fcntl.LOCK_NB)' 2>/dev/null && echo fcntl || true`
	want := func(granted string) {
		t.Helper()
		if got := rig.Shell(t, dir, tryBoth).OK(); got != granted {
			t.Errorf("another process got the locks %q, want %q", got, granted)
		}
	}

	rig.Must(t, unix.Flock(int(file.Fd()), unix.LOCK_EX))
	rig.Must(t, unix.FcntlFlock(file.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Whence: io.SeekStart}))
	want("")
	rig.Must(t, file.Close())
	want("flock\nfcntl\n")
}

func TestSpecialFilesAreRefused(t *testing.T) {
	s := rig.MountedSite(t)
	for _, kind := range []uint32{unix.S_IFCHR, unix.S_IFBLK, unix.S_IFIFO, unix.S_IFSOCK} {
		rig.WantErrno(t, unix.Mknod(s.Path("node"), kind|0o600, 0x103), syscall.EPERM)
	}
	rig.WantNames(t, s.Dir)
}

func TestMountIsPrivateAndHasRoom(t *testing.T) {
	s := rig.MountedSite(t)
	options := strings.Split(strings.TrimSpace(s.Sh(`findmnt -n -o OPTIONS "$PWD"`)), ",")
	for option, want := range map[string]bool{"nosuid": true, "nodev": true, "default_permissions": true, "allow_other": false} {
		if slices.Contains(options, option) != want {
			t.Errorf("the options are %q; want %s: %v", options, option, want)
		}
	}
	var disk unix.Statfs_t
	rig.Must(t, unix.Statfs(s.Dir, &disk))
	if disk.Bavail == 0 || disk.Bavail > disk.Blocks || disk.Namelen != 255 {
		t.Errorf("statfs gives %+v", disk)
	}
}

package mount

import (
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// destructions are the ways to spoil the stored file box/stored.
func destructions(m *rig.Mount) map[string]error {
	stored := m.Path("box/stored")
	return map[string]error{
		"overwrite":     os.WriteFile(stored, []byte("other"), 0o644),
		"open to write": rig.Second(os.OpenFile(stored, os.O_WRONLY, 0)),
		"append":        rig.Second(os.OpenFile(stored, os.O_WRONLY|os.O_APPEND, 0)),
		"empty":         rig.Second(os.OpenFile(stored, os.O_RDONLY|os.O_TRUNC, 0)),
		"truncate":      os.Truncate(stored, 1),
		"remove":        syscall.Unlink(stored),
		"rename":        os.Rename(stored, m.Path("moved")),
		"rename folder": os.Rename(m.Path("box"), m.Path("crate")),
		"rename over":   os.Rename(m.Path("other"), stored),
	}
}

func mountWithStoredFiles(t *testing.T, flags ...string) *rig.Site {
	s := rig.NewSite(t, flags...)
	s.Space.Put("box/stored", []byte("stored"), "creator", "ann")
	s.Space.Put("other", []byte("other"))
	s.Start()
	return s
}

func TestReadOnly(t *testing.T) {
	s := mountWithStoredFiles(t, "--read-only")
	stored := s.Path("box/stored")
	changes := destructions(s.Mount)
	changes["create"] = rig.Second(os.Create(s.Path("new")))
	changes["mkdir"] = os.Mkdir(s.Path("new"), 0o755)
	changes["symlink"] = os.Symlink("other", s.Path("new"))
	changes["chmod"] = os.Chmod(stored, 0o600)
	changes["touch"] = os.Chtimes(stored, time.Time{}, time.Unix(1, 0))
	changes["setxattr"] = rig.SetXattr(stored, "user.a", "b")
	changes["removexattr"] = rig.RemoveXattr(stored, "user.creator")
	for name, err := range changes {
		t.Run(name, func(t *testing.T) { rig.WantErrno(t, err, syscall.EROFS) })
	}
	rig.WantFile(t, stored, "stored")
	s.Unmount()
	s.WantRequests(faultproxy.Writes, 0, 0)
}

func TestAppendOnly(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := mountWithStoredFiles(t, "--append-only", mode)
		for name, err := range destructions(s.Mount) {
			t.Run(name, func(t *testing.T) { rig.WantErrno(t, err, syscall.EPERM) })
		}
		s.WantRequests(faultproxy.Writes, 0, 0)

		source := t.TempDir()
		rig.Shell(t, source, `mkdir box; echo synced > box/synced; echo copied > copied; echo changed > box/stored`).OK()
		started := time.Now()
		synced := s.StartShell(`rsync -a --ignore-existing "$1"/box .`, source).Wait()
		s.StartShell(`rsync -a "$1"/box .`, source).Wait().Fails("not permitted")
		// A temporary file that has waited too long is stored, and then stays for good.
		rsyncWasQuick := pausesSince(started, renameHold) == 0
		s.Sh(`cp -a "$1"/copied .; echo echoed > echoed; cp echoed twin`, source)
		s.Sync()
		rig.WantErrno(t, os.Remove(s.Path("echoed")), syscall.EPERM)

		s.Unmount()
		s.Space.Want("box/stored", []byte("stored"))
		s.Space.Want("twin", []byte("echoed\n"))
		if rsyncWasQuick {
			synced.OK()
			s.Space.WantIDs("box/stored", "box/synced", "copied", "echoed", "other", "twin")
			s.Space.Want("box/synced", []byte("synced\n"))
		}
	})
}

func TestUserWhoMayOnlyRead(t *testing.T) {
	s := rig.NewSite(t)
	s.Space.Put("stored", []byte("stored"))
	s.Disk.SetACL(map[string]string{"visitor": "READ"})
	s.User = "visitor"
	s.Start()
	rig.WantErrno(t, os.WriteFile(s.Path("new"), []byte("new"), 0o644), syscall.EACCES)
	rig.WantErrno(t, os.WriteFile(s.Path("stored"), []byte("new"), 0o644), syscall.EACCES)
	rig.WantErrno(t, os.Remove(s.Path("stored")), syscall.EACCES)
	rig.WantFile(t, s.Path("stored"), "stored")
	s.Space.WantIDs("stored")
}

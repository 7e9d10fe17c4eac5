package faults

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

// fill leaves no room on the disk of dir, until the returned file is removed.
func fill(t *testing.T, dir string) string {
	t.Helper()
	ballast := filepath.Join(dir, "ballast")
	rig.WantErrno(t, os.WriteFile(ballast, make([]byte, 8*miB), 0o600), syscall.ENOSPC)
	return ballast
}

func TestFullCacheDisk(t *testing.T) {
	s, data, disk := rig.NewSite(t), rig.Bytes(1, 10*miB), rig.Tmpfs(t, "2m")
	s.Space.Put("master", data)
	s.CacheDir = filepath.Join(disk, "cache")
	s.Start()
	rig.WantFile(t, s.Path("master"), data)

	s.Unmount()
	rig.Must(t, os.RemoveAll(s.CacheDir))
	fill(t, disk)
	s.Start()
	rig.WantFile(t, s.Path("master"), data)
	rig.WriteFile(t, s.Path("new"), data[:miB])
	rig.WantFile(t, s.Path("new"), data[:miB])
}

func TestFullStateDisk(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s, data, disk := rig.NewSite(t, mode), rig.Bytes(1, 3*miB), rig.Tmpfs(t, "2m")
		s.Space.Put("master", data)
		s.StateDir = filepath.Join(disk, "state")
		s.Start()

		for name, flag := range map[string]int{"master": os.O_TRUNC, "new": os.O_CREATE, "./master": os.O_APPEND} {
			file, err := os.OpenFile(s.Path(name), os.O_WRONLY|flag, 0o644)
			rig.Must(t, err)
			rig.WantErrno(t, rig.Second(file.Write(rig.Bytes(2, 4*miB))), syscall.ENOSPC)
			// A program that ignores that error must hear of it again.
			rig.WantErrno(t, file.Close(), syscall.ENOSPC)
			rig.WantFile(t, s.Path("master"), data)
		}
		rig.WantNames(t, s.Dir, "master")
		s.RemountAfterKept()
		s.WantRequests(rig.Uploads, 0, 0)

		for _, kept := range s.Status().Kept {
			s.Durafs("recover", "discard", "--state-dir", s.StateDir, kept.ID).OK()
		}
		ballast := fill(t, disk)
		rig.WantFile(t, s.Path("master"), data)
		rig.WantErrno(t, os.WriteFile(s.Path("master"), []byte("tiny"), 0o644), syscall.ENOSPC)
		rig.Must(t, os.Remove(ballast))
		rig.WriteFile(t, s.Path("new"), "room again")
		s.Stop()
		s.Space.Want("master", data)
		s.Space.Want("new", []byte("room again"))
	})
}

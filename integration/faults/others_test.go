package faults

import (
	"bytes"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
)

func TestItemChangesDuringARead(t *testing.T) {
	const size = 8 * miB
	for name, change := range map[string][]byte{
		"same size": rig.Bytes(2, size), "longer": rig.Bytes(2, size+1000), "shorter": rig.Bytes(2, 1000), "deleted": nil,
	} {
		for _, ttl := range []string{"1h", "1ms"} {
			t.Run(name+" with TTL "+ttl, func(t *testing.T) {
				s, data := mountMaster(t, size, "--metadata-ttl", ttl)
				file, err := os.Open(s.Path("box/master"))
				rig.Must(t, err)
				defer file.Close()
				head := make([]byte, 4*kiB)
				rig.Must(t, rig.Second(io.ReadFull(file, head)))

				if change == nil {
					s.Space.Delete("box/master")
				} else {
					s.Space.Put("box/master", change)
				}
				if ttl == "1ms" {
					// A second reader fills the kernel's cache with the new version.
					rig.PassShortTTL()
					wantVersion(t, s, change)
				}
				rest, err := io.ReadAll(file)
				if err != nil {
					rig.WantErrno(t, err, syscall.ESTALE)
					data = data[:len(head)+len(rest)]
					wantVersion(t, s, change)
				}
				rig.WantBytes(t, "the open file", append(head, rest...), data)
			})
		}
	}
}

func wantVersion(t *testing.T, s *rig.Site, content []byte) {
	t.Helper()
	if content == nil {
		rig.WantErrno(t, rig.Second(os.ReadFile(s.Path("box/master"))), syscall.ENOENT)
	} else {
		rig.WantFile(t, s.Path("box/master"), content)
	}
}

func TestChangesOfOthersShowWithinTheTTL(t *testing.T) {
	const ttl = 500 * time.Millisecond
	s := rig.NewSite(t, "--metadata-ttl", ttl.String())
	const sameTime = "2001-02-03T04:05:06.006"
	for _, id := range []string{"box/same-size", "box/grown", "box/deleted", "box/described", "box/reborn", "emptied/file"} {
		s.Space.Put(id, []byte("old"), "content-file-modified", sameTime)
	}
	s.Start()
	const look = `
		find . -type f | sort | while read -r name; do echo "$name $(stat -c %s "$name") $(cat "$name")"; done
		ls; getfattr -d box/described; cat box/added 2>/dev/null || true`
	s.Sh(look)

	s.Space.Put("box/same-size", []byte("new"), "content-file-modified", sameTime)
	s.Space.Put("box/grown", []byte("longer"))
	s.Space.Put("box/added", []byte("added"))
	s.Space.SetProperties("box/described", "shelf", "B12")
	for _, id := range []string{"box/deleted", "box/reborn", "emptied/file"} {
		s.Space.Delete(id)
	}
	s.Space.Put("box/reborn/inside", []byte("inside"))
	// The kernel rounds a timeout up to its next tick.
	time.Sleep(ttl + 50*time.Millisecond)

	if got, want := s.Sh(look), rig.Mounted(t, s.Space.Config).Sh(look); got != want {
		t.Errorf("the mount shows\n%s\nand a new one\n%s", got, want)
	}
}

func TestConflicts(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.NewSite(t, mode, "--metadata-ttl", "1h")
		names := []string{"overwritten", "deleted", "created"}
		s.Space.Put("overwritten", []byte("original"))
		s.Space.Put("deleted", []byte("original"))
		s.Start()
		var files []*os.File
		for _, name := range names {
			file, err := os.Create(s.Path(name))
			rig.Must(t, err)
			defer file.Close()
			rig.Must(t, rig.Second(file.WriteString("ours")))
			files = append(files, file)
		}
		s.Space.Put("overwritten", []byte("theirs"))
		s.Space.Put("created", []byte("theirs"))
		s.Space.Delete("deleted")
		rig.PassConflictWindow()

		for _, file := range files {
			if mode == "--write-back" {
				rig.WantErrno(t, file.Sync(), syscall.ESTALE)
				_ = file.Close()
			} else {
				rig.WantErrno(t, file.Close(), syscall.ESTALE)
			}
		}
		for _, name := range names {
			rig.WantBytes(t, "the kept "+name, s.KeptBytes(s.Path(name)), []byte("ours"))
		}
		s.WantRequests(rig.Uploads, 0, 0)
		rig.WantNames(t, s.Dir, "overwritten", "created")
		rig.WantFile(t, s.Path("overwritten"), "theirs")
		rig.WantFile(t, s.Path("created"), "theirs")
	})
}

func TestUnseenVersionIsNotDestroyed(t *testing.T) {
	s := rig.NewSite(t, "--metadata-ttl", "1h")
	names := []string{"appended", "described", "moved", "box/moved"}
	for _, id := range names {
		s.Space.Put(id, []byte("original"))
	}
	s.Start()
	s.Sh(`cat "$@"; ls -R`, names...)
	for _, id := range append(names, "box/added") {
		s.Space.Put(id, []byte("theirs"), "shelf", "B12")
	}
	rig.PassConflictWindow()

	// Each may fail, or act on the new version; none may bring back the old one.
	s.Sh(`
		echo more >> appended || true; setfattr -n user.a -v b described || true
		mv moved moved2 || true; mv box crate || true`)
	s.Stop()
	ids := s.Space.IDs()
	for _, id := range ids {
		if data, _ := s.Space.Get(id); !strings.HasPrefix(string(data), "theirs") || s.Space.Properties(id)["shelf"] != "B12" {
			t.Errorf("%s holds %q with %q", id, data, s.Space.Properties(id))
		}
	}
	if len(ids) <= len(names) {
		t.Errorf("the server holds %q", ids)
	}
}

func TestOwnChangesAreNoConflict(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s, _ := mountMaster(t, 1000, mode)
		s.Sh(`
			exec 3>> box/master; echo one >&3
			chmod 600 box/master; setfattr -n user.a -v b box/master; echo two >> box/master; mv box/master box/moved
			sync box/moved; echo three >&3; exec 3>&-`)
		s.WantSettled()
		s.Space.WantIDs("box/moved")
		s.Space.Want("box/moved", append(rig.Bytes(1, 1000), "one\ntwo\nthree\n"...))
	})
}

func TestCopyOfAFileThatHasChangedSparesItsTarget(t *testing.T) {
	s, data := mountMaster(t, 1000, "--metadata-ttl", "1h")
	s.Space.Put("backup", []byte("backup"))
	s.Sh(`ls -l box/master`)
	s.Space.Put("box/master", []byte("theirs"))
	rig.PassConflictWindow()

	copied := s.StartShell(`cp box/master backup`).Wait().Code == 0
	got, _ := s.Space.Get("backup")
	if copied && !bytes.Equal(got, data) && string(got) != "theirs" || !copied && string(got) != "backup" {
		t.Errorf("cp succeeded: %v; its target holds %.20q", copied, got)
	}
}

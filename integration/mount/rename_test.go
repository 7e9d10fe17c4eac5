package mount

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

func TestRenameMovesNoContent(t *testing.T) {
	s := mountSpaces(t)
	maps := rig.OpenSpace(t, s.Server.URL, "maps", s.User, s.Password)
	data := rig.Bytes(1, miB)
	for _, id := range []string{"file", "box/a", "box/deep/b"} {
		s.Space.Put(id, data, "creator", "ann")
	}
	s.Sh(`mkdir maps`)
	rig.Must(t, os.Rename(s.Path("archive/file"), s.Path("archive/renamed")))
	rig.Must(t, os.Rename(s.Path("archive/renamed"), s.Path("maps/file")))
	rig.Must(t, os.Rename(s.Path("archive/box"), s.Path("maps/crate")))

	s.Space.WantIDs()
	maps.WantIDs("file", "crate/a", "crate/deep/b")
	for _, id := range maps.IDs() {
		maps.Want(id, data)
		if got := maps.Properties(id); got["creator"] != "ann" {
			t.Errorf("%s has the properties %q", id, got)
		}
	}
	s.WantRequests(rig.Uploads, 0, 0)
	s.WantRequests(rig.Downloads, 0, 0)
}

func TestRenameFlags(t *testing.T) {
	s := rig.MountedSite(t, "--metadata-ttl", "1h")
	s.Sh(`echo a > a; echo b > b; ls`)
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, s.Path(from), unix.AT_FDCWD, s.Path(to), flags)
	}
	rig.WantErrno(t, rename("a", "b", unix.RENAME_NOREPLACE), syscall.EEXIST)
	rig.WantErrno(t, rename("a", "b", unix.RENAME_EXCHANGE), syscall.EINVAL, syscall.ENOTSUP)

	rig.WantGone(t, s.Path("unseen"))
	s.Space.Put("unseen", []byte("theirs"))
	rig.PassConflictWindow()
	rig.WantErrno(t, rename("a", "unseen", unix.RENAME_NOREPLACE), syscall.EEXIST, syscall.ESTALE)
	s.Space.Want("unseen", []byte("theirs"))

	rig.Must(t, rename("a", "c", unix.RENAME_NOREPLACE))
	s.Space.WantIDs("b", "c", "unseen")
}

func TestRenameOfOpenFiles(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.NewSite(t, mode)
		data := rig.Bytes(1, 3*miB)
		s.Space.Put("box/read", data)
		s.Space.Put("target", []byte("replaced"))
		s.Start()
		reader, err := os.Open(s.Path("box/read"))
		rig.Must(t, err)
		defer reader.Close()
		writers := map[string]*os.File{}
		for _, name := range []string{"box/written", "alone"} {
			writers[name], err = os.Create(s.Path(name))
			rig.Must(t, err)
			rig.Must(t, rig.Second(writers[name].WriteString("before ")))
		}

		rig.Must(t, os.Rename(s.Path("box"), s.Path("crate")))
		rig.Must(t, os.Rename(s.Path("alone"), s.Path("target")))
		for _, writer := range writers {
			rig.Must(t, rig.Second(writer.WriteString("and after")))
			rig.Must(t, writer.Close())
		}
		s.Sync()
		got := make([]byte, len(data))
		rig.Must(t, rig.Second(reader.ReadAt(got, 0)))
		rig.WantBytes(t, "the open file", got, data)

		s.WantSettled()
		s.Space.WantIDs("crate/read", "crate/written", "target")
		s.Space.Want("crate/written", []byte("before and after"))
		s.Space.Want("target", []byte("before and after"))
	})
}

func TestRenameOfAFolderThatCannotFitChangesNothing(t *testing.T) {
	s := rig.NewSite(t)
	long := func(c rune) string { return strings.Repeat(string(c), 250) }
	deep := "d/" + long('a') + "/" + long('b') + "/" + long('c') + "/" + long('e')[:100]
	s.Space.Put("d/a", []byte("short"))
	s.Space.Put(deep, []byte("long"))
	s.Start()
	rig.WantErrno(t, os.Rename(s.Path("d"), s.Path(long('f'))), syscall.ENAMETOOLONG)
	s.WantRequests(faultproxy.Writes, 0, 0)
	s.WantSettled()
}

func TestRenameOntoAFolder(t *testing.T) {
	s := rig.MountedSite(t)
	s.Sh(`mkdir from full vacant; echo a > from/a; echo b > full/b; chmod 700 from; touch -d 2001-01-01 from`)
	rig.WantErrno(t, syscall.Rename(s.Path("from"), s.Path("full")), syscall.ENOTEMPTY)
	rig.Must(t, syscall.Rename(s.Path("from"), s.Path("vacant")))
	s.Remount()
	s.Space.WantIDs("full/b", "vacant/a")
	if got := s.Sh(`find vacant -prune -printf '%m %TF'`); got != "700 2001-01-01" {
		t.Errorf("the folder's mode and time are %q", got)
	}
}

package mount

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

func TestItemIsStoredWhenCpReturns(t *testing.T) {
	s := rig.MountedSite(t)
	source, data := filepath.Join(t.TempDir(), "scan.tif"), rig.Bytes(1, 3*miB+1)
	rig.WriteFile(t, source, data)

	gate := s.Proxy.Hold(rig.Uploads)
	cp := s.StartShell(`cp "$1" .`, source)
	gate.Wait(1)
	if status := s.Status(); cp.Exited() || len(status.Uploading) != 1 || status.Uploading[0].Path != "scan.tif" {
		t.Fatalf("cp must wait for its upload; status is %+v", status)
	}
	gate.Release()
	cp.Wait().OK()

	s.Kill()
	s.Space.Want("scan.tif", data)
	s.WantRequests(faultproxy.All(rig.Uploads, faultproxy.HasHeader("Content-MD5")), 1, 1)
	if got := s.Space.Properties("scan.tif")["content-type"]; got != "image/tiff" {
		t.Errorf("its type is %q", got)
	}
}

func TestRedirectionNeverStoresAnEmptyFile(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.MountedSite(t, mode)
		// The pauses give a hasty upload its chance.
		s.Sh(`echo x > f; echo y > f; { sleep 0.3; echo z; } > f; (sleep 0.3; /bin/echo w) > f`)
		s.WantSettled()
		s.Space.Want("f", []byte("w\n"))
		s.WantRequests(rig.Uploads, 1, 4)
		s.WantRequests(func(r faultproxy.Request) bool { return rig.Uploads(r) && r.Sent == 0 }, 0, 0)
	})
}

func TestEmptyFilesAreStored(t *testing.T) {
	s := rig.MountedSite(t)
	s.Sh(`touch touched; : > made; echo full > emptied; : > emptied; echo full > cut; truncate -s 0 cut`)
	s.Unmount()
	for _, id := range []string{"touched", "made", "emptied", "cut"} {
		s.Space.Want(id, nil)
	}
}

func TestFsyncStoresAnOpenFile(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.MountedSite(t, mode)
		file, err := os.Create(s.Path("log"))
		rig.Must(t, err)
		defer file.Close()
		var written string
		for _, line := range []string{"one\n", "two\n"} {
			rig.Must(t, rig.Second(file.WriteString(line)))
			rig.Must(t, file.Sync())
			written += line
			s.Space.Want("log", []byte(written))
		}
		rig.Must(t, file.Close())
		s.WantSettled()
		s.WantRequests(rig.Uploads, 2, 2)
	})
}

func TestWritePatterns(t *testing.T) {
	const patterns = `
		printf end | dd of=sparse bs=1 seek=3000000 status=none
		printf mid | dd of=stored bs=1 seek=1048575 conv=notrunc status=none; echo tail >> stored
		truncate -s 1500000 shrunk; truncate -s 4000000 grown; fallocate -l 5000 reserved
		python3 -c '
import mmap, os
for name, close_first in (("mapped", False), ("mapped-late", True)):
    fd = os.open(name, os.O_RDWR)
    pages = mmap.mmap(fd, 0)
    if close_first:
        os.close(fd)
    pages[4090:4100] = b"0123456789"
    pages[-1:] = b"!"
    pages.close()
'`
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s, local := rig.NewSite(t, mode), t.TempDir()
		for i, name := range []string{"stored", "shrunk", "grown", "mapped", "mapped-late"} {
			data := rig.Bytes(uint64(i), 2*miB+5)
			s.Space.Put(name, data)
			rig.WriteFile(t, filepath.Join(local, name), data)
		}
		s.Start()
		rig.Shell(t, local, patterns).OK()
		s.Sh(patterns)
		s.Sh(`diff -r "$1" .`, local)
		s.Unmount()
		for _, name := range rig.Names(t, local) {
			s.Space.Want(name, rig.ReadFile(t, filepath.Join(local, name)))
		}
	})
}

func TestPagesWrittenAfterCloseAreStoredAtRelease(t *testing.T) {
	s := rig.MountedSite(t)
	// Python's own mmap keeps a descriptor, so this calls the C library.
	s.Sh(`python3 -c '
import ctypes, os
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
fd = os.open("mapped", os.O_RDWR | os.O_CREAT)
os.write(fd, b"before")
pages = libc.mmap(None, ctypes.c_size_t(6), 3, 1, fd, ctypes.c_long(0))
os.close(fd)
ctypes.memmove(pages, b"after!", 6)
'`)
	rig.Eventually(t, "the pages are stored", func() bool {
		data, _ := s.Space.Get("mapped")
		return string(data) == "after!"
	})
}

func TestTemporaryNameOfRsync(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s := rig.MountedSite(t)
	started := time.Now()
	s.Sh(`echo renamed > .a.txt.Xy12Zq; touch -d 2001-01-01 .a.txt.Xy12Zq; mv .a.txt.Xy12Zq a.txt`)
	s.Space.Want("a.txt", []byte("renamed\n"))
	s.WantRequests(faultproxy.Writes, 1, 1+3*pausesSince(started, renameHold))

	s.Sh(`echo stays > .b.txt.Xy12Zq`)
	rig.Eventually(t, "a file that nobody renames is stored", func() bool { return slices.Contains(s.Space.IDs(), ".b.txt.Xy12Zq") })
	s.Space.Want(".b.txt.Xy12Zq", []byte("stays\n"))
}

func TestUnlinkedFileStaysUsable(t *testing.T) {
	s := rig.MountedSite(t)
	rig.WriteFile(t, s.Path("stored"), "stored content")
	reader, err := os.Open(s.Path("stored"))
	rig.Must(t, err)
	defer reader.Close()
	scratch, err := os.Create(s.Path("scratch"))
	rig.Must(t, err)
	defer scratch.Close()
	rig.Must(t, rig.Second(reader.Read(make([]byte, 1))))

	rig.Must(t, os.Remove(s.Path("stored")))
	rig.Must(t, os.Remove(s.Path("scratch")))
	rig.Must(t, rig.Second(scratch.WriteString("never stored")))
	for file, want := range map[*os.File]string{reader: "stored content", scratch: "never stored"} {
		got := make([]byte, len(want))
		rig.Must(t, rig.Second(file.ReadAt(got, 0)))
		rig.WantBytes(t, file.Name(), got, []byte(want))
		rig.Must(t, file.Close())
	}
	s.WantSettled()
	s.Space.WantIDs()
}

func TestInodeAndTimesHoldStill(t *testing.T) {
	s := rig.MountedSite(t, "--write-back", "--metadata-ttl", "1ms")
	const describe = `stat -c '%n %i %s %y %z' box box/file`
	gate := s.Proxy.Hold(rig.Uploads)
	before := s.Sh(`mkdir box; echo content > box/file; ` + describe)
	gate.Release()
	s.WantSettled()
	if after := s.Sh(`ls -lR > /dev/null; ` + describe); after != before {
		t.Errorf("before the upload:\n%safter it:\n%s", before, after)
	}
}

func TestImpossibleNamesFailAtOnce(t *testing.T) {
	s := rig.MountedSite(t, "--write-back")
	rig.WriteFile(t, s.Path("file"), "content")
	s.Sync()
	s.Proxy.Reset()
	for _, name := range []string{"what?", `back\slash`, "line\nbreak", "bell\a", "latin\xe9", "x.dura-manifest", "x.dura-chunk-0001"} {
		t.Logf("%q", name)
		rig.WantErrno(t, rig.Second(os.Create(s.Path(name))), syscall.EINVAL)
		rig.WantErrno(t, os.Symlink("file", s.Path(name)), syscall.EINVAL)
		rig.WantErrno(t, os.Rename(s.Path("file"), s.Path(name)), syscall.EINVAL)
	}
	rig.WantErrno(t, os.Mkdir(s.Path("what?"), 0o755), syscall.EINVAL)
	rig.WantErrno(t, rig.Second(os.Create(s.Path(strings.Repeat("n", 256)))), syscall.ENAMETOOLONG)
	s.WaitLog("what?")
	s.WantSettled()
	s.WantRequests(faultproxy.Writes, 0, 0)
	rig.WantNames(t, s.Dir, "file")

	// An ID holds 1,024 bytes once encoded, and each byte of é counts three.
	long := strings.Repeat("é", 100)
	rig.Must(t, os.Mkdir(s.Path(long), 0o755))
	rig.WantErrno(t, rig.Second(os.Create(s.Path(long, long))), syscall.ENAMETOOLONG)
}

func TestPlainTreeCostsOneWritePerFile(t *testing.T) {
	tree := t.TempDir()
	var ids []string
	for i := range 30 {
		ids = append(ids, fmt.Sprintf("box%d/folder%d/page%02d.txt", i%2, i%3, i))
		rig.WriteFile(t, filepath.Join(tree, ids[i]), rig.Bytes(uint64(i), 1+100*i))
	}
	rig.Shell(t, tree, `find . -exec touch -d '2001-02-03 04:05:06.7' {} +`).OK()
	forFiles := faultproxy.All(faultproxy.Writes, faultproxy.PathHas("page"))
	for _, tool := range []string{`rsync -aX "$1"/ .`, `cp -a "$1"/* .`, `tar -C "$1" -c box0 box1 | tar -x`} {
		t.Run(strings.Fields(tool)[0], func(t *testing.T) {
			s := rig.MountedSite(t)
			started := time.Now()
			s.Sh(tool, tree)
			s.WantSettled()
			s.WantRequests(forFiles, len(ids), len(ids)+3*pausesSince(started, renameHold))
			s.WantRequests(faultproxy.Writes, len(ids), len(ids)+20*pausesSince(started, markerDelay))
			s.Space.WantIDs(ids...)
		})
	}
}

func TestProgramsThatLockAndRewrite(t *testing.T) {
	rig.Slow(t)
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.MountedSite(t, mode)
		const sql = `python3 -c '
import sqlite3, sys
with sqlite3.connect("catalogue.db") as db:
    for statement in sys.argv[1:]:
        print(*db.execute(statement).fetchall(), end="")
' "$@"`
		s.Sh(sql, "create table tapes(title)", "insert into tapes values (zeroblob(100000)), (1), (2)", "delete from tapes where title = 1")
		s.Sh(`
			git init -q --template= notes; cd notes; echo one > file; git add file
			git -c user.name=Test -c user.email=test@localhost -c maintenance.auto=false commit -q -m One`)
		s.WantSettled()
		s.RemountCold()
		if got := s.Sh(sql, "pragma integrity_check", "select count(*) from tapes"); got != "('ok',)(2,)" {
			t.Errorf("the database says %q", got)
		}
		if got := s.Sh(`cd notes; git fsck --strict; git status --short`); got != "" {
			t.Errorf("git says %q", got)
		}
	})
}

// Package crash kills the daemon, at chosen and at random points, and loads two
// mounts with many processes.
package crash

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

func TestFileThatWasBeingWrittenIsKeptNotStored(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.NewSite(t, mode)
		s.Space.Put("old", []byte("stored"))
		s.Start()
		names := []string{"old", "new"}
		for _, name := range names {
			rig.StartWriter(t, s.Path(name), []byte("half of "+name))
		}
		s.Kill()
		rig.WantErrno(t, rig.Second(os.ReadDir(s.Dir)), syscall.ENOTCONN)

		s.Start()
		s.WaitLog("durafs recover")
		for _, name := range names {
			rig.WantBytes(t, "the kept file", s.KeptBytes(s.Path(name)), []byte("half of "+name))
		}
		rig.WantNames(t, s.Dir, "old")
		rig.WantFile(t, s.Path("old"), "stored")
		s.Durafs("recover", "retry", "--state-dir", s.StateDir, "--all").Fails("--overwrite")
		s.Stop()
		s.WantRequests(faultproxy.Writes, 0, 0)
		if rig.IsMounted(s.Dir) {
			t.Error("the dead mount is still there")
		}
	})
}

// killWithQueue runs script on a write-back mount whose server takes no change, and kills it.
func killWithQueue(t *testing.T, s *rig.Site, script string) {
	t.Helper()
	s.Start()
	s.Proxy.Inject(faultproxy.Writes, faultproxy.Status(http.StatusServiceUnavailable))
	s.Sh(script)
	s.Kill()
	s.Proxy.Quiet()
	s.Proxy.Heal()
}

func TestQueueReplaysInOrder(t *testing.T) {
	s := rig.NewSite(t, "--write-back")
	s.Space.Put("stored", []byte("stored\n"))
	s.Space.Put("reborn", []byte("stored\n"))
	killWithQueue(t, s, `
		echo 1 > twice; echo 2 > twice; echo more >> stored; : > empty; ln -s twice link
		echo a > a; mv a b; echo again > a; echo brief > brief; rm brief
		rm reborn; mkdir reborn; echo inside > reborn/inside
		echo described > described; chmod 600 described; setfattr -n user.shelf -v B12 described`)

	want := map[string]string{
		"twice": "2\n", "stored": "stored\nmore\n", "empty": "", "link": "twice",
		"a": "again\n", "b": "a\n", "reborn/inside": "inside\n", "described": "described\n",
	}
	gate := s.Proxy.Hold(faultproxy.Writes)
	s.Start()
	rig.WantNames(t, s.Dir, "twice", "stored", "empty", "link", "a", "b", "reborn", "described")
	rig.WantFile(t, s.Path("stored"), want["stored"])
	gate.Release()
	s.WantSettled()
	for id, content := range want {
		s.Space.Want(id, []byte(content))
	}
	if ids := s.Space.IDs(); len(ids) != len(want) {
		t.Errorf("the server holds %q", ids)
	}
	s.RemountCold()
	if got := s.Sh(`stat -c %a described; readlink link; getfattr --only-values -n user.shelf described`); got != "600\ntwice\nB12" {
		t.Errorf("the attributes are %q", got)
	}
}

func TestReplayOfAnUploadThatArrivedIsNoConflict(t *testing.T) {
	s := rig.NewSite(t, "--write-back")
	s.Space.Put("file", []byte("0\n"))
	s.Start()
	gate := s.Proxy.HoldReply(rig.Uploads)
	s.Sh(`echo 1 > file; echo 1 > new`)
	gate.Wait(2)
	s.Sh(`echo 2 > file; echo 2 >> new`)
	s.Kill()
	gate.Release()

	s.Start()
	s.WantSettled()
	s.Space.Want("file", []byte("2\n"))
	s.Space.Want("new", []byte("1\n2\n"))
}

func TestReplayDoesNotOverwriteAnotherClient(t *testing.T) {
	s := rig.NewSite(t, "--write-back")
	s.Space.Put("written", []byte("original"))
	s.Space.Put("removed", []byte("original"))
	killWithQueue(t, s, `echo ours > written; rm removed`)
	s.Space.Put("written", []byte("theirs"))
	s.Space.Put("removed", []byte("theirs"))

	s.Start()
	s.Durafs("sync", s.Dir).Fails("changed in the repository")
	rig.WantBytes(t, "the kept file", s.KeptBytes(s.Path("written")), []byte("ours\n"))
	s.Stop()
	s.Space.Want("written", []byte("theirs"))
	s.Space.Want("removed", []byte("theirs"))
}

func TestClosedFilesThatWaitAreStoredAfterAKill(t *testing.T) {
	s := rig.NewSite(t)
	killWithQueue(t, s, `echo content > .name.Ab12Cd; : > empty`)
	s.Start()
	s.WantSettled()
	s.Space.WantIDs(".name.Ab12Cd", "empty")
	s.Space.Want(".name.Ab12Cd", []byte("content\n"))
}

func TestPowerCutThatSpoilsTheJournalCostsOneFile(t *testing.T) {
	for name, spoil := range map[string]func(staged string) error{
		"bytes zeroed":  func(staged string) error { return os.WriteFile(staged, make([]byte, len("spoiled\n")), 0o600) },
		"bytes lost":    func(staged string) error { return os.Truncate(staged, 0) },
		"record zeroed": func(staged string) error { return os.WriteFile(recordOf(staged), make([]byte, 300), 0o600) },
	} {
		t.Run(name, func(t *testing.T) {
			s := rig.NewSite(t, "--write-back")
			killWithQueue(t, s, `echo spoiled > spoiled; echo sound > sound`)
			for _, file := range s.Journaled() {
				if string(rig.ReadFile(t, file)) == "spoiled\n" {
					rig.Must(t, spoil(file))
				}
			}

			s.Start()
			s.Durafs("sync", s.Dir).Fails()
			if kept := s.Status().Kept; len(kept) != 1 {
				t.Errorf("kept: %+v", kept)
			}
			s.Stop()
			s.Space.WantIDs("sound")
		})
	}
}

func recordOf(staged string) string { return strings.TrimSuffix(staged, ".data") + ".record" }

const folderFiles = 12

func fileOfFolder(folder string, i int) string { return fmt.Sprintf("%s/deep/%02d", folder, i) }

func wantEachFileSomewhere(t *testing.T, s *rig.Site) {
	t.Helper()
	for i := range folderFiles {
		// In this order, because a file may be moving just now.
		data, found := s.Space.Get(fileOfFolder("box", i))
		if !found {
			data, _ = s.Space.Get(fileOfFolder("crate", i))
		}
		rig.WantBytes(t, fileOfFolder("either folder", i), data, rig.Bytes(uint64(i), 100))
	}
}

func wantRenameFinished(t *testing.T, s *rig.Site) {
	t.Helper()
	s.WantSettled()
	var ids []string
	for i := range folderFiles {
		ids = append(ids, fileOfFolder("crate", i))
	}
	s.Space.WantIDs(ids...)
	wantEachFileSomewhere(t, s)
	rig.WantNames(t, s.Dir, "crate")
}

func TestFolderRenameFinishesAfterAKill(t *testing.T) {
	middle := faultproxy.PathHas("/05")
	for name, hold := range map[string]func(*faultproxy.Proxy) *faultproxy.Gate{
		"before any copy": func(p *faultproxy.Proxy) *faultproxy.Gate { return p.Hold(rig.Copies) },
		"before a copy":   func(p *faultproxy.Proxy) *faultproxy.Gate { return p.Hold(faultproxy.All(rig.Copies, middle)) },
		"after a copy":    func(p *faultproxy.Proxy) *faultproxy.Gate { return p.HoldReply(faultproxy.All(rig.Copies, middle)) },
		"before a delete": func(p *faultproxy.Proxy) *faultproxy.Gate { return p.Hold(faultproxy.All(rig.Deletes, middle)) },
		"after a delete":  func(p *faultproxy.Proxy) *faultproxy.Gate { return p.HoldReply(faultproxy.All(rig.Deletes, middle)) },
	} {
		t.Run(name, func(t *testing.T) {
			s := rig.NewSite(t)
			s.Seed("box/deep/%02d", folderFiles, 100)
			s.Start()
			gate := hold(s.Proxy)
			s.StartShell(`mv box crate`)
			gate.Wait(1)
			s.Kill()
			s.Proxy.Quiet()
			gate.Release()
			wantEachFileSomewhere(t, s)

			s.Start()
			wantRenameFinished(t, s)
		})
	}
}

func TestFolderRenameFinishesAfterAnOutage(t *testing.T) {
	rig.Slow(t)
	s := rig.NewSite(t)
	s.Seed("box/deep/%02d", folderFiles, 100)
	s.StartImpatient()
	rule := s.Proxy.Inject(faultproxy.All(rig.Copies, faultproxy.PathHas("/05")), faultproxy.Drop)
	rig.Eventually(t, "the rename has begun", func() bool {
		s.StartShell(`mv -T box crate`).Wait()
		return rule.Hits() > 0
	})
	wantEachFileSomewhere(t, s)

	s.Proxy.Heal()
	rig.Eventually(t, "the rename has finished unasked", func() bool { return len(s.Journaled()) == 0 })
	s.Stop()
	s.Start()
	wantRenameFinished(t, s)
}

// A daemon that waited for its own mount could never end, and would keep its
// state directory locked.
func TestKillWhileMounting(t *testing.T) {
	s := rig.NewSite(t)
	for range 8 {
		daemon := s.StartShell(`cd /; exec durafs mount --cache-dir "$1" --state-dir "$2" "$3" "$0"`, s.CacheDir, s.StateDir, s.URL)
		// A pause between looks would miss the moment.
		for deadline := time.Now().Add(rig.Patience); !rig.IsMounted(s.Dir); {
			if daemon.Exited() || time.Now().After(deadline) {
				t.Fatal("it has not mounted:", daemon.Output())
			}
		}
		daemon.Signal(syscall.SIGKILL)
		rig.Eventually(t, "the killed daemon has ended", daemon.Exited)
		rig.Shell(t, "/", `fusermount3 -u "$1"`, s.Dir).OK()
	}
}

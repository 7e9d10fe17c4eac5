package mount

import (
	"encoding/json"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/control"
)

// holdAFile leaves box/queued on its way to a server that does not take it yet.
func holdAFile(t *testing.T) (*rig.Site, *faultproxy.Gate) {
	s := rig.MountedSite(t, "--write-back")
	gate := s.Proxy.Hold(faultproxy.Writes)
	rig.WriteFile(t, s.Path("box/queued"), "queued")
	gate.Wait(1)
	return s, gate
}

func TestQueuedFileIsVisibleAndReported(t *testing.T) {
	s, gate := holdAFile(t)
	rig.WantNames(t, s.Path("box"), "queued")
	rig.WantFile(t, s.Path("box/queued"), "queued")
	if state, err := rig.GetXattr(s.Path("box/queued"), "user.durafs.state"); err != nil || state == "stored" {
		t.Errorf("its state is %q, %v", state, err)
	}
	var status control.Status
	rig.Must(t, json.Unmarshal([]byte(s.Durafs("status", "--json", s.Dir).OK()), &status))
	isQueued := func(x control.Transfer) bool { return x.Path == "box/queued" && x.Size == 6 && x.Operation == "put" }
	if status.Mode != "write-back" || !slices.ContainsFunc(slices.Concat(status.Pending, status.Uploading), isQueued) {
		t.Errorf("the status is %+v", status)
	}

	gate.Release()
	s.WantSettled()
	rig.WantXattr(t, s.Path("box/queued"), "user.durafs.state", "stored")
}

func TestWaysToWaitForTheRepository(t *testing.T) {
	for name, script := range map[string]string{
		"fsync of the file":   `sync "$1/box/queued"`,
		"fsync of its folder": `sync "$1/box"`,
		"durafs sync":         `durafs sync "$1"`,
		"durafs sync of it":   `durafs sync "$1/box/queued"`,
		"durafs unmount":      `durafs unmount "$1"`,
	} {
		t.Run(name, func(t *testing.T) {
			s, gate := holdAFile(t)
			waiter := s.StartShell(`cd /; `+script, s.Dir)
			rig.GiveItAMoment()
			if waiter.Exited() {
				t.Fatalf("it did not wait: %v", waiter.Wait())
			}
			gate.Release()
			waiter.Wait().OK()
			s.Space.Want("box/queued", []byte("queued"))
		})
	}
}

// FUSE cannot make umount wait, so there the daemon stores the rest before it ends.
func TestWaysToEndAMountStoreWhatIsPending(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *rig.Site){
		"SIGTERM": func(_ *testing.T, s *rig.Site) { s.Daemon().Signal(syscall.SIGTERM) },
		"Ctrl-C":  func(_ *testing.T, s *rig.Site) { s.Daemon().Signal(syscall.SIGINT) },
		"umount":  func(t *testing.T, s *rig.Site) { rig.Shell(t, "/", `fusermount3 -u "$1"`, s.Dir).OK() },
	} {
		t.Run(name, func(t *testing.T) {
			s, gate := holdAFile(t)
			end(t, s)
			rig.GiveItAMoment()
			gate.Release()
			s.Daemon().Wait().OK()
			s.Space.WantIDs("box/queued")
			s.Space.Want("box/queued", []byte("queued"))
			if rig.IsMounted(s.Dir) || len(s.Journaled()) > 0 {
				t.Errorf("mounted: %v; journaled: %q", rig.IsMounted(s.Dir), s.Journaled())
			}
		})
	}
}

func TestUnmountLeavesABusyMountWorking(t *testing.T) {
	s := rig.MountedSite(t)
	writer := rig.StartWriter(t, s.Path("open"), []byte("first "))
	s.Durafs("unmount", s.Dir).Fails(s.Dir)
	writer.Input([]byte("second"))
	writer.Wait().OK()
	s.Space.Want("open", []byte("first second"))
	s.Unmount()
}

func TestQueuedFileThatIsRemovedIsNotStored(t *testing.T) {
	s, gate := holdAFile(t)
	s.Sh(`echo brief > brief; echo one > twice; echo two > twice`)
	remover := s.StartShell(`rm brief box/queued`)
	rig.GiveItAMoment()
	gate.Release()
	remover.Wait().OK()
	rig.Must(t, os.Remove(s.Path("box")))
	s.WantSettled()
	s.Space.WantIDs("twice")
	s.Space.Want("twice", []byte("two\n"))
}

func TestSignalWithAFileOpenStoresNoHalfFile(t *testing.T) {
	s := rig.NewSite(t)
	s.Space.Put("file", []byte("stored"))
	s.Start()
	writer := rig.StartWriter(t, s.Path("file"), []byte("first half, "))
	s.Daemon().Signal(syscall.SIGTERM)
	rig.Eventually(t, "the mount point is free", func() bool { return !rig.IsMounted(s.Dir) })
	writer.Input([]byte("second half"))
	written := writer.Wait().Code == 0
	s.Daemon().Wait()

	if written {
		s.Space.Want("file", []byte("first half, second half"))
		return
	}
	s.Space.Want("file", []byte("stored"))
	s.Start()
	s.Kept(s.Path("file"))
}

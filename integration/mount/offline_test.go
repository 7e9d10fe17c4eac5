package mount

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

const pinnedSize = miB + 7

// pinATree pins the folder "pinned", which lies beside "loose".
func pinATree(t *testing.T, flags ...string) *rig.Site {
	s := rig.NewSite(t, flags...)
	s.Seed("shelf/pinned/deep/%d", 3, pinnedSize)
	s.Seed("shelf/loose/%d", 1, 10)
	s.Space.Put("shelf/pinned/notes", []byte("notes"), "creator", "ann")
	s.Start()
	s.Durafs("pin", s.Path("shelf/pinned")).OK()
	return s
}

func wantPinnedTree(t *testing.T, s *rig.Site) {
	t.Helper()
	rig.WantNames(t, s.Path("shelf/pinned"), "deep", "notes")
	rig.WantNames(t, s.Path("shelf/pinned/deep"), "0", "1", "2")
	rig.WantXattr(t, s.Path("shelf/pinned/notes"), "user.creator", "ann")
	rig.WantGone(t, s.Path("shelf/pinned/absent"))
	for i := range 3 {
		rig.WantFile(t, s.Path("shelf/pinned/deep", fmt.Sprint(i)), rig.Bytes(uint64(i), pinnedSize))
	}
}

func TestPinnedTreeWorksWithTheServerDown(t *testing.T) {
	t.Parallel()
	s := pinATree(t)
	s.Unmount()
	s.Proxy.Down()
	// With this timeout only a quick EIO ends before the test does.
	s.Config = s.With("--timeout", "24h")
	s.Start()

	wantPinnedTree(t, s)
	rig.WantErrno(t, rig.Second(os.ReadFile(s.Path("shelf/loose/0"))), syscall.EIO)
	rig.WantErrno(t, rig.Second(os.ReadDir(s.Path("shelf/loose"))), syscall.EIO)
	if status := s.Status(); status.Connection.Online || !slices.Equal(status.Pins, []string{"shelf/pinned"}) {
		t.Errorf("the status is %+v", status)
	}

	s.Proxy.Heal()
	rig.EventuallyFile(t, s.Path("shelf/loose/0"), rig.Bytes(0, 10))
	if status := s.Status(); !status.Connection.Online {
		t.Errorf("the status is %+v", status)
	}
}

func TestPinnedTreeOutlastsAnOutageWhileMounted(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s := pinATree(t, "--metadata-ttl", "1ms")
	s.Unmount()
	s.StartImpatient()
	s.Proxy.Down()
	wantPinnedTree(t, s)
}

func TestWriteBackQueuesWithTheServerDown(t *testing.T) {
	t.Parallel()
	s := pinATree(t, "--write-back")
	s.Unmount()
	s.Proxy.Down()
	s.Start()
	s.Sh(`cd shelf/pinned; echo new > new; echo more >> notes; mkdir box; echo inside > box/file; rm deep/2`)

	// Queued files alone must be reason enough to start.
	s.Durafs("unpin", s.Path("shelf/pinned")).OK()
	s.Kill()
	s.Start()
	rig.WantFile(t, s.Path("shelf/pinned/new"), "new\n")

	s.Proxy.Heal()
	want := []string{"shelf/loose/0", "shelf/pinned/box/file", "shelf/pinned/deep/0", "shelf/pinned/deep/1", "shelf/pinned/new", "shelf/pinned/notes"}
	rig.Eventually(t, "the queue is stored unasked", func() bool { return len(s.Journaled()) == 0 && slices.Equal(s.Space.IDs(), want) })
	s.Space.Want("shelf/pinned/notes", []byte("notesmore\n"))
}

func TestPinsAreNotEvicted(t *testing.T) {
	s := pinATree(t, "--cache-size", "16MiB")
	s.Seed("large/%d", 1, 32*miB)
	s.Remount()
	s.Sh(`cat large/0 > /dev/null`)
	s.Remount()
	s.Proxy.Reset()
	wantPinnedTree(t, s)
	s.WantRequests(rig.Downloads, 0, 0)

	s.Durafs("pin", s.Path("large")).Fails("--cache-size")
	s.WantRequests(rig.Downloads, 0, 0)
	s.Durafs("unpin", s.Path("shelf/pinned")).OK()
	if status := s.Status(); len(status.Pins) != 0 || status.Cache.Pinned != 0 || status.Cache.Used > status.Cache.Limit {
		t.Errorf("the status is %+v", status)
	}
}

func TestPinFollowsChangesMadeThroughTheMount(t *testing.T) {
	s := pinATree(t)
	s.Sh(`cd shelf/pinned; echo new > new; echo changed > notes; rm deep/2; mv deep/1 moved`)
	s.Unmount()
	s.Proxy.Down()
	s.Start()
	rig.WantNames(t, s.Path("shelf/pinned"), "deep", "moved", "new", "notes")
	rig.WantNames(t, s.Path("shelf/pinned/deep"), "0")
	rig.WantFile(t, s.Path("shelf/pinned/new"), "new\n")
	rig.WantFile(t, s.Path("shelf/pinned/notes"), "changed\n")
	rig.WantFileOr(t, s.Path("shelf/pinned/moved"), rig.Bytes(1, pinnedSize), syscall.EIO)
}

func TestPinVerifies(t *testing.T) {
	s := rig.NewSite(t)
	s.Seed("box/%d", 1, 1000)
	s.Start()
	s.Proxy.Inject(rig.Downloads, faultproxy.FlipReply(10))
	s.Durafs("pin", s.Path("box")).Fails("box/0")
	s.Durafs("pin", s.Path("absent")).Fails("absent")
}

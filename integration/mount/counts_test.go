package mount

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

// neverExpire keeps counts the same on a slow machine.
const neverExpire = "--metadata-ttl=24h"

// How long durafs waits for rsync's rename, and for a folder's first file.
const renameHold, markerDelay = 10 * time.Second, 2 * time.Second

// pausesSince is how often a slow machine can have let such a wait run out,
// each time at the cost of some requests. On a quick one it is 0.
func pausesSince(started time.Time, wait time.Duration) int { return int(time.Since(started) / wait) }

var heads = faultproxy.Method("HEAD")

func wantDownloaded(t *testing.T, s *rig.Site, most int) {
	t.Helper()
	if downloads := s.Proxy.Requests(rig.Downloads); downloads.Received() > int64(most) {
		t.Fatalf("%d bytes were downloaded in %d requests, want at most %d", downloads.Received(), len(downloads), most)
	}
}

func readAt(t *testing.T, path string, data []byte, length int, offsets ...int) {
	t.Helper()
	file, err := os.Open(path)
	rig.Must(t, err)
	defer file.Close()
	got := make([]byte, length)
	for _, offset := range offsets {
		rig.Must(t, rig.Second(file.ReadAt(got, int64(offset))))
		rig.WantBytes(t, fmt.Sprint(path, " from ", offset), got, data[offset:offset+length])
	}
}

func TestLargeFileIsFetchedOnlyAsNeeded(t *testing.T) {
	s := rig.NewSite(t, neverExpire)
	data := rig.Bytes(0, 64*miB)
	s.Disk.Put(durastoretest.Item{ID: "master", Data: data})
	s.Start()
	step := func(name string, most int, do func()) {
		t.Helper()
		t.Log(name)
		s.Proxy.Reset()
		do()
		s.Remount()
		wantDownloaded(t, s, most)
	}

	step("one small read", 256*kiB, func() { readAt(t, s.Path("master"), data, 4*kiB, 40*miB) })
	step("100 random reads", 32*miB, func() {
		random, offsets := rand.New(rand.NewPCG(1, 2)), make([]int, 100)
		for i := range offsets {
			offsets[i] = random.IntN(len(data) - 4*kiB)
		}
		readAt(t, s.Path("master"), data, 4*kiB, offsets...)
	})
	s.RemountCold()
	step("eight readers at once", len(data), func() { s.Sh(`seq 8 | xargs -P8 -I{} dd if=master of=/dev/null bs=1M status=none`) })
	step("a read after a remount", 0, func() { rig.WantFile(t, s.Path("master"), data) })
	step("a copy", 0, func() { s.Sh(`cp master twin`) })
	s.WantRequests(rig.Uploads, 0, 0)
	s.Space.Want("twin", data)
	step("an overwrite", 0, func() { s.Sh(`echo small > twin`) })
}

func TestLookingAtHeadersFetchesLittle(t *testing.T) {
	const files = 8
	s := rig.NewSite(t, neverExpire)
	s.Seed("films/%d.mkv", files, 8*miB)
	s.Start()
	s.Sh(`head -q -c 4096 films/* > /dev/null`)
	s.Unmount()
	wantDownloaded(t, s, files*512*kiB)
}

func TestTarOfSmallFilesFetchesEachOnceAndAhead(t *testing.T) {
	const files, size = 100, 16 * kiB
	s := rig.NewSite(t, neverExpire)
	s.Seed("pages/%03d", files, size)
	s.Start()
	// tar waits for page 020, so only prefetching can ask for the others.
	gate := s.Proxy.Hold(func(r faultproxy.Request) bool { return rig.Downloads(r) && r.Path[len(r.Path)-3:] >= "020" })
	tar := s.StartShell(`tar -c --sort=name pages | cat > /dev/null`)
	gate.Wait(4)
	gate.Release()
	tar.Wait().OK()
	s.WantRequests(rig.Downloads, files, files)
	s.WantRequests(heads, 0, files+5)
}

func TestListingCosts(t *testing.T) {
	const files = 300
	s := rig.NewSite(t, neverExpire)
	s.Seed("pages/%03d", files, 1)
	s.Start()
	s.Proxy.Reset()
	if got := strings.Count(s.Sh(`ls pages`), "\n"); got != files {
		t.Fatalf("ls shows %d files", got)
	}
	s.WantRequests(faultproxy.All(heads, faultproxy.PathHas("pages/")), 0, 0)
	s.WantRequests(faultproxy.Any, 1, 6)

	// ls waits for page 020, so only prefetching can ask about the others.
	gate := s.Proxy.Hold(func(r faultproxy.Request) bool { return heads(r) && r.Path[len(r.Path)-3:] >= "020" })
	ls := s.StartShell(`ls -l pages`)
	gate.Wait(8)
	gate.Release()
	ls.Wait().OK()
	s.WantRequests(faultproxy.All(heads, faultproxy.PathHas("pages/")), files, files)
	s.WantRequests(rig.Downloads, 0, 0)
}

func TestListingJumpsOverFolders(t *testing.T) {
	s := rig.NewSite(t, neverExpire)
	const perFolder = 5000
	s.Disk.Seed(5*perFolder, func(i int) durastoretest.Item {
		return durastoretest.Item{ID: fmt.Sprintf("box%d/%06d", i/perFolder, i)}
	})
	s.Start()
	s.Proxy.Reset()
	s.Sh(`ls`)
	s.WantRequests(faultproxy.Any, 1, 20)
	rig.WantNames(t, s.Dir, "box0", "box1", "box2", "box3", "box4")

	// The first names arrive although a later page has not.
	gate := s.Proxy.Hold(func(r faultproxy.Request) bool {
		return rig.Listings(r) && strings.HasPrefix(r.Query.Get("marker"), "box0/003")
	})
	folder, err := os.Open(s.Path("box0"))
	rig.Must(t, err)
	defer folder.Close()
	first, err := folder.Readdirnames(10)
	rig.Must(t, err)
	gate.Release()
	rest, err := folder.Readdirnames(0)
	if rig.Must(t, err); len(first)+len(rest) != perFolder {
		t.Errorf("box0 lists %d and %d names", len(first), len(rest))
	}
}

func TestIngestCostsTwoRequestsPerFile(t *testing.T) {
	const files = 50
	s := rig.MountedSite(t, neverExpire)
	s.Sh(`mkdir box; echo first > box/first`)
	s.WantSettled()
	s.Proxy.Reset()
	started := time.Now()
	s.Sh(`for i in $(seq $1); do echo $i > box/$i; done`, fmt.Sprint(files))
	s.WantRequests(rig.Uploads, files, files)
	s.WantRequests(faultproxy.Any, files, 2*files+5+2*pausesSince(started, time.Second))
}

func TestWritersAndRenamesRunInParallel(t *testing.T) {
	const writers = 16
	s := rig.MountedSite(t)
	s.Sh(`mkdir box; echo first > box/first`)
	for _, step := range []struct {
		held   faultproxy.Match
		script string
		atOnce int
	}{
		{rig.Uploads, `seq $1 | xargs -P$1 -I{} sh -c 'echo {} > box/{}'`, writers},
		{rig.Copies, `mv box crate`, 4},
	} {
		gate := s.Proxy.Hold(step.held)
		work := s.StartShell(step.script, fmt.Sprint(writers))
		gate.Wait(step.atOnce)
		gate.Release()
		work.Wait().OK()
	}
	if ids := s.Space.IDs(); len(ids) != writers+1 {
		t.Errorf("the server holds %q", ids)
	}
}

func TestIdleMountIsSilent(t *testing.T) {
	s := rig.MountedSite(t, "--metadata-ttl", "10ms")
	s.Sh(`echo content > file; cat file; mv file renamed`)
	s.WantSettled()
	rig.Eventually(t, "twenty lifetimes of its metadata pass with no request", func() bool {
		s.Proxy.Reset()
		rig.GiveItAMoment()
		return len(s.Proxy.Requests(faultproxy.Any)) == 0
	})
	s.Unmount()
	if log := s.Log(); strings.Count(log, "\n") > 2 {
		t.Errorf("the log of a mount with no trouble is:\n%s", log)
	}
}

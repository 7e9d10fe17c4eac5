package crash

import (
	"context"
	"crypto/md5"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/control"
)

const smallChunks = "--chunk-size=100kB"

var seed = flag.Uint64("seed", 1, "seed of the random operations")

// trial is one site that is killed again and again.
type trial struct {
	t *testing.T
	*rig.Site
	random                               *rand.Rand
	ingesters                            []*ingester
	kills, killsInReplay, replayed, kept int
	stray                                map[string]bool
}

func TestRandomKillsLoseNothingAcknowledged(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		t.Run("whole", func(t *testing.T) { newTrial(t, mode).run(kills * 3 / 10) })
		t.Run("chunked", func(t *testing.T) { newTrial(t, mode, smallChunks).run(kills * 2 / 10) })
	})
}

func (x *trial) run(kills int) {
	for x.kills < kills {
		x.ingestUntilKilled()
		x.replayed += len(x.records())
		if x.random.IntN(4) == 0 && x.kills < kills {
			x.Start()
			x.pause()
			x.kill()
			x.killsInReplay++
		}
		x.Start()
		x.check()
	}
	calls := 0
	for _, in := range x.ingesters {
		calls += in.calls
	}
	x.t.Logf("%d kills, %d of them just after a restart; %d acknowledged changes; %d records left by kills; %d unfinished files kept; %d stray chunks",
		x.kills, x.killsInReplay, calls, x.replayed, x.kept, len(x.stray))
}

func newTrial(t *testing.T, flags ...string) *trial {
	x := &trial{t: t, Site: rig.MountedSite(t, flags...), random: rand.New(rand.NewPCG(*seed, 0)), stray: map[string]bool{}}
	x.Proxy.Inject(faultproxy.Writes, faultproxy.Delay(2*time.Millisecond))
	for i := range uint64(4) {
		in := &ingester{
			mount: x.Mount, random: rand.New(rand.NewPCG(*seed, i+1)), home: fmt.Sprint("ingest", i), folder: "box",
			acknowledged: tree{}, whole: map[string]bool{}, keepsFolder: slices.Contains(flags, smallChunks),
		}
		rig.Must(t, os.MkdirAll(x.Path(in.home, in.folder), 0o755))
		x.ingesters = append(x.ingesters, in)
	}
	return x
}

func (x *trial) pause() { time.Sleep(time.Duration(x.random.Int64N(int64(5 * time.Millisecond)))) }

func (x *trial) kill() {
	x.Kill()
	x.Proxy.Quiet()
	x.kills++
}

// ingestUntilKilled counts requests, so that a slow machine gets as far as a fast one.
func (x *trial) ingestUntilKilled() {
	ended := make(chan error, len(x.ingesters))
	for _, in := range x.ingesters {
		go func() { ended <- in.run() }()
	}
	enough := x.random.IntN(40)
	rig.Eventually(x.t, "the ingest is under way", func() bool {
		return len(ended) > 0 || len(x.Proxy.Requests(faultproxy.Writes)) >= enough
	})
	x.pause()
	if len(ended) > 0 {
		x.t.Fatalf("after %d kills a call failed on a live mount: %v", x.kills, <-ended)
	}
	x.kill()
	for range x.ingesters {
		// The kernel gives EIO to a call that the daemon was just reading or answering.
		rig.WantErrno(x.t, <-ended, syscall.ENOTCONN, syscall.ECONNABORTED, syscall.EIO)
	}
}

func (x *trial) records() (records []string) {
	for _, file := range x.Journaled() {
		if path.Ext(file) == ".record" {
			records = append(records, file)
		}
	}
	return records
}

func (x *trial) check() {
	x.discardUnfinished()
	x.WantSettled()
	items, stray := x.Stored()
	// A kill amid the deletion of chunks leaves some behind, which no file shows.
	for _, id := range stray {
		x.stray[id] = true
	}
	for _, in := range x.ingesters {
		stored := tree{}
		for id, content := range items {
			if strings.HasPrefix(id, in.home+"/") && path.Base(id) != rig.Marker {
				stored[id] = content
			}
		}
		if err := in.judge(stored); err != nil {
			x.t.Fatalf("after kill %d: %v", x.kills, err)
		}
		folders := rig.Names(x.t, x.Path(in.home))
		if len(folders) != 1 {
			x.t.Fatalf("after kill %d: %s holds %q, want one folder", x.kills, in.home, folders)
		}
		in.acknowledged, in.folder = stored, folders[0]
	}
	x.checkUploads()
}

// discardUnfinished allows a kept file only where a call never returned.
func (x *trial) discardUnfinished() {
	for _, kept := range x.Status().Kept {
		in := x.owner(kept.Path)
		if in == nil || in.acknowledged.show(kept.Path) == in.intended.show(kept.Path) {
			x.t.Fatalf("after kill %d: kept without cause: %+v", x.kills, kept)
		}
		rig.Must(x.t, control.NewClient(x.StateDir).Discard(context.Background(), kept.ID))
		x.kept++
	}
}

func (x *trial) owner(name string) *ingester {
	for _, in := range x.ingesters {
		if strings.Contains(name, in.home+"/") {
			return in
		}
	}
	return nil
}

// checkUploads finds half a file even if a whole one has replaced it since.
func (x *trial) checkUploads() {
	for _, upload := range x.Proxy.Requests(rig.Uploads) {
		if path.Base(upload.Path) == rig.Marker || strings.Contains(upload.Path, ".dura-") {
			continue
		}
		if !x.owner(upload.Path).whole[upload.Header.Get("Content-MD5")] {
			x.t.Fatalf("before kill %d: %s was sent with %d bytes that are no whole version", x.kills, upload.Path, upload.Sent)
		}
	}
	x.Proxy.Reset()
	for _, in := range x.ingesters {
		clear(in.whole)
		for _, content := range in.acknowledged {
			in.whole[fmt.Sprintf("%x", md5.Sum([]byte(content)))] = true
		}
	}
}

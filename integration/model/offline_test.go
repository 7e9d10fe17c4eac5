package model

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"pgregory.net/rapid"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// A pinned tree is worked on with the server down. When the server is back, it
// takes the queue, or refuses some of it.
func TestModelOffline(t *testing.T) {
	rig.Slow(t)
	rapid.Check(t, func(run *rapid.T) {
		w := newWorld(runT{t, run}, "--write-back", ttls.Draw(run, "ttl"))
		outage := w.goOffline(run)
		run.Repeat(map[string]func(*rapid.T){
			"Create": w.Create, "Write": w.Write, "Truncate": w.Truncate, "Copy": w.Copy, "Unlink": w.Unlink,
			"Mkdir": w.Mkdir, "Symlink": w.Symlink, "Look": w.Look, "Read": w.Read, "List": w.List, "Compare": w.Compare,
			"Kill": w.rationed(w.Kill), "Rename": w.ifItCan(w.Rename), "Rmdir": w.ifItCan(w.Rmdir), "Chmod": w.ifItCan(w.Chmod),
		})
		w.Compare(run)

		refusals := rapid.SampledFrom([]int{0, 0, 1, 4}).Draw(run, "refusals")
		w.site.Proxy.Times(refusals, faultproxy.Writes, faultproxy.Status(http.StatusForbidden))
		outage.Remove()
		w.awaitServer()
		if refusals == 0 {
			w.compareThoroughly(run)
		} else {
			w.wantStoredOrKept(run)
		}
	})
}

func (w *world) goOffline(t *rapid.T) *faultproxy.Rule {
	for range 4 {
		w.Mkdir(t)
		w.Create(t)
		w.Create(t)
	}
	w.site.WantSettled()
	w.site.Durafs("pin", w.site.Dir).OK()
	w.site.Unmount()
	outage := w.site.Proxy.Inject(faultproxy.Any, faultproxy.Drop)
	w.site.Start()
	return outage
}

// awaitServer waits out the time in which calls give up early.
func (w *world) awaitServer() {
	rig.Eventually(w.t, "the mount is online", func() bool {
		_, _ = os.Lstat(w.site.Path("probe"))
		return w.site.Status().Connection.Online
	})
}

// ifItCan lets an operation that needs the server fail. It must then have no
// effect, now or later.
func (w *world) ifItCan(operation func(*rapid.T)) func(*rapid.T) {
	return func(t *rapid.T) {
		if w.refused >= 3 {
			t.Skip("each refusal takes a second")
		}
		w.mayRefuse = true
		defer func() { w.mayRefuse = false }()
		operation(t)
	}
}

func (w *world) rationed(operation func(*rapid.T)) func(*rapid.T) {
	left := 2
	return func(t *rapid.T) {
		if left--; left < 0 {
			t.Skip("enough of these")
		}
		operation(t)
	}
}

func (w *world) wantStoredOrKept(t *rapid.T) {
	w.site.Durafs("sync", w.site.Dir)
	stored, _ := w.site.Stored()
	files, _ := w.existing()
	for _, file := range files {
		want, err := os.Readlink(filepath.Join(w.plain, file))
		if err != nil {
			want = string(rig.ReadFile(w.t, filepath.Join(w.plain, file)))
		}
		if got, found := stored[file]; !found || got != want {
			t.Logf("%s is not stored", file)
			rig.WantBytes(w.t, "the kept "+file, w.site.KeptBytes(w.site.Path(file)), []byte(want))
		}
	}
}

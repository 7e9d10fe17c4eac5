package storetest

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
)

func testConnect(t *tree) {
	connected := t.store.Traits()
	t.replaceStore(&t.config)
	traits := t.store.Traits()
	if link := t.store.Link(); link.Requests != 0 {
		t.Errorf("New and Traits made %d requests", link.Requests)
	}
	if traits.Type == "" || traits.Location == "" || traits.Location != connected.Location || traits.Connections < 1 {
		t.Errorf("Traits are %+v before Connect, and %+v after", traits, connected)
	}
	if connected.ReadOnly || len(connected.Digests) == 0 {
		t.Errorf("Traits are %+v, want a writable Store that needs a digest", connected)
	}

	t.must("Connect", t.store.Connect(t.ctx))
	t.put("counted", "some bytes", nil)
	t.must("Settle", t.settle())
	if link := t.store.Link(); link.Fault != nil || link.Requests == 0 || link.BytesSent == 0 {
		t.Errorf("after an upload the Link is %+v", link)
	}

	wrong := t.config
	wrong.Password = "wr0ng-" + t.config.Password
	t.replaceStore(&wrong)
	if t.config.Password != "" {
		err := t.store.Connect(t.ctx)
		t.wantError("Connect with a wrong password", err, remote.ErrLogin)
		if strings.Contains(err.Error(), wrong.Password) {
			t.Errorf("the error shows the password: %v", err)
		}
	}
	if location := t.store.Traits().Location; location != traits.Location {
		t.Errorf("the Location %q depends on the password", location)
	}
}

// testRestart uses an entry that went through the journal in a later process.
func testRestart(t *tree) {
	text, err := json.Marshal(t.put("kept", "first", nil))
	t.must("Marshal", err)
	t.must("Settle", t.settle())
	if settler, ok := t.store.(remote.Settler); ok {
		for _, transit := range settler.Unsettled() {
			if transit.Unsafe {
				t.Errorf("after Settle, %+v is still unsafe", transit)
			}
		}
	}
	t.restart()

	var journaled remote.Entry
	t.must("Unmarshal", json.Unmarshal(text, &journaled))
	t.wantRead(journaled, 0, "first")
	t.put("kept", "second", &journaled)
	t.restart()
	t.wantFile("kept", "second")
	t.wantList("", "kept")
}

func testLostReplies(t *tree) {
	data := string(randomBytes(200_000))
	t.relay.loseReplies()
	created := t.put("file", "first", nil)
	t.must("Settle", t.settle())
	t.relay.loseReplies()
	t.put("file", data, &created)
	t.must("Settle", t.settle())
	t.wantList("", "file")

	replaced := t.stat("file")
	t.relay.cutIn.Store(int64(len(data) / 2))
	t.wantRead(replaced, 0, data)
	t.relay.cutIn.Store(1)
	t.wantList("", "file")
	t.relay.cutIn.Store(0)

	t.relay.loseReplies()
	t.must("Remove", t.store.Remove(t.ctx, replaced))
	if !t.Flat {
		t.relay.loseReplies()
		t.makeFolder("folder")
		t.relay.loseReplies()
		t.must("RemoveFolder", t.store.RemoveFolder(t.ctx, t.path("folder")))
	}
	t.wantList("")
}

func testOutage(t *tree) {
	file := t.put("file", "content", nil)
	t.must("Settle", t.settle())
	t.relay.down.Store(true)

	hasty := t.config
	hasty.Timeout = 50 * time.Millisecond
	t.replaceStore(&hasty)
	t.wantError("Connect", t.store.Connect(t.ctx), remote.ErrUnavailable)
	t.wantOutage(file)
	if t.store.Link().Fault == nil {
		t.Error("the Link shows no fault")
	}

	t.replaceStore(&t.config)
	t.wantError("Connect", t.store.Connect(t.ctx), remote.ErrUnavailable)
	t.relay.down.Store(false)
	t.wantFile("file", "content")
}

// wantOutage accepts right answers from the state folder, but no wrong ones.
func (t *tree) wantOutage(file remote.Entry) {
	allowed := []error{remote.ErrUnavailable}
	if t.namesAreLocal() {
		allowed = append(allowed, nil)
	}
	_, err := t.store.Stat(t.ctx, file.Path, remote.Unknown)
	t.wantError("Stat", err, allowed...)
	children, err := t.list("")
	t.wantError("List", err, allowed...)
	if err == nil && len(children) != 1 {
		t.Errorf("List gave %v", children)
	}
	if t.settles() {
		return
	}
	_, err = t.read(file, 0, file.Size)
	t.wantError("Read", err, remote.ErrUnavailable)
	_, err = t.store.Put(t.ctx, t.target("new", nil), t.content("new"))
	t.wantError("Put", err, remote.ErrUnavailable)
	if !t.ByContent {
		t.wantError("Remove", t.store.Remove(t.ctx, file), remote.ErrUnavailable)
	}
}

package storetest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/durafs/durafs/remote"
)

func testAbsent(t *tree) {
	if root := t.stat(""); root.Kind != remote.Folder {
		t.Errorf("the folder is %+v", root)
	}
	t.wantList("")
	for _, expect := range []remote.Kind{remote.Unknown, remote.File, remote.Folder} {
		_, err := t.store.Stat(t.ctx, t.path("absent"), expect)
		t.wantError("Stat", err, remote.ErrNotFound)
	}
	t.wantGone("absent/below")
	if hider, ok := t.store.(remote.Hider); ok && hider.MayHide(t.path("absent")) {
		t.Error("MayHide holds for an ordinary name")
	}
	if finder, ok := t.store.(remote.FactFinder); ok {
		_, err := finder.Fact(t.ctx, t.stat(""), "durafs.no-such-fact")
		t.wantError("Fact", err, remote.ErrNotFound)
	}
}

func testPutAndRead(t *tree) {
	for _, size := range []int{0, 1, 70_001} {
		name, data := fmt.Sprint("size-", size, ".bin"), string(randomBytes(size))
		stored := t.put(name, data, nil)
		t.wantRead(stored, 0, data)
		for _, expect := range []remote.Kind{remote.Unknown, remote.File, remote.Folder} {
			found, err := t.store.Stat(t.ctx, stored.Path, expect)
			t.must("Stat", err)
			t.wantDescribes("Stat", found, stored.Path, data)
			if found.Version != stored.Version {
				t.Errorf("Put gave the version %q, and Stat %q", stored.Version, found.Version)
			}
		}
		if size > 1 {
			for _, span := range [][2]int{{0, 1}, {size - 1, size}, {1, size}, {0, size - 1}, {999, 65_537}} {
				t.wantRead(stored, span[0], data[span[0]:span[1]])
			}
		}
		if t.ByContent {
			t.wantFile(stored.Digests[0].Hex, data)
		}
	}
	// Content that looks like an error page or a compressed reply is only bytes.
	for name, data := range map[string]string{"page.html": "<!DOCTYPE html><html>404</html>", "x.gz": "\x1f\x8b\x08\x00junk"} {
		t.put(name, data, nil)
		t.wantFile(name, data)
	}
}

func testConditions(t *tree) {
	first := t.put("file", "version 1", nil)
	t.put("file", "version 1", nil)
	_, err := t.store.Put(t.ctx, t.target("file", nil), t.content("intruder"))
	t.wantError("Put onto a taken name", err, remote.ErrChanged)

	other := t.otherClient()
	seen := other.wantFile("file", "version 1")
	if second := other.put("file", "version 2", &seen); second.Version == first.Version {
		t.Fatalf("new content kept the version %q", first.Version)
	}
	_, err = t.store.Put(t.ctx, t.target("file", &first), t.content("version 3"))
	t.wantError("Put over an old version", err, remote.ErrChanged)
	if data, err := t.read(first, 0, first.Size); err != nil || string(data) != "version 1" {
		t.wantError(fmt.Sprintf("Read of an old version gave %q", data), err, remote.ErrChanged)
	}
	t.wantError("Remove of an old version", t.store.Remove(t.ctx, first), remote.ErrChanged, nil)
	t.wantFile("file", "version 2")

	t.put("file", "version 2", &first)
	current := other.wantFile("file", "version 2")
	t.must("Remove", other.store.Remove(t.ctx, current))
	_, err = t.store.Put(t.ctx, t.target("file", &current), t.content("version 4"))
	t.wantError("Put over a removed version", err, remote.ErrChanged)
	t.wantList("")
}

// failingSource fails to give its last byte.
type failingSource struct{ *strings.Reader }

func (s failingSource) ReadAt(p []byte, offset int64) (int, error) {
	if offset+int64(len(p)) >= s.Size() {
		return 0, errors.New("the local disk failed")
	}
	return s.Reader.ReadAt(p, offset)
}

func testBadContent(t *tree) {
	const data = "what the digests describe"
	old := t.put("old", "old content", nil)
	cancelled, cancel := context.WithCancel(t.ctx)
	cancel()
	for _, bad := range []struct {
		name   string
		ctx    context.Context
		source io.ReaderAt
	}{
		{"other bytes", t.ctx, strings.NewReader(strings.ToUpper(data))},
		{"a short source", t.ctx, strings.NewReader(data[:10])},
		{"a failing source", t.ctx, failingSource{strings.NewReader(data)}},
		{"a cancelled call", cancelled, strings.NewReader(data)},
	} {
		content := t.content(data)
		content.ReaderAt = bad.source
		for _, to := range []remote.Target{t.target("new", nil), t.target("old", &old)} {
			if _, err := t.store.Put(bad.ctx, to, content); err == nil {
				t.Fatalf("Put %s succeeded with %s", to.Path, bad.name)
			}
		}
		t.wantList("", "old")
		old = t.wantFile("old", "old content")
	}
}

func testRemove(t *tree) {
	var files []remote.Entry
	for _, name := range []string{"a", "a.1", "a.2", "ab"} {
		files = append(files, t.put(name, "content of "+name, nil))
	}
	for range 2 {
		t.must("Remove", t.store.Remove(t.ctx, files[0]))
		t.wantGone("a")
	}
	if data, err := t.read(files[0], 0, files[0].Size); err != nil || string(data) != "content of a" {
		t.wantError("Read of a removed file", err, remote.ErrChanged)
	}
	t.wantList("", "a.1", "a.2", "ab")

	if bulk, ok := t.store.(remote.BulkRemover); ok {
		t.must("RemoveAll", bulk.RemoveAll(t.ctx, files[:2]))
		t.wantList("", "a.2", "ab")
		t.put("a.2", "newer", &files[2])
		t.wantError("RemoveAll of an old version", bulk.RemoveAll(t.ctx, files[2:3]), remote.ErrChanged, nil)
		t.wantFile("a.2", "newer")
	}
	t.wantFile("ab", "content of ab")
	t.put("a", "again", nil)
	t.wantFile("a", "again")
}

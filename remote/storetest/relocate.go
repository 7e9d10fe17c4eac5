package storetest

import (
	"context"
	"errors"

	"github.com/durafs/durafs/remote"
)

// relocation is Copy or Move.
type relocation func(context.Context, remote.Entry, remote.Target) (remote.Entry, error)

func unsupported(context.Context, remote.Entry, remote.Target) (remote.Entry, error) {
	return remote.Entry{}, errors.ErrUnsupported
}

func testCopy(t *tree) {
	var copyFile relocation = unsupported
	if copier, ok := t.store.(remote.Copier); ok {
		copyFile = copier.Copy
	}
	const name = "a+b %41"
	source := t.putWith(name, "source", nil, t.attributes(1))
	taken := t.wantConditionsHold(copyFile, name, source)
	source = t.stat(name)

	for target, to := range map[string]remote.Target{
		"free":  {Path: t.path("free"), Attributes: t.attributes(2)},
		"taken": {Path: taken.Path, Base: &taken},
	} {
		copied, err := copyFile(t.ctx, source, to)
		if errors.Is(err, errors.ErrUnsupported) {
			t.wantUnchanged(target, to.Base)
			continue
		}
		t.must("Copy", err)
		t.wantDescribes("Copy", copied, to.Path, "source")
		t.wantAttributes(target, copied, to.Attributes)
		t.must("Remove", t.store.Remove(t.ctx, t.wantFile(target, "source")))
	}
	t.wantAttributes(name, t.wantFile(name, "source"), t.attributes(1))
}

// wantConditionsHold tries to relocate onto a taken name, and from an old
// version. It returns the file "taken".
func (t *tree) wantConditionsHold(relocate relocation, name string, source remote.Entry) remote.Entry {
	old := t.put("taken", "old", nil)
	t.putWith("taken", "taken", &old, t.attributes(3))
	for _, base := range []*remote.Entry{nil, &old} {
		_, err := relocate(t.ctx, source, t.target("taken", base))
		t.wantError("onto another version", err, remote.ErrChanged, errors.ErrUnsupported)
	}
	if _, err := relocate(t.ctx, old, t.target("stale", nil)); err == nil {
		t.must("Remove", t.store.Remove(t.ctx, t.wantFile("stale", "old")))
	} else {
		t.wantError("from an old version", err, remote.ErrChanged, errors.ErrUnsupported)
	}
	t.wantList("", name, "taken")
	return t.wantFile("taken", "taken")
}

func (t *tree) wantUnchanged(name string, was *remote.Entry) {
	t.Helper()
	if was == nil {
		t.wantGone(name)
	} else if now := t.stat(name); now.Version != was.Version {
		t.Fatalf("a call that is not supported changed %+v into %+v", *was, now)
	}
}

func testMove(t *tree) {
	var move relocation = unsupported
	if mover, ok := t.store.(remote.Mover); ok {
		move = mover.Move
	}
	name := "source"
	taken := t.wantConditionsHold(move, name, t.putWith(name, "source", nil, t.attributes(1)))

	for _, to := range []struct {
		name string
		base *remote.Entry
	}{{"free", nil}, {"taken", &taken}} {
		moved, err := move(t.ctx, t.stat(name), remote.Target{Path: t.path(to.name), Base: to.base, Attributes: t.attributes(2)})
		if errors.Is(err, errors.ErrUnsupported) {
			t.wantUnchanged(to.name, to.base)
		} else {
			t.must("Move", err)
			t.wantDescribes("Move", moved, t.path(to.name), "source")
			t.wantGone(name)
			name = to.name
			// In a catalogue the description stays with the name that was replaced.
			if to.base == nil || !t.store.Traits().Catalogued {
				t.wantAttributes(name, moved, t.attributes(1))
			}
		}
		t.wantFile(name, "source")
	}
	if !t.Flat {
		t.wantFolderMoves(move)
	}
}

func (t *tree) wantFolderMoves(move relocation) {
	t.makeFolder("from")
	t.makeFolder("from/empty")
	t.put("from/file", "inner", nil)
	here, gone := "to", "from"
	if _, err := move(t.ctx, t.stat("from"), t.target("to", nil)); err != nil {
		t.wantError("Move of a folder", err, errors.ErrUnsupported)
		here, gone = gone, here
	}
	t.wantGone(gone)
	t.wantList(here, "empty/", "file")
	t.wantFile(here+"/file", "inner")
}

package storetest

import (
	"time"

	"github.com/durafs/durafs/remote"
)

// attributes has all that the Store keeps of a file, made from n.
func (t *tree) attributes(n uint32) (attributes remote.Attributes) {
	if t.store.Traits().FileStat {
		attributes = statAttributes(n)
	}
	attributes.Xattrs = t.xattrs(n)
	return attributes
}

func statAttributes(n uint32) remote.Attributes {
	return remote.Attributes{
		Modified: time.Unix(1_600_000_000+int64(n), 123_456_789),
		Mode:     remote.Optional{Value: 0o2750 + n, Set: true},
		UID:      remote.Optional{Value: 0, Set: true},
		GID:      remote.Optional{Value: 1000 + n, Set: true},
	}
}

func (t *tree) xattrs(n uint32) map[string]string {
	xattrs := map[string]string{}
	for _, name := range t.Xattrs {
		xattrs[name] = string('A'+rune(n)) + ` "Café" <100%> & \ ` + name
	}
	return xattrs
}

// wantAttributes checks both the entry that a change returned and a new look.
func (t *tree) wantAttributes(name string, returned remote.Entry, want remote.Attributes) {
	t.Helper()
	for source, entry := range map[string]remote.Entry{"returned": returned, "found": t.stat(name)} {
		if !entry.Attributes.Equal(want) {
			t.Fatalf("the attributes %s for %s are %+v, want %+v", source, name, entry.Attributes, want)
		}
	}
}

func (t *tree) setAttributes(entry remote.Entry, attributes remote.Attributes) remote.Entry {
	t.Helper()
	plan := remote.Plan{Path: entry.Path, Kind: entry.Kind, Size: entry.Size, Attributes: attributes, Base: &entry}
	t.must("Check", t.store.Check(t.ctx, plan))
	changed, err := t.store.SetAttributes(t.ctx, entry, attributes)
	t.must("SetAttributes", err)
	return changed
}

func (t *tree) putWith(name, data string, base *remote.Entry, attributes remote.Attributes) remote.Entry {
	t.Helper()
	entry := t.putTo(remote.Target{Path: t.path(name), Base: base, Attributes: attributes}, data)
	t.wantAttributes(name, entry, attributes)
	return entry
}

func testAttributes(t *tree) {
	first := t.putWith("file", "first", nil, t.attributes(1))
	if len(t.Xattrs) == 0 {
		plan := remote.Plan{Path: first.Path, Kind: remote.File, Base: &first, Attributes: remote.Attributes{Xattrs: map[string]string{"note": "x"}}}
		t.wantError("Check of an xattr", t.store.Check(t.ctx, plan), refusals...)
	} else {
		first = t.wantXattrsMerge(first)
	}

	// An overwrite inherits nothing.
	second := t.putWith("file", "second", &first, remote.Attributes{})
	if len(t.Xattrs) > 0 || t.store.Traits().FileStat {
		_, err := t.store.SetAttributes(t.ctx, first, t.attributes(3))
		t.wantError("SetAttributes of an old version", err, remote.ErrChanged)
		changed := t.setAttributes(second, t.attributes(4))
		t.wantAttributes("file", changed, t.attributes(4))
		t.wantRead(changed, 0, "second")
		t.putWith("file", "second", &changed, t.attributes(5))
	}
	if t.store.Traits().FileStat {
		t.putWith("link", "../a b/é", nil, remote.Attributes{LinkTarget: "../a b/é"})
	}
	if !t.Flat {
		t.wantFolderAttributes()
	}
}

// wantXattrsMerge has two clients change one xattr each, unaware of each other.
func (t *tree) wantXattrsMerge(file remote.Entry) remote.Entry {
	other := t.otherClient()
	theirs := t.attributes(1)
	theirs.Xattrs[t.Xattrs[0]] = "theirs"
	other.setAttributes(other.stat("file"), theirs)

	ours := t.attributes(1)
	delete(ours.Xattrs, t.Xattrs[1])
	delete(theirs.Xattrs, t.Xattrs[1])
	file = t.setAttributes(file, ours)
	other.wantAttributes("file", file, theirs)
	return file
}

func (t *tree) wantFolderAttributes() {
	traits, folder := t.store.Traits(), t.makeFolder("folder")
	var attributes remote.Attributes
	if traits.FolderStat {
		attributes = statAttributes(1)
	}
	if traits.FolderXattrs {
		attributes.Xattrs = t.xattrs(1)
	}
	if traits.FolderStat || traits.FolderXattrs {
		t.wantAttributes("folder", t.setAttributes(folder, attributes), attributes)
	}
}

package storetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
)

var (
	// Every repository keeps these exact and apart.
	plainNames = []string{"case", "Case", "a b+c&d=e#f;g", "100%", "a%20b", "caf\u00e9", "cafe\u0301", "日本語 🗄", ".hidden"}
	// A repository may refuse these in Check. If it does not, they must work.
	awkwardNames = []string{
		"dot.", "blank ", " blank", `<"it's">`, "what?", `back\slash`, "a%2Fb", "a:b[1]*~", "...",
		"tab\t", "line\nbreak", "bell\a", "bad\xff", strings.Repeat("n", 255),
	}
)

func testNames(t *tree) {
	var kept []string
	for _, name := range awkwardNames {
		err := t.store.Check(t.ctx, remote.Plan{Path: t.path(name), Kind: remote.File})
		if err == nil {
			kept = append(kept, name)
		} else {
			t.wantError(fmt.Sprintf("Check %q", name), err, refusals...)
		}
	}
	kept = append(kept, plainNames...)
	for _, name := range kept {
		t.put(name, "in "+name, nil)
	}
	other := t.otherClient()
	other.wantList("", kept...)
	for _, name := range kept {
		other.wantFile(name, "in "+name)
	}
}

// testList also has many calls under way at once.
func testList(t *tree) {
	names := make([]string, cmp.Or(t.Many, 24))
	var group errgroup.Group
	group.SetLimit(8)
	for i := range names {
		names[i] = fmt.Sprint("file-", i)
		group.Go(func() error {
			file, err := t.store.Put(t.ctx, t.target(names[i], nil), t.content(names[i]))
			if err != nil {
				return err
			}
			data, err := t.read(file, 0, file.Size)
			if err == nil && string(data) != names[i] {
				err = fmt.Errorf("%s holds %q", names[i], data)
			}
			return err
		})
	}
	t.must("parallel Put and Read", group.Wait())

	other := t.otherClient()
	for name, child := range other.wantList("", names...) {
		if child.Described {
			t.wantDescribes("List", child, t.path(name), name)
			if found := other.stat(name); found.Version != child.Version {
				t.Errorf("List gave the version %q, and Stat %q", child.Version, found.Version)
			}
		}
	}

	stop, visits := errors.New("stop"), 0
	err := t.store.List(t.ctx, t.folder, func(remote.Entry) error { visits++; return stop })
	if !errors.Is(err, stop) || visits != 1 {
		t.Errorf("a List that was to stop at once made %d visits, and gave %v", visits, err)
	}
	ctx, cancel := context.WithCancel(t.ctx)
	defer cancel()
	visits = 0
	err = t.store.List(ctx, t.folder, func(remote.Entry) error { visits++; cancel(); return nil })
	if err == nil && visits < len(names) {
		t.Errorf("a cancelled List ended after %d visits with no error", visits)
	}
}

func testFolders(t *tree) {
	if t.Flat {
		t.wantError("Check", t.store.Check(t.ctx, remote.Plan{Path: t.path("d"), Kind: remote.Folder}), refusals...)
		_, err := t.store.MakeFolder(t.ctx, t.path("d"))
		t.wantError("MakeFolder", err, refusals...)
		t.wantList("")
		return
	}
	t.makeFolder("d")
	other := t.otherClient()
	other.wantList("", "d/")
	other.wantList("d")
	t.makeFolder("d/e")
	t.wantError("RemoveFolder with a folder in it", t.store.RemoveFolder(t.ctx, t.path("d")), remote.ErrNotEmpty)

	// The neighbours sort on both sides of "d/".
	t.put("d.txt", "before", nil)
	t.put("d0", "after", nil)
	inner := other.put("d/e/file", "inner", nil)
	t.wantError("RemoveFolder of one that another client filled", t.store.RemoveFolder(t.ctx, t.path("d/e")), remote.ErrNotEmpty)
	t.wantTaken("d/e")
	t.wantFile("d/e/file", "inner")
	t.wantList("", "d/", "d.txt", "d0")
	t.wantList("d", "e/")
	for _, expect := range []remote.Kind{remote.Unknown, remote.File, remote.Folder} {
		if found, err := t.store.Stat(t.ctx, t.path("d/e"), expect); err != nil || found.Kind != remote.Folder {
			t.Fatalf("Stat of a folder gave %+v and %v", found, err)
		}
	}

	t.wantError("RemoveFolder of a file", t.store.RemoveFolder(t.ctx, t.path("d0")), append(refusals, remote.ErrNotFound, remote.ErrNotEmpty, remote.ErrChanged, nil)...)
	t.must("Remove", other.store.Remove(t.ctx, inner))
	t.must("RemoveFolder", t.store.RemoveFolder(t.ctx, t.path("d/e")))
	t.must("RemoveFolder", t.store.RemoveFolder(t.ctx, t.path("d")))
	other.wantGone("d")
	other.wantList("", "d.txt", "d0")
}

// wantTaken makes a folder that is there, and has content.
func (t *tree) wantTaken(name string) {
	t.Helper()
	want := remote.ErrExists
	if implier, ok := t.store.(remote.FolderImplier); ok && implier.ImpliesFolder(t.path(name)) {
		want = nil
	}
	_, err := t.store.MakeFolder(t.ctx, t.path(name))
	t.wantError("MakeFolder of one that exists", err, want)
}

package vfs

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

func TestAHugeListingLetsGoOfItsStart(t *testing.T) {
	l, padding := newListing(&node{}, time.Now()), strings.Repeat("n", 1<<12)
	count := 3 * generationWeight / len(padding)
	for i := range count {
		l.add(&item{name: fmt.Sprint(i, padding)})
	}
	l.end(nil)
	if l.complete() || l.head != nil || l.find("0"+padding) != nil {
		t.Error("it still passes for whole, or holds its first name")
	}
	if l.find(fmt.Sprint(count-1, padding)) == nil {
		t.Error("it lacks its last name")
	}
}

func TestAReaderGetsAllOfAFolderTooLargeToListAhead(t *testing.T) {
	h := newHarness(t, Options{WriteBack: true})
	want := make([]string, 2*recentLimit+unreadLimit)
	for i := range want {
		want[i] = fmt.Sprintf("f%06d", i)
	}
	h.space.Seed(len(want), func(i int) durastoretest.Item { return durastoretest.Item{ID: want[i]} })
	h.must(h.write("new", "text", 0))
	h.must(h.unlink(want[0]))

	got, err := h.names("")
	if want := append(want[1:], "new"); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %d names and %v, want %d", len(got), err, len(want))
	}
	h.wantFile(want[len(want)-1], "")
}

func TestAFolderThatIsBeingFilledAnswersFromOneListing(t *testing.T) {
	h := newHarness(t, Options{})
	_, err := h.names("")
	h.must(err)
	before := h.requests.Load()
	for i := range 100 {
		if _, err := h.read(fmt.Sprint("absent", i)); err == nil {
			t.Fatal("an absent file was read")
		}
	}
	if requests := h.requests.Load() - before; requests > 0 {
		t.Errorf("%d requests", requests)
	}
}

func TestEvictionBringsNoDeletedNameBackIntoAnOpenListing(t *testing.T) {
	h := newHarness(t, Options{})
	h.space.Put(durastoretest.Item{ID: "gone"}, durastoretest.Item{ID: "stays"})
	_, err := h.names("")
	h.must(err)
	h.must(h.unlink("gone"))
	reader, err := h.OpenDir(h.root.id)
	h.must(err)
	defer reader.Close()
	h.must(reader.Read(t.Context(), 0, func(DirEntry) bool { return false }))

	h.locked(func() { h.evict(0) })
	var names []string
	h.must(reader.Read(t.Context(), 2, func(entry DirEntry) bool {
		names = append(names, entry.Name)
		return true
	}))
	if !slices.Equal(names, []string{"stays"}) {
		t.Errorf("got %q", names)
	}
}

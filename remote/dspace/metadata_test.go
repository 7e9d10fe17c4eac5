package dspace

import (
	"errors"
	"slices"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/durafs/durafs/remote"
)

func FuzzValues(f *testing.F) {
	for _, text := range []string{"", "a", "a|", "|", "a||b", `["a"]`, `["a`, `b"]`, "two\nlines"} {
		f.Add(text, "|b")
		f.Add(`["a`, text)
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		for _, values := range [][]string{{first}, {first, second}} {
			if got := splitValues(joinValues(values)); utf8.ValidString(first+" "+second) && !slices.Equal(got, values) {
				t.Errorf("%q comes back as %q", values, got)
			}
		}
		if len(splitValues(first)) == 0 {
			t.Errorf("%q has no value", first)
		}
	})
}

func TestAPatchTouchesOnlyWhatChanged(t *testing.T) {
	restricted := 2
	old := metadata{"dc.title": {{Text: "Atlas"}}, "dc.subject": {{Text: "a", Language: "de", Authority: "1", SecurityLevel: &restricted}}}
	before := map[string]string{"dc.subject": "a"}
	patch, err := old.patchTo(old.edited(before, map[string]string{"dc.subject": "b", "dc.type": "map", remote.MediaTypeXattr: "text/xml"}))
	want := []operation{
		{Op: "remove", Path: "/metadata/dc.subject"},
		{Op: "add", Path: "/metadata/dc.subject/-", Value: value{Text: "b", Language: "de", SecurityLevel: &restricted}},
		{Op: "add", Path: "/metadata/dc.type/-", Value: value{Text: "map"}},
	}
	if diff := cmp.Diff(want, patch); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestValuesOfRelationshipsAreNotEdited(t *testing.T) {
	old := metadata{"dc.contributor.author": {{Text: "Mercator", Authority: "virtual::7"}}}
	if _, err := old.patchTo(metadata{}); !errors.Is(err, remote.ErrRefused) {
		t.Errorf("got %v", err)
	}
}

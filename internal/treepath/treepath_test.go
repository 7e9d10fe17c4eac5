package treepath

import (
	"slices"
	"strings"
	"testing"
)

func TestWithinGoesByWholeNames(t *testing.T) {
	for _, c := range []struct {
		path, folder string
		want         bool
	}{{"a/b", "a", true}, {"a", "a", true}, {"a", "", true}, {"", "", true}, {"ab", "a", false}, {"a", "a/b", false}, {"", "a", false}} {
		if got := Within(c.path, c.folder); got != c.want {
			t.Errorf("Within(%q, %q) = %v", c.path, c.folder, got)
		}
	}
}

func TestRebase(t *testing.T) {
	for _, c := range [][4]string{{"a/b/c", "a", "x/y", "x/y/b/c"}, {"a", "a", "x", "x"}, {"a/b", "", "x", "x/a/b"}, {"a/b", "a", "", "b"}} {
		if got := Rebase(c[0], c[1], c[2]); got != c[3] {
			t.Errorf("Rebase(%q) = %q", c[:3], got)
		}
	}
}

func TestAncestorsEndAtTheRoot(t *testing.T) {
	if got := slices.Collect(Ancestors("a/b/c")); !slices.Equal(got, []string{"a/b", "a", ""}) {
		t.Errorf("got %q", got)
	}
	if got := slices.Collect(Ancestors("")); got != nil {
		t.Errorf("the root has the ancestors %q", got)
	}
}

func TestNoValidPathLeavesTheTree(t *testing.T) {
	for _, path := range []string{"/a", "a/", "a//b", "..", "a/../b", "a/./b", "a\x00", strings.Repeat("n", MaxName+1)} {
		if Valid(path) {
			t.Errorf("%q is valid", path)
		}
	}
	for _, path := range []string{"", "a/b", "...", " ", "\xff/\n"} {
		if !Valid(path) {
			t.Errorf("%q is not valid", path)
		}
	}
}

package names

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestShow(t *testing.T) {
	for segment, want := range map[string]string{
		"a b%;.": "a b%;.", "": "?empty", ".": "?dot", "..": "?dotdot", "why?": "why??", "?empty": "??empty",
		strings.Repeat("n", 255):          strings.Repeat("n", 255),
		strings.Repeat("n", 252) + ".tif": strings.Repeat("n", 200) + "?~20ed1c9201564573.tif",
	} {
		if got := Show(segment, false); got != want {
			t.Errorf("Show(%q) = %q, want %q", segment, got, want)
		}
	}
}

func TestOnlyShownNamesParse(t *testing.T) {
	for _, name := range []string{"", ".", "..", "?", "a?b", "a?empty", "?folder", "a?folder?folder", strings.Repeat("n", 256)} {
		if parsed, ok := Parse(name); ok {
			t.Errorf("Parse(%q) = %+v", name, parsed)
		}
	}
}

func FuzzShowReverses(f *testing.F) {
	parts := []string{"", ".", "?", "??", "?folder", "folder", "?~", "empty", "?dot", strings.Repeat("é", 124), strings.Repeat("?", 130)}
	for _, start := range parts {
		for _, end := range parts {
			f.Add(start + end)
		}
	}
	f.Fuzz(func(t *testing.T, segment string) {
		for _, beside := range []bool{false, true} {
			name := Show(segment, beside)
			if name == "" || name == "." || name == ".." || len(name) > Max || utf8.ValidString(segment) && !utf8.ValidString(name) {
				t.Fatalf("%q is no file name", name)
			}
			parsed, ok := Parse(name)
			if !ok || parsed.Beside != beside || !strings.HasPrefix(segment, parsed.Segment) || !parsed.Long && parsed.Segment != segment {
				t.Fatalf("%q shows as %q, which parses as %+v, %v", segment, name, parsed, ok)
			}
		}
	})
}

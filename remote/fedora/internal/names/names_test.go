package names

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/treepath"
)

var generations = []Rules{Fedora4, Fedora5, Fedora6}

// The stored forms are part of the format.
func TestStored(t *testing.T) {
	for name, want := range map[string][3]string{
		"café; 5% (1).tif": {"café; 5% (1).tif", "café; 5% (1).tif", "café; 5% (1).tif"},
		"ABCD~23.TXT":      {"ABCD~23.TXT", "ABCD~23.TXT", "ABCD~23.TXT"},
		"a#b":              {"a~x23b", "a~x23b", "a~x23b"},
		"a~x23b":           {"a~x7Ex23b", "a~x7Ex23b", "a~x7Ex23b"},
		"a+b":              {"a~x2Bb", "a~x2Bb", "a+b"},
		"a%41":             {"a%41", "a%41", "a~x2541"},
		"12:30":            {"12~x3A30", "12:30", "12:30"},
		"fcr:acl":          {"fcr~x3Aacl", "fcr~x3Aacl", "fcr~x3Aacl"},
		" a ":              {"~x20a~x20", "~x20a~x20", " a "},
		"\xff":             {"~xFF", "~xFF", "~xFF"},
	} {
		for i, rules := range generations {
			if got := rules.Stored(name); got != want[i] {
				t.Errorf("Fedora %d stores %q as %q, want %q", 4+i, name, got, want[i])
			}
		}
	}
}

func TestAlias(t *testing.T) {
	for _, segment := range []string{History, "dc:title.txt", strings.Repeat("é", 300) + ".txt"} {
		name := Fedora4.Shown(segment)
		if !MayBeAlias(name) || strings.HasSuffix(name, ".txt") != strings.HasSuffix(segment, ".txt") {
			t.Errorf("%q is shown as %q", segment, name)
		}
	}
}

// checkMapping takes text first for a name, then for a segment.
func checkMapping(t *testing.T, text string) {
	for _, rules := range generations {
		if segment := rules.Stored(text); treepath.ValidName(text) && text != History && (rules.troubled(segment) || rules.Shown(segment) != text) {
			t.Fatalf("%q is stored as %q, which is shown as %q", text, segment, rules.Shown(segment))
		}
		if name := rules.Shown(text); !treepath.ValidName(name) || name == History || !MayBeAlias(name) && rules.Stored(name) != text {
			t.Fatalf("%q is shown as %q, which is stored as %q", text, name, rules.Stored(name))
		}
	}
}

func TestMappingReverses(t *testing.T) {
	parts := strings.Split("a,~,x,~x,23,7E,2,#,%, ,:,fcr,tx,fedora,.,/,~h,0123456789abcdef,~fcr-acl,.nt,\xff,\uffff,é,.versions", ",")
	random := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		var text string
		for range 1 + random.IntN(6) {
			text += parts[random.IntN(len(parts))]
		}
		checkMapping(t, text)
	}
}

func FuzzMapping(f *testing.F) {
	f.Add("fcr:a~x23#%41 ")
	f.Fuzz(checkMapping)
}

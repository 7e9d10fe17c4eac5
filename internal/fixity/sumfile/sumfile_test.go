package sumfile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/durafs/durafs/remote"
)

const sum = "0123456789abcdef0123456789abcdef"

func TestForms(t *testing.T) {
	for text, want := range map[string][]string{
		sum + "  a b":                   {"a b"},
		sum + " *a":                     {"a"},
		sum + " a":                      {"a"},
		sum + "\ta":                     {"a"},
		sum + "  *a":                    {"*a"},
		strings.ToUpper(sum) + "  ./a":  {"a"},
		"\n# by hand\n " + sum + "  a ": {"a ", "a"},
		sum + "     d//a":               {"   d/a", "d/a"},
		sum + `  .\d\a`:                 {`.\d\a`, "d/a"},
		`\` + sum + `  a\nb\\n`:         {"a\nb\\n", "a\nb/n"},
		"MD5 (a (1)) = " + sum:          {"a (1)"},
		"MD5(a)= " + sum:                {"a"},
		sum + "  100%25":                {"100%25", "100%"},
		sum + "  caf\xe9":               {"caf\xe9"},
		sum + `  ..\a`:                  {`..\a`},
	} {
		lines, err := Parse(text, false)
		if err != nil || len(lines) != 1 || lines[0].Digest != (remote.Digest{Algorithm: remote.MD5, Hex: sum}) || !slices.Equal(lines[0].Spellings, want) {
			t.Errorf("%q gave %q and %v, want %q", text, lines, err, want)
		}
	}
}

func TestBadLinesAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		sum + "  ../a":        "not inside",
		sum + "  a/../../b":   "not inside",
		sum + "  /etc/passwd": "not inside",
		sum + "  .":           "not inside",
		sum:                   "CHECKSUM  PATH",
		sum + "  ":            "CHECKSUM  PATH",
		"a.tif " + sum:        "CHECKSUM  PATH",
		sum[1:] + "  a":       "31 digits",
		"BLAKE2b (a) = " + strings.Repeat(sum, 4): "BLAKE2b",
		sum + "  " + strings.Repeat("n", 20_000):  "longer",
	} {
		if _, err := Parse(sum+"  a\n"+line, false); err == nil || !strings.Contains(err.Error(), "line 2") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q gave %v", line, err)
		}
	}
	if _, err := Parse("\n# nothing\n", false); err == nil {
		t.Error("an empty manifest passed")
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	text := sum + sum + "  data/é 5%25\r\n\r\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	for _, saved := range []string{text, "\uFEFF" + text, wide} {
		name := filepath.Join(t.TempDir(), "manifest-sha256.txt")
		if err := os.WriteFile(name, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		lines, err := Read(name)
		if err != nil || lines[0].Algorithm != remote.SHA256 || !slices.Equal(lines[0].Spellings, []string{"data/é 5%", "data/é 5%25"}) {
			t.Errorf("%q gave %q and %v", saved, lines, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{sum + "  a", `\` + sum + ` *..\x\n`, "MD5 (x) = " + sum, " a\\\n%0A\r"} {
		f.Add(seed, false)
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, text string, bag bool) {
		lines, _ := Parse(text, bag)
		for _, line := range lines {
			if len(line.Spellings) == 0 || slices.ContainsFunc(line.Spellings, func(s string) bool { return !filepath.IsLocal(s) }) {
				t.Errorf("%q gave %q", text, line.Spellings)
			}
		}
		if filepath.IsLocal(text) && filepath.Clean(text) == text && text != "." && len(text) < maxPath {
			if lines, err := Parse(Format(sum, text, bag), bag); err != nil || len(lines) != 1 || lines[0].Spellings[0] != text {
				t.Errorf("the name %q came back as %q, %v", text, lines, err)
			}
		}
	})
}

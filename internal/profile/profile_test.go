package profile

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const sample = `# Our mounts
[lib]
url = "https://lib.example.org/durastore" # the main one

connections = 4
["old maps"]
umask = 0o027
read-only = true
"state-dir" = 'C:\state'
`

func TestParseKeepsOrderTextAndLines(t *testing.T) {
	got, err := Parse(sample)
	want := []Profile{
		{"lib", []Setting{{"url", "https://lib.example.org/durastore", 3}, {"connections", "4", 5}}},
		{"old maps", []Setting{{"umask", "0o027", 7}, {"read-only", "true", 8}, {"state-dir", `C:\state`, 9}}},
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestFaultsNameTheirLineAndQuoteNoValue(t *testing.T) {
	for text, want := range map[string]string{
		"\nurl = 'hunter2'":                    `line 2: "url" belongs to no profile`,
		"[[lib]]":                              "line 1: start a profile with [lib]",
		"[lib]\nuser = ['hunter2']":            `line 2: "user" takes a single value`,
		"[lib]\n\npassword = hunter2":          "line 3: not valid TOML",
		"[lib]\nuser = “hunter2”":              "line 2: not valid TOML",
		"[lib]\nuser = 'a'\nuser = 'hunter2'":  "line 3: key user is already defined",
		"[lib]\n[lib]":                         "line 2: table lib already exists",
		"[a]\nb = " + strings.Repeat("[", 1e6): "line 2: not valid TOML",
	} {
		if _, err := Parse(text); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("[a.b]\n'' = \"\"\"\n\"\"\"\nc.d = 1979-05-27")
	f.Fuzz(func(t *testing.T, text string) {
		profiles, _ := Parse(text)
		previous := 1
		for _, profile := range profiles {
			for _, setting := range profile.Settings {
				if setting.Line <= previous || setting.Line > strings.Count(text, "\n")+1 {
					t.Fatalf("%q gives %+v", text, profiles)
				}
				previous = setting.Line
			}
		}
	})
}

package netrc

import (
	"slices"
	"strings"
	"testing"
)

const sample = `# machine hidden.example.org login no password no
machine lib.example.org login ann password p#ss account x
macdef init
machine macro.example.org login no password no

machine lib.example.org
	login bob
	password "two \"words\"\\"
machine lib.example.org:8443 login port password default
machine open.example.org password "unclosed
machine nameless.example.org password machine
default login anyone password everywhere
`

func TestFind(t *testing.T) {
	for _, c := range []struct{ user, machines, want string }{
		{"", "lib.example.org", "ann p#ss"},
		{"", "LIB.example.org", "ann p#ss"},
		{"bob", "lib.example.org", `bob two "words"\`},
		{"eve", "lib.example.org", " "},
		{"", "lib.example.org:8443 lib.example.org", "port default"},
		{"", "lib.example.org:80 lib.example.org", "ann p#ss"},
		{"eve", "open.example.org", " unclosed"},
		{"eve", "nameless.example.org", " machine"},
		{"", "hidden.example.org macro.example.org other.example.org", " "},
	} {
		login, found := Find(Parse(sample), c.user, strings.Fields(c.machines)...)
		if got := login.User + " " + login.Password; got != c.want || found != (c.want != " ") {
			t.Errorf("%q at %s: got %q, %t; want %q", c.user, c.machines, got, found, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("a\\\n\"")
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)
	f.Fuzz(func(t *testing.T, text string) {
		if logins := Parse(text); len(logins) > strings.Count(text, "machine") {
			t.Errorf("%q gives %q", text, logins)
		}
		got := Parse(`machine m password "` + quote.Replace(text) + `" login u`)
		if !slices.Equal(got, []Login{{"m", "u", text}}) {
			t.Errorf("the password %q reads as %q", text, got)
		}
	})
}

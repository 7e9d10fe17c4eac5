package cli

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/durafs/durafs/remote"
)

func TestLoginSourcesInOrder(t *testing.T) {
	home := emptyHome(t)
	address := &url.URL{Scheme: "https", Host: "lib.example.org:8443"}
	file := saveText(t, filepath.Join(home, "password"), "\xff\xfe\r\x00\n\x00p\x00 \x00w\x00 \x00\r\x00\n\x00x\x00")
	want := func(user, passwordFile string, want login) {
		t.Helper()
		if got, err := findLogin(t.Context(), address, user, passwordFile); got != want || err != nil {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
	want("", "", login{})
	netrc := saveText(t, filepath.Join(home, ".netrc"), "machine lib.example.org\r\nlogin ann password n\r\n")
	want("", "", login{"ann", "n", netrc})
	t.Setenv("DURAFS_USER", "bob")
	t.Setenv("DURAFS_PASSWORD", "e")
	want("", "", login{"bob", "e", "DURAFS_PASSWORD"})
	address.User = url.User("cat")
	want("", "", login{"cat", "e", "DURAFS_PASSWORD"})
	want("dee", file, login{"dee", "p w", file})
}

func TestAnIncompleteLoginIsRefused(t *testing.T) {
	home := emptyHome(t)
	null, err := os.Open(os.DevNull)
	succeed(t, err)
	defer null.Close()
	defer func(stdin *os.File) { os.Stdin = stdin }(os.Stdin)
	os.Stdin = null

	saveText(t, filepath.Join(home, ".netrc"), "default login ann password hunter2")
	blank := saveText(t, filepath.Join(home, "blank"), " \r\n")
	for _, c := range []struct {
		user, file, words string
		code              int
	}{
		{"ann", "", "no password for ann", exitDenied},
		{"", blank, "needs a user", exitUsage},
		{"ann", blank, "is empty", exitUsage},
		{"ann", home + "/none", "no such file", exitUsage},
		{"ann", "/dev/zero", "over the limit", exitUsage},
	} {
		_, err := findLogin(t.Context(), &url.URL{Host: "lib.example.org"}, c.user, c.file)
		wantRefusal(t, err, c.code, c.words)
	}
}

func TestABadAddressIsRefusedWithoutItsPassword(t *testing.T) {
	emptyHome(t)
	for source, words := range map[string]string{
		"https://ann:hunter2@lib.example.org/durastore": "a password is never",
		"ann:hunter2@lib.example.org/durastore":         "a password is never",
		"https://ann:hunter2%@lib.example.org":          "not valid",
		"https://ann:hunter2/x@lib.example.org":         "not valid",
		"ftp://lib.example.org":                         "not valid",
		"https:///durastore":                            "not valid",
	} {
		s := newMountSettings()
		err := s.useSource(source)
		if err == nil {
			_, err = parseAddress(s.url)
		}
		wantRefusal(t, err, exitUsage, words)
	}
}

func TestHeaderFile(t *testing.T) {
	file := saveText(t, filepath.Join(t.TempDir(), "headers"), "\uFEFF# login\r\ncookie: a=b:c \r\n\r\nX-Key:1\r\n")
	header, err := readHeaders(file)
	if diff := cmp.Diff(http.Header{"Cookie": {"a=b:c"}, "X-Key": {"1"}}, header); diff != "" || err != nil {
		t.Error(diff, err)
	}
	for _, line := range []string{"hunter2", "two words: hunter2", "A: hunter2\rB: c"} {
		_, err = readHeaders(saveText(t, file, "\n"+line))
		wantRefusal(t, err, exitUsage, "line 2")
	}
}

func FuzzHeaders(f *testing.F) {
	f.Add("Cookie: a=b\n#c\nD:\x7f")
	f.Fuzz(func(t *testing.T, text string) {
		header, _ := readHeaders(saveText(t, filepath.Join(t.TempDir(), "headers"), text))
		for name, values := range header {
			if strings.ContainsAny(name+strings.Join(values, ""), "\r\n") {
				t.Errorf("%q gives %q", text, header)
			}
		}
	})
}

func TestDetection(t *testing.T) {
	defer func(real map[string]backend) { backends = real }(backends)
	no := errors.New("another kind")
	for _, c := range []struct {
		path    string
		answers [3]error
		asked   string
		want    error
	}{
		{"c", [3]error{nil, nil, nil}, "c", nil},
		{"c", [3]error{no, nil, no}, "cab", nil},
		{"c", [3]error{nil, nil, remote.ErrLogin}, "c", remote.ErrLogin},
		{"", [3]error{remote.ErrDenied, nil, no}, "ab", nil},
		{"", [3]error{remote.ErrLogin, no, no}, "abc", remote.ErrLogin},
		{"", [3]error{remote.ErrUnavailable, nil, nil}, "a", remote.ErrUnavailable},
	} {
		asked := ""
		backends = map[string]backend{}
		for i, name := range []string{"a", "b", "c"} {
			registerBackend(backend{
				name:   name,
				likely: func(address *url.URL) bool { return address.Path == name },
				detect: func(context.Context, remote.Config) (bool, error) {
					asked += name
					if errors.Is(c.answers[i], no) {
						return false, nil
					}
					return c.answers[i] == nil, c.answers[i]
				},
			})
		}
		kind, err := detectKind(t.Context(), &url.URL{Path: c.path}, remote.Config{})
		if asked != c.asked || !errors.Is(err, c.want) || err == nil && kind != asked[len(asked)-1:] {
			t.Errorf("%+v: asked %s, and got %q, %v", c, asked, kind, err)
		}
	}
}

package mount

import (
	"cmp"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// wantRefusal checks for one line that has each of words, and no password.
func wantRefusal(t *testing.T, result rig.Result, password string, words ...string) {
	t.Helper()
	result.Fails(words...)
	if strings.Count(result.Stderr, "\n") != 1 || strings.Contains(result.Stderr, password) {
		t.Errorf("want one line without the password: %v", result)
	}
}

func TestBadAddressOrLogin(t *testing.T) {
	untrusted := httptest.NewUnstartedServer(http.NotFoundHandler())
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	defer untrusted.Close()

	for name, c := range map[string]struct {
		spoil func(*rig.Site)
		words []string
	}{
		"wrong password":        {func(s *rig.Site) { s.Password = "not-the-one" }, []string{"password", "DURAFS_PASSWORD"}},
		"no login":              {func(s *rig.Site) { s.User, s.Password = "", "" }, []string{"DURAFS_USER"}},
		"missing space":         {func(s *rig.Site) { s.URL += "s" }, []string{"archives", "space"}},
		"no repository":         {func(s *rig.Site) { s.Proxy.Inject(faultproxy.Any, faultproxy.HTMLPage) }, []string{"repository", "URL"}},
		"server down":           {func(s *rig.Site) { s.Proxy.Down() }, []string{"127.0.0.1"}},
		"untrusted certificate": {func(s *rig.Site) { s.URL = untrusted.URL + "/durastore" }, []string{"certificate", "--ca-file"}},
		"unknown host": {func(s *rig.Site) {
			// Go's resolver turns down so long a label without asking any server.
			s.URL = "http://" + strings.Repeat("x", 64) + ".invalid/durastore"
			s.Env = []string{"GODEBUG=netdns=go", "NO_PROXY=*", "no_proxy=*"}
		}, []string{"unknown host", "check the URL"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := rig.NewSite(t)
			c.spoil(s)
			refusal, mounted := s.TryStart()
			if mounted || rig.IsMounted(s.Dir) {
				t.Fatal("it mounted")
			}
			wantRefusal(t, refusal, cmp.Or(s.Password, s.Space.Password), c.words...)
		})
	}
}

func TestBadMountPoint(t *testing.T) {
	s := rig.MountedSite(t)
	file := filepath.Join(t.TempDir(), "file")
	rig.WriteFile(t, file, "content")
	for point, word := range map[string]string{file + "-missing": "mkdir", file: "folder", s.Dir: "unmount"} {
		refusal := s.Durafs("mount", "--state-dir", t.TempDir(), s.URL, point)
		wantRefusal(t, refusal, s.Password, point, word)
	}
	rig.WriteFile(t, s.Path("still"), "mounted")
	s.Space.Want("still", []byte("mounted"))
}

func TestMissingFuseDevice(t *testing.T) {
	s := rig.NewSite(t)
	// The empty /dev exists only in the child's own mount namespace.
	const script = `unshare --mount sh -c 'mount -t tmpfs none /dev && exec durafs mount "$@"' - "$1" "$PWD"`
	wantRefusal(t, s.StartShell(script, s.URL).Wait(), s.Password, "/dev/fuse", "modprobe")
}

func TestSecondMountOnOneStateDirectoryIsRefused(t *testing.T) {
	s := rig.MountedSite(t)
	second := rig.New(t, s.Config)
	refusal, mounted := second.TryStart()
	if mounted {
		t.Fatal("it mounted")
	}
	wantRefusal(t, refusal, s.Password, s.StateDir, "--state-dir")
	rig.WriteFile(t, s.Path("still"), "mounted")
	s.WantSettled()
}

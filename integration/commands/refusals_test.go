// Package commands_test uses the command line as people do, from a shell.
package commands_test

import (
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitUnstored    = 4
	exitDenied      = 5
	exitUnreachable = 6
)

// wantOneLine fails the test unless the command ended with code, and with one
// line that has each of words.
func wantOneLine(t *testing.T, result rig.Result, code int, words ...string) {
	t.Helper()
	result.Fails(words...)
	if result.Code != code || strings.Count(result.Stderr, "\n") != 1 || !strings.HasPrefix(result.Stderr, "durafs: ") {
		t.Fatalf("want one line and exit code %d: %v", code, result)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in:\n%s", part, text)
		}
	}
}

func TestMisuseIsOneLine(t *testing.T) {
	for args, words := range map[string]string{
		"mout x":                        `did you mean "mount"?`,
		"mount":                         "usage: durafs mount",
		"mount --writeback x":           `did you mean "--write-back"?`,
		"mount --password=hunter2 x":    `did you mean "--password-file"?`,
		"mount --cache-size lots x":     "write a size",
		"mount --type s3 x":             "write one of",
		"mount https://lib.example.org": "folder to mount on",
		"mount lib x":                   "no profile in",
		"recover lst":                   `did you mean "list"?`,
		"recover retry":                 "or --all",
		"recover --state-dir /no/such":  "no such file",
	} {
		result := rig.Durafs(t, strings.Fields(args)...)
		wantOneLine(t, result, exitUsage, words)
		if strings.Contains(result.Stderr, "hunter2") {
			t.Errorf("the password shows: %v", result)
		}
	}
	wantOneLine(t, rig.Durafs(t, "mount", "--type", "fedora", t.TempDir()), exitUsage, "needs the URL")
	for _, command := range []string{"status", "sync", "unmount", "pin", "unpin"} {
		wantOneLine(t, rig.Durafs(t, command, t.TempDir()), exitFailure, "not in a durafs mount")
	}
}

func TestHelpAndVersion(t *testing.T) {
	wantText(t, rig.Durafs(t, "--version").OK(), "durafs version ")
	wantText(t, rig.Durafs(t).OK(), "Examples:", "mount", "recover")
	wantText(t, rig.Durafs(t, "mount", "--help").OK(), "Examples:", "--cache-size size", "10GiB")
}

func TestABadMountEndsAtOnceWithCauseAndCure(t *testing.T) {
	site := rig.NewSite(t)
	website := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<html><body>Welcome</body></html>")
	}))
	defer website.Close()
	untrusted := httptest.NewUnstartedServer(http.NotFoundHandler())
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	defer untrusted.Close()

	for name, c := range map[string]struct {
		spoil func(m *rig.Mount)
		code  int
		words []string
	}{
		"wrong password": {func(m *rig.Mount) { m.Password = "hunter2" }, exitDenied, []string{"password", "DURAFS_PASSWORD"}},
		"no password":    {func(m *rig.Mount) { m.Password = "" }, exitDenied, []string{"no password", "--password-file"}},
		"no login":       {func(m *rig.Mount) { m.User, m.Password = "", "" }, exitDenied, []string{"DURAFS_USER"}},
		"unknown host": {func(m *rig.Mount) {
			// Go's resolver turns this name down without asking a server.
			m.URL, m.Env = "https://no..such..host/durastore", []string{"GODEBUG=netdns=go", "NO_PROXY=*", "no_proxy=*"}
		}, exitUnreachable, []string{"unknown host", "check the URL"}},
		"untrusted certificate": {func(m *rig.Mount) { m.URL = untrusted.URL + "/durastore" }, exitFailure, []string{"certificate", "--ca-file"}},
		"no repository":         {func(m *rig.Mount) { m.URL = website.URL }, exitFailure, []string{"no repository", "check the URL"}},
		"missing space":         {func(m *rig.Mount) { m.URL += "-absent" }, exitFailure, []string{"space", "-absent"}},
		"missing mount point":   {func(m *rig.Mount) { m.Dir += "/absent" }, exitFailure, []string{"mount point", "mkdir"}},
		"state in the mount":    {func(m *rig.Mount) { m.StateDir = m.Path("state") }, exitUsage, []string{"inside the mount point", "--state-dir"}},
		"port in use": {func(m *rig.Mount) {
			m.Flags = []string{"--metrics-listen", website.Listener.Addr().(*net.TCPAddr).String()}
		}, exitFailure, []string{"in use", "--metrics-listen"}},
	} {
		t.Run(name, func(t *testing.T) {
			m := rig.New(t, rig.Config{URL: site.Space.URL, User: site.User, Password: site.Password})
			c.spoil(m)
			for _, mode := range []string{"--daemon=false", "--daemon"} {
				m.Config = m.With(mode)
				refusal, mounted := m.TryStart()
				if mounted || rig.IsMounted(m.Dir) || strings.Contains(refusal.Stderr, "hunter2") {
					t.Fatalf("mounted, or showed the password: %v", refusal)
				}
				wantOneLine(t, refusal, c.code, c.words...)
			}
		})
	}
}

func TestABusyMountPointOrStateDirectoryIsRefused(t *testing.T) {
	site := rig.MountedSite(t)
	wantOneLine(t, site.Durafs("mount", site.URL, site.Dir), exitFailure, site.Dir, "unmount")

	other := filepath.Join(t.TempDir(), "other")
	rig.Must(t, os.Mkdir(other, 0o755))
	rig.DetachAtEnd(t, other)
	wantOneLine(t, site.Durafs("mount", "--state-dir", site.StateDir, site.URL, other), exitFailure, "in use", "--state-dir")
	site.Sh(`echo still here > note`)
	site.Space.Want("note", []byte("still here\n"))
}

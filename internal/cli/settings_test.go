package cli

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/durafs/durafs/fusefs"
	"github.com/durafs/durafs/remote"
)

// emptyHome keeps a test away from the user's own files and credentials.
func emptyHome(t *testing.T) string {
	home := t.TempDir()
	t.Setenv("HOME", home)
	for _, name := range strings.Fields("XDG_CACHE_HOME XDG_CONFIG_HOME XDG_DATA_HOME XDG_STATE_HOME NETRC DURAFS_USER DURAFS_PASSWORD") {
		t.Setenv(name, "")
	}
	return home
}

func saveText(t *testing.T, path, text string) string {
	t.Helper()
	succeed(t, os.MkdirAll(filepath.Dir(path), 0o700))
	succeed(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantRefusal also checks that the password of these tests does not show.
func wantRefusal(t *testing.T, err error, code int, words string) {
	t.Helper()
	if exitCode(err) != code || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got exit code %d, %v; want %d, %s", exitCode(err), err, code, words)
	}
}

func TestFlagsOutrankOptionsAndOptionsAProfile(t *testing.T) {
	home := emptyHome(t)
	config := filepath.Join(home, ".config/durafs")
	saveText(t, filepath.Join(config, profilesName), "\uFEFF[lib]\r\n"+strings.Join([]string{
		`url = " https://lib.example.org/durastore "`, `user = "ann"`, `timeout = "3s"`, `cache_size = "1GB"`, `umask = 0o027`,
		`write-back = true`, `read-only = true`, `password-file = "lib.password"`, `ca-file = "~/ca.pem"`, `metadata-ttl = 0`,
	}, "\r\n"))
	s := newMountSettings()
	succeed(t, s.flags.Parse([]string{"--timeout", "1s", "--uid", "root"}))
	succeed(t, applyOptions(s.flags, "defaults,ro,timeout=2s,cache_size=32MiB,_netdev,x-systemd.automount,rw,allow_other,gid=7", false))
	succeed(t, s.useSource("lib"))

	want := fusefs.Options{
		StateDir: "state", CacheDir: "cache", CacheSize: 32 << 20, WriteBack: true, AllowOther: true, Timeout: time.Second, MetadataTTL: -1,
		UID: remote.Optional{Set: true}, GID: remote.Optional{Value: 7, Set: true}, Umask: remote.Optional{Value: 0o027, Set: true},
	}
	if diff := cmp.Diff(want, s.fuseOptions(mountDirs{"state", "cache"}, (*slog.Logger)(nil))); diff != "" {
		t.Error(diff)
	}
	got := []string{s.url, s.user, getPath(s.flags, "password-file"), getPath(s.flags, "ca-file")}
	if diff := cmp.Diff([]string{"https://lib.example.org/durastore", "ann", config + "/lib.password", home + "/ca.pem"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestProfileMistakesAreNamed(t *testing.T) {
	for text, words := range map[string]string{
		"[lib]\n\ncach-size = '1GB'":     `line 3: unknown key "cach-size"; did you mean "cache-size"?`,
		"[lib]\nURL = 'https://x'":       `line 2: unknown key "URL"; did you mean "url"?`,
		"[lib]\npassword = 'hunter2'":    "line 2: a password is never",
		"[lib]\ncache-size = '1,5GB'":    `line 2: cache-size cannot be "1,5GB": write a size`,
		"[lib]\ntimeout = 30":            "write a time with its unit",
		"[lib]\nread-only = 'yes'":       "write true or false",
		"[lib]\nuser = 'ann'":            `profile "lib" needs a url`,
		"[libs]\nurl = 'https://x'\n[z]": `did you mean "libs"?`,
		"[lib]\nurl = https://x":         "line 2: not valid TOML",
	} {
		file := saveText(t, filepath.Join(t.TempDir(), "p.toml"), text)
		err := newMountSettings().useProfile("lib", file)
		wantRefusal(t, err, exitUsage, words)
		wantRefusal(t, err, exitUsage, file)
	}
}

func TestOptionMistakesAreNamed(t *testing.T) {
	for list, words := range map[string]string{
		"ro,alow_other":    `unknown option "alow_other"; did you mean "allow_other"?`,
		"nofial":           `did you mean "nofail"?`,
		"password=hunter2": "a password is never",
		"cache_size":       "needs a value",
		"umask=999":        "three octal digits",
		"uid=no-such-user": "name or number of a local user",
		"timeout=0":        "the least is",
		"connections=-1":   "connections cannot be",
		"log_format=xml":   "write one of text, json",
		"remount,ro":       "mount it again",
	} {
		wantRefusal(t, applyOptions(newMountSettings().flags, list, false), exitUsage, words)
	}
}

func TestOptionsOfFstab(t *testing.T) {
	s := newMountSettings()
	succeed(t, applyOptions(s.flags, `user,username=ann,,state_dir="/srv/a,b",unheard_of`, true))
	if s.user != "ann" || getPath(s.flags, "state-dir") != "/srv/a,b" {
		t.Errorf("got user %q and state directory %q", s.user, getPath(s.flags, "state-dir"))
	}
}

func FuzzOptions(f *testing.F) {
	f.Add(`ro,user=ann,state_dir="a,b",x-y=z`)
	f.Add(`=,"`)
	f.Fuzz(func(t *testing.T, list string) {
		if err := applyOptions(newMountSettings().flags, list, false); err != nil && exitCode(err) != exitUsage {
			t.Errorf("%q: %v", list, err)
		}
	})
}

func TestSavedSettingsComeBack(t *testing.T) {
	stateDir := t.TempDir()
	s := newMountSettings()
	succeed(t, s.flags.Parse([]string{"--timeout=7s", "--bwlimit=1MB", "--ca-file=/ca.pem", "--umask=077", "--write-back"}))
	s.url, s.kind, s.user = "https://lib.example.org/durastore", "duracloud", "ann"
	succeed(t, s.save(stateDir, "/mnt/lib"))

	again, err := savedSettings(stateDir)
	succeed(t, err)
	if again.options != s.options || again.url != s.url || again.kind != s.kind || again.user != s.user ||
		getSize(again.flags, "bwlimit") != 1e6 || getPath(again.flags, "ca-file") != "/ca.pem" || getPath(again.flags, "state-dir") != stateDir {
		t.Errorf("got %+v, want %+v", again, s)
	}

	saveText(t, filepath.Join(stateDir, savedName), `{"format": 2}`)
	_, err = savedSettings(stateDir)
	wantRefusal(t, err, exitFailure, "newer durafs")
}

func TestDefaultStateDirectoriesKeepTheirNames(t *testing.T) {
	for location, want := range map[string]string{
		"https://lib.duracloud.org/durastore/maps": "lib.duracloud.org-durastore-maps-5262633b692a",
		"https://h/../../é":                        "h-0e86b6950e01",
	} {
		if got := dirName(location, ""); got != want {
			t.Errorf("%s: got %s, want %s", location, got, want)
		}
	}
}

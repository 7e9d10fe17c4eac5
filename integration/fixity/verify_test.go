// Package fixity tests "durafs verify" and "durafs manifest" on real mounts.
package fixity

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
)

const (
	exitUsage    = 2
	exitDamage   = 3
	exitUnstored = 4
)

// wantVerdicts runs "durafs verify", and compares the files that are not ok.
func wantVerdicts(t *testing.T, m *rig.Mount, code int, want map[string]string, args ...string) {
	t.Helper()
	result := m.Durafs(append([]string{"verify", "--json"}, args...)...)
	var report struct {
		OK    bool
		Files []struct{ Path, Status string }
	}
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil {
		t.Fatal(err, result)
	}
	got := map[string]string{}
	for _, file := range report.Files {
		if file.Status != "ok" {
			got[strings.TrimPrefix(file.Path, m.Dir+"/")] = file.Status
		}
	}
	if result.Code != code || report.OK != (code == 0) || len(report.Files) == 0 || !maps.Equal(got, want) {
		t.Fatalf("want the exit code %d and %v, got %v", code, want, result)
	}
}

func downloadOf(name string) faultproxy.Match {
	return faultproxy.All(rig.Downloads, faultproxy.PathHas(name))
}

func TestVerifyReadsFromTheRepository(t *testing.T) {
	s := rig.MountedSite(t)
	for i, name := range []string{"d/sound", "d/e/rotten", "d/unlucky"} {
		rig.WriteFile(t, s.Path(name), rig.Bytes(uint64(i), 100_000))
	}
	rig.WantErrno(t, rig.Second(rig.GetXattr(s.Path("d/sound"), "user.durafs.fixity")), syscall.ENODATA)
	s.Proxy.Inject(downloadOf("rotten"), faultproxy.FlipReply(500))
	unlucky := s.Proxy.Once(downloadOf("unlucky"), faultproxy.FlipReply(500))
	wantVerdicts(t, s.Mount, exitDamage, map[string]string{"d/e/rotten": "damaged"}, s.Path("d"))
	unlucky.WantHit(t)
	s.Durafs("verify", s.Path("d")).Fails("rotten: damaged", "1 of 3 files")
	wantVerdicts(t, s.Mount, exitDamage, map[string]string{"typo": "missing"}, s.Path("d/sound"), s.Path("typo"))

	s.Remount()
	for name, want := range map[string]string{"d/sound": "Z ok", "d/e/rotten": "Z damaged"} {
		if got, err := rig.GetXattr(s.Path(name), "user.durafs.fixity"); !strings.HasSuffix(got, want) {
			t.Errorf("the fixity of %s is %q, %v", name, got, err)
		}
	}
	s.Proxy.Heal()
	if rows := s.Sh(`durafs verify --csv d`); strings.Count(rows, `,"ok",`) != 3 {
		t.Errorf("the report is\n%s", rows)
	}
}

func TestVerifyResumesAfterCtrlC(t *testing.T) {
	s := rig.NewSite(t)
	s.Seed("file-%d", 10, 1000)
	s.Start()
	gate := s.Proxy.Hold(downloadOf("file-9"))
	run := s.StartShell(`exec durafs verify --csv .`)
	rig.Eventually(t, "nine files are checked", func() bool { return strings.Count(run.Output(), `"ok"`) == 9 })
	run.Signal(syscall.SIGINT)
	run.Wait().Fails("interrupted")
	s.Remount()
	gate.Release()

	s.Proxy.Reset()
	if summary := s.Sh(`durafs verify .`); !strings.Contains(summary, "10 ok (9 from") {
		t.Errorf("the summary is %q", summary)
	}
	s.WantRequests(rig.Downloads, 1, 1)
}

func TestMayIDeleteMyCopy(t *testing.T) {
	s := rig.MountedSite(t, "--write-back")
	tree := mountsuite.SampleTree(t, mountsuite.Target{})
	s.Sh(`rsync -a "$1"/ d/; durafs sync d`, tree)
	s.Proxy.Reset()
	wantVerdicts(t, s.Mount, 0, map[string]string{}, "--against", tree, s.Path("d"))
	s.WantRequests(faultproxy.All(rig.Downloads, faultproxy.Not(faultproxy.PathHas(".dura-manifest"))), 0, 0)

	gate := s.Proxy.Hold(rig.Uploads)
	rig.WriteFile(t, filepath.Join(tree, "late"), "late")
	rig.WriteFile(t, s.Path("d/late"), "late")
	wantVerdicts(t, s.Mount, exitUnstored, map[string]string{"d/late": "queued"}, "--against", tree, s.Path("d"))
	gate.Release()
	s.Sync()

	// The mount still shows both as they were.
	s.Space.Delete("d/run.sh")
	s.Space.Put("d/notes.txt", []byte("NOTES\n"))
	s.Space.Put("d/the\u0301", []byte("tea"))
	rig.WriteFile(t, filepath.Join(tree, "th\u00e9"), "tea")
	wantVerdicts(t, s.Mount, exitDamage, map[string]string{"d/run.sh": "missing", "d/notes.txt": "different", "d/th\u00e9": "unicode-form"},
		"--against", tree, s.Path("d"))

	link := filepath.Join(t.TempDir(), "link")
	rig.Must(t, os.Symlink(s.Path("d"), link))
	for _, local := range []string{s.Path("d"), link, filepath.Dir(s.Dir)} {
		s.Durafs("verify", "--against", local, s.Path("d")).Fails("no local copy")
	}
}

func TestManifestsAgreeWithCoreutils(t *testing.T) {
	s := rig.NewSite(t)
	local := t.TempDir()
	for i, name := range []string{"a", "sub/100% b", "sub/caf\u00e9"} {
		s.Space.Put("d/"+name, rig.Bytes(uint64(i), 1000*i))
		rig.WriteFile(t, filepath.Join(local, name), rig.Bytes(uint64(i), 1000*i))
	}
	s.Start()
	for _, algorithm := range []string{"md5", "sha256"} {
		s.Proxy.Reset()
		s.Sh(`durafs manifest --algorithm "$2" d > "$3/ours"; cd "$1"; "$2sum" -c "$3/ours"
			find . -type f -exec "$2sum" -b {} + > "$3/theirs"
			sed 's/^[0-9a-f]*/\U&/; s,/,\\,g; s/$/\r/' "$3/theirs" | iconv -f UTF-8 -t UTF-16 > "$3/windows"
			for manifest in ours theirs windows; do durafs verify --manifest "$3/$manifest" "$4" | grep '3 ok'; done`,
			local, algorithm, t.TempDir(), s.Path("d"))
		if algorithm == "md5" {
			s.WantRequests(func(r faultproxy.Request) bool { return rig.Downloads(r) && r.Status != http.StatusNotFound }, 0, 0)
		}
	}

	s.Sh(`durafs manifest d > d/own.md5; durafs verify --manifest d/own.md5 | grep '3 ok'`)
	s.Space.Put("d/a", []byte("changed"))
	wantVerdicts(t, s.Mount, exitDamage, map[string]string{"d/a": "different"}, "--manifest", s.Path("d/own.md5"))
	rig.WriteFile(t, filepath.Join(local, "escape"), fmt.Sprintf("%032d  ../d/a\n", 0))
	s.Durafs("verify", "--manifest", filepath.Join(local, "escape"), s.Path("d")).Fails("line 1", "not inside")
}

func TestMisuse(t *testing.T) {
	for _, args := range []string{"verify", "verify --json --csv x", "verify --against= x", "verify --against a x y", "manifest --algorithm crc x"} {
		if result := rig.Durafs(t, strings.Fields(args)...); result.Code != exitUsage {
			t.Errorf("%s: %v", args, result)
		}
	}
	rig.Durafs(t, "verify", t.TempDir()).Fails("not in a durafs mount")
}

// Package bitcache tests real mounts of a stand-in for a Bitcache server.
package bitcache

import (
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/bitcachetest"
)

func download(r faultproxy.Request) bool {
	return r.Method == http.MethodGet && len(path.Base(r.Path)) == len(bitcachetest.ID(nil))
}

func eachForm(t *testing.T, options bitcachetest.Options, test func(*testing.T, *bitcachetest.Server, *rig.Mount)) {
	for _, options.Form = range bitcachetest.Forms {
		t.Run(string(options.Form), func(t *testing.T) {
			server := bitcachetest.Start(t, options)
			test(t, server, rig.New(t, rig.Config{URL: server.URL}))
		})
	}
}

func TestSuite(t *testing.T) {
	rig.Slow(t)
	for _, form := range bitcachetest.Forms {
		t.Run(string(form), func(t *testing.T) {
			mountsuite.Run(t, mountsuite.Target{
				Fresh: func(t *testing.T) rig.Config {
					server := bitcachetest.Start(t, bitcachetest.Options{Form: form, User: "curator", Password: "secret"})
					return rig.Config{URL: server.URL, User: "curator", Password: "secret"}
				},
				NoSymlinks: true, NoXattrs: true, LocalStat: true, LocalNames: true, Download: download,
			})
		})
	}
}

func TestReadingBlobs(t *testing.T) {
	eachForm(t, bitcachetest.Options{}, func(t *testing.T, server *bitcachetest.Server, m *rig.Mount) {
		master := rig.Bytes(1, 5<<20)
		id, hidden, rotten := server.Put(master), server.Put([]byte("hidden")), server.Put(rig.Bytes(2, 1<<20))
		server.Unlist(hidden)
		server.Set(rotten, rig.Bytes(3, 1<<20))
		m.Start()

		rig.WantNames(t, m.Dir, id, rotten)
		rig.WantNames(t, m.Path(".prefix", id[:4]), id)
		rig.WantFile(t, m.Path(hidden), "hidden")
		rig.WantGone(t, m.Path(strings.Repeat("0", len(id))))
		if got := m.Sh(`tail -c 100 "$1"`, id); got != string(master[len(master)-100:]) {
			t.Errorf("the end of the blob is %q", got)
		}
		rig.WantFile(t, m.Path(id), master)
		rig.WantErrno(t, rig.Second(os.ReadFile(m.Path(rotten))), syscall.EIO)
		m.Durafs("verify", m.Dir).Fails(rotten + ": damaged")

		m.Remount()
		server.Requests()
		rig.WantNames(t, m.Dir, id, rotten)
		rig.WantFile(t, m.Path(id), master)
		if requests := server.Requests(); slices.Contains(requests, "GET /"+id) {
			t.Errorf("a cached blob cost %q", requests)
		}
	})
}

func TestWritingBlobs(t *testing.T) {
	for _, without := range [][]string{nil, {http.MethodPut}} {
		eachForm(t, bitcachetest.Options{Without: without}, func(t *testing.T, server *bitcachetest.Server, m *rig.Mount) {
			m.Start()
			scan, synced, local := bitcachetest.ID([]byte("scan")), bitcachetest.ID([]byte("synced")), t.TempDir()
			rig.WriteFile(t, filepath.Join(local, synced), "synced")
			rig.WriteFile(t, filepath.Join(local, "box/scan.tif"), "scan")
			m.Sh(`rsync -rt "$1"/* .; cp box/scan.tif twin.tif`, local)
			rig.WantFile(t, m.Path(scan), "scan")

			m.RemountCold()
			rig.WantNames(t, m.Dir, "box", "twin.tif", scan, synced)
			rig.WantXattr(t, m.Path("box/scan.tif"), "user.durafs.id", scan)
			m.Durafs("verify", "--against", local, m.Dir).OK()
			rig.WantErrno(t, os.Rename(m.Path(scan), m.Path("renamed")), syscall.EPERM)
			m.Sh(`rm -r box "$1"`, synced)
			if _, kept := server.Get(scan); !kept {
				t.Error("removing an alias deleted its blob")
			}
			if _, kept := server.Get(synced); kept {
				t.Error("removing an ID left its blob")
			}

			rig.WantErrno(t, os.WriteFile(m.Path(synced), []byte("other"), 0o644), syscall.EINVAL)
			rig.WantBytes(t, "the kept file", m.KeptBytes(m.Path(synced)), []byte("other"))
			m.RemountAfterKept()
			rig.WantNames(t, m.Dir, "twin.tif", scan)
		})
	}
}

func TestAReadOnlyServerBehindACookie(t *testing.T) {
	options := bitcachetest.Options{
		Without: []string{http.MethodPut, http.MethodPost, http.MethodDelete}, ForbidIndex: true,
		Header: http.Header{"Cookie": {"SESS1=abc"}},
	}
	eachForm(t, options, func(t *testing.T, server *bitcachetest.Server, m *rig.Mount) {
		id := server.Put([]byte("public"))
		refusal, _ := m.TryStart()
		refusal.Fails("403", "--header-file")

		headers := filepath.Join(t.TempDir(), "headers")
		rig.WriteFile(t, headers, "Cookie: SESS1=abc\r\n")
		m.Config = m.With("--header-file", headers)
		m.Start()
		rig.WantFile(t, m.Path(id), "public")
		rig.WantErrno(t, rig.Second(os.ReadDir(m.Dir)), syscall.EACCES)
		rig.WantErrno(t, rig.Second(os.Create(m.Path("new"))), syscall.EROFS)
	})
}

// BenchmarkHugeIndex lists 1,000,000 blobs.
func BenchmarkHugeIndex(b *testing.B) {
	server := bitcachetest.Start(b, bitcachetest.Options{})
	for i := range 1_000_000 {
		server.Put([]byte(strconv.Itoa(i)))
	}
	for name, script := range map[string]string{"ls -f": `ls -f | wc -l`, "ls -l": `ls -lU | wc -l`} {
		b.Run(name, func(b *testing.B) {
			m := rig.Mounted(b, rig.Config{URL: server.URL})
			for b.Loop() {
				if lines := m.Sh(script); !strings.HasPrefix(lines, "100000") {
					b.Fatal(lines)
				}
			}
			b.ReportMetric(float64(m.PeakMemory()>>20), "peak-MiB")
			b.ReportMetric(float64(len(server.Requests())), "requests")
		})
	}
}

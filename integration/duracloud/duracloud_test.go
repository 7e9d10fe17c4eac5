package duracloud

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/internal/durastore/transcript"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
	"github.com/durafs/durafs/remote/storetest"
)

func TestRealServer(t *testing.T) {
	if testing.Short() {
		t.Skip("needs Java")
	}
	real := startServer(t)
	shared := real.newSpace(t, "shared")
	installTools(t)

	// The tools mostly sleep, so they run together, after all else.
	for name, space := range map[string]func(*testing.T) *rig.Space{
		"real": func(t *testing.T) *rig.Space {
			return real.newSpace(t, strings.ToLower(t.Name()[strings.LastIndex(t.Name(), "/")+1:]))
		},
		"embedded": func(t *testing.T) *rig.Space { return rig.Embedded(t) },
	} {
		for direction, test := range map[string]func(*testing.T, *rig.Space){
			"from": testWhatToolsUpload, "to": testWhatToolsRetrieve, "again": testSyncToolFindsNothingToUpload,
		} {
			t.Run("tools-"+direction+"-"+name, func(t *testing.T) {
				t.Parallel()
				test(t, space(t))
			})
		}
	}

	t.Run("wire", func(t *testing.T) { transcript.Check(t, string(real)) })
	t.Run("conformance", func(t *testing.T) {
		storetest.Run(t, storetest.Options{
			New: func(config remote.Config) (remote.Store, error) { return duracloud.New(config, duracloud.Options{}) },
			Fresh: func(*testing.T) (remote.Config, string) {
				return remote.Config{URL: newFolder(shared).URL, User: admin, Password: password}, ""
			},
			Xattrs: []string{"dc.subject", "Title é"},
		})
	})
	t.Run("mount", func(t *testing.T) {
		mountsuite.Run(t, mountsuite.Target{Fresh: func(*testing.T) rig.Config { return newFolder(shared) }})
	})
	t.Run("names", func(t *testing.T) { testStoredNames(t, real.newSpace(t, "names")) })
	t.Run("stores", func(t *testing.T) { testStores(t, real) })
	t.Run("rights", func(t *testing.T) { testRights(t, real) })
}

func TestEmbeddedServer(t *testing.T) {
	embedded := server(durastoretest.Start(t, durastoretest.Options{}).URL)
	t.Run("names", func(t *testing.T) { testStoredNames(t, embedded.newSpace(t, "names")) })
	t.Run("stores", func(t *testing.T) { testStores(t, embedded) })
	t.Run("rights", func(t *testing.T) { testRights(t, embedded) })
}

func testStoredNames(t *testing.T, space *rig.Space) {
	long := strings.Repeat("n", 300)
	ids := []string{"a\x01", "b\uffff", "foo", "foo/bar", long, "tab\t"}
	for _, id := range ids {
		space.Put(id, []byte(id))
	}
	space.Put("marked/", nil)
	m := rig.Mounted(t, space.Config)
	names := rig.Names(t, m.Dir)
	if len(names) != 7 {
		t.Fatalf("%q", names)
	}
	for i, path := range []string{"a\x01", "b\uffff", "foo", "foo?folder/bar", names[5], "tab\t"} {
		rig.WantFile(t, m.Path(path), ids[i])
	}
	rig.WantNames(t, m.Path("marked"))
	for _, name := range []string{"a?", "a\n", "a%2Fb", "a.dura-manifest", "a.dura-chunk-0001"} {
		rig.WantErrno(t, os.WriteFile(m.Path(name), nil, 0o644), syscall.EINVAL)
	}
}

func testStores(t *testing.T, s server) {
	first := s.newSpace(t, "both")
	m := rig.Mounted(t, first.At(string(s)).With("--all-stores", "--chunk-size", "10kB"))
	rig.WantNames(t, m.Dir, "1", "2")
	rig.Must(t, os.Mkdir(m.Path("2/both"), 0o755))
	files := map[string][]byte{"a+b %41": rig.Bytes(1, 100), "reel": rig.Bytes(2, 25_000)}
	for name, data := range files {
		rig.WriteFile(t, m.Path("2/both", name), data)
	}
	first.WantIDs()

	sent := m.Status().Connection.BytesSent
	m.Sh(`cp 2/both/* 1/both/; setfattr -n user.title -v Reel 2/both/reel; mv 2/both/reel 2/both/moved`)
	if more := m.Status().Connection.BytesSent - sent; more > 5000 {
		t.Errorf("cp and mv sent %d bytes", more)
	}
	first.Want("a+b %41", files["a+b %41"])
	first.Want("reel.dura-chunk-0002", files["reel"][20_000:])

	rig.WriteFile(t, m.Path("1/both/reel"), rig.Bytes(3, 15_000))
	first.WantIDs("a+b %41", "reel.dura-chunk-0000", "reel.dura-chunk-0001", "reel.dura-manifest")
	first.Want("reel.dura-chunk-0001", rig.Bytes(3, 15_000)[10_000:])
	rig.WriteFile(t, m.Path("1/both/reel"), "small")
	first.WantIDs("a+b %41", "reel")

	second := rig.Mounted(t, first.With("--store-id", "2"))
	rig.WantNames(t, second.Dir, "a+b %41", "moved")
	rig.WantFile(t, second.Path("moved"), files["reel"])
	second.Sh(`test "$(getfattr --only-values -n user.title moved)" = Reel`)

	rig.WantErrno(t, os.Remove(m.Path("2/both")), syscall.ENOTEMPTY)
	m.Sh(`rm -r 2/both`)
	if slices.Contains(rig.Names(t, m.Path("2")), "both") {
		t.Error("the space is still there")
	}
}

func testRights(t *testing.T, s server) {
	space := s.newSpace(t, "rights")
	space.Put("a", []byte("text"))
	asVisitor := rig.Config{URL: space.URL, User: visitor, Password: password}
	refusal, _ := rig.New(t, asVisitor).TryStart()
	refusal.Fails("may not read", "rights")
	refusal, _ = rig.New(t, asVisitor.At(string(s)+"/typo")).TryStart()
	refusal.Fails("no space", "typo")

	s.send(t, http.MethodPost, "acl/rights", "x-dura-meta-acl-group-public", "READ")
	for _, config := range []rig.Config{{URL: space.URL}, asVisitor} {
		m := rig.Mounted(t, config)
		rig.WantFile(t, m.Path("a"), "text")
		for _, name := range []string{"a", "new"} {
			_, err := os.OpenFile(m.Path(name), os.O_WRONLY|os.O_CREATE, 0o644)
			rig.WantErrno(t, err, syscall.EACCES)
		}
	}

	s.send(t, http.MethodPost, "acl/rights", "x-dura-meta-acl-visitor", "WRITE")
	m := rig.Mounted(t, asVisitor.At(string(s)))
	rig.WantNames(t, m.Dir, "rights")
	rig.WriteFile(t, m.Path("rights/new"), "more")
	space.Want("new", []byte("more"))
	rig.WantErrno(t, os.Mkdir(m.Path("another"), 0o755), syscall.EACCES)
	facts := m.Sh(`for fact in count acl created; do getfattr --only-values -n user.durafs.$fact rights; echo; done`)
	if !strings.HasPrefix(facts, "2\nvisitor=WRITE\n2") {
		t.Errorf("facts:\n%s", facts)
	}
}

// TestColdStore uses the embedded store's imitation: the real server here has no cold storage.
func TestColdStore(t *testing.T) {
	s := durastoretest.Start(t, durastoretest.Options{})
	space := s.Space("vault")
	space.Put(durastoretest.Item{ID: "a", Data: []byte("text")})
	space.Freeze("a")
	m := rig.Mounted(t, rig.Config{URL: s.URL + "/vault", User: admin, Password: password})
	m.Sh(`test "$(stat -c %s *)" = 4`)
	_, err := os.ReadFile(m.Path("a"))
	rig.WantErrno(t, err, syscall.ENOMEDIUM)
	m.WaitLog("cold storage")
	space.Thaw("a")
	rig.WantFile(t, m.Path("a"), "text")
}

func TestDamageIsVisible(t *testing.T) {
	space := rig.Embedded(t)
	m := rig.Mounted(t, space.With("--chunk-size", "10kB"))
	for _, name := range []string{"good", "holed", "cut", "lost"} {
		rig.WriteFile(t, m.Path(name), rig.Bytes(1, 15_000))
	}
	space.Delete("holed.dura-chunk-0001")
	space.Put("cut.dura-manifest", []byte("<dur:chunksMan"))
	space.Delete("lost.dura-manifest")
	m.RemountCold()

	rig.WantNames(t, m.Dir, "cut", "good", "holed")
	rig.WantFile(t, m.Path("good"), rig.Bytes(1, 15_000))
	for name, culprit := range map[string]string{"holed": "holed.dura-chunk-0001", "cut": "cut.dura-manifest"} {
		_, err := os.ReadFile(m.Path(name))
		rig.WantErrno(t, err, syscall.EIO)
		m.WaitLog(culprit)
	}
	m.Sh(`test "$(getfattr --only-values -n user.durafs.orphans .)" = lost`)

	raw := rig.Mounted(t, space.With("--raw-chunks"))
	rig.WantNames(t, raw.Dir, space.IDs()...)
	raw.Sh(`cp good.dura-chunk-0001 holed.dura-chunk-0001`)
	rig.WantFile(t, m.Path("holed"), rig.Bytes(1, 15_000))
}

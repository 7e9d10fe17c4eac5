package duracloud_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

func (s *site) putIDs(ids ...string) {
	for _, id := range ids {
		s.space.Put(item{ID: id, Data: []byte(id)})
	}
}

// shortPages has the server give one ID to a page, which it is free to do.
func shortPages(w http.ResponseWriter, r *http.Request, server http.Handler) {
	if query := r.URL.Query(); query.Has("maxResults") {
		query.Set("maxResults", "1")
		r.URL.RawQuery = query.Encode()
	}
	server.ServeHTTP(w, r)
}

func TestEveryIDHasAName(t *testing.T) {
	s := newSite(t)
	long := strings.Repeat("é", 150)
	s.putIDs("foo", "foo.txt", "foo/bar", "why?", long+"1.tif", long+"2.tif", long+"/in", "full/", "a//b", "a/../c", "/lead", "x%2Fy")
	s.space.Put(item{ID: "marked/"})
	c := s.open(duracloud.Options{})

	names := c.names("")
	shortened := names[len(names)-3:]
	wantList(t, names[:len(names)-3], "?empty/", "a/", "foo", "foo.txt", "foo?folder/", "full/", "marked/", "why??", "x%2Fy")
	wantList(t, c.names("a"), "?empty/", "?dotdot/")
	wantList(t, c.names("full"), "?empty")
	wantList(t, c.names("marked"))

	// Another Store has seen no listing.
	c = s.open(duracloud.Options{})
	for path, id := range map[string]string{
		"foo": "foo", "foo?folder/bar": "foo/bar", "why??": "why?", "full/?empty": "full/",
		shortened[0] + "in": long + "/in", shortened[1]: long + "1.tif", shortened[2]: long + "2.tif",
	} {
		c.wantContent(path, []byte(id))
	}
	for _, path := range []string{"a/?empty/b", "a/?dotdot/c", "?empty/lead", "x%2Fy"} {
		wantError(t, c.statError(path), remote.ErrDamaged, "")
	}
	for _, path := range []string{"marked/?empty", "why?", "a/?empty/other", "?empty/other", "\xff", "foo.txt?folder", "x%2Fz"} {
		wantError(t, c.statError(path), remote.ErrNotFound, "")
	}
	wantError(t, c.RemoveFolder(t.Context(), "full"), remote.ErrNotEmpty, "")
	must(t, c.RemoveFolder(t.Context(), "marked"))
	wantError(t, c.statError("marked"), remote.ErrNotFound, "")
}

func TestUnlistableIDsSpoilNoNeighbour(t *testing.T) {
	s := newSite(t)
	ids := []string{"\x01first", "a", "b", "b\x02\"", "b\x03", "c", "d\uffff", "e"}
	s.putIDs(ids...)
	c := s.open(duracloud.Options{})
	wantList(t, c.names(""), ids...)
	for _, id := range ids {
		c.wantContent(id, []byte(id))
	}
}

// TestRandomTrees draws IDs from parts that sort around "/" and the chunk suffixes.
func TestRandomTrees(t *testing.T) {
	parts := []string{"a", "a", "/a", "/b", "-", ".", ".dura-", ".txt", "0", "\U0010FFFF", " "}
	for seed := range uint64(12) {
		s, draw := newSite(t), rand.New(rand.NewPCG(seed, 0))
		c := s.open(duracloud.Options{ChunkSize: 40})
		want := map[string]bool{}
		for range 14 {
			id := "a"
			for range draw.IntN(4) {
				id += parts[draw.IntN(len(parts))]
			}
			if content := strings.Repeat(id+"|", 1+draw.IntN(2)*20); c.statError(id) != nil && draw.IntN(2) == 0 {
				c.put(at(id), []byte(content))
			} else {
				s.space.Put(item{ID: id, Data: []byte(content)})
			}
			want[id] = true
		}
		if seed%2 == 0 {
			s.setInterceptor(shortPages)
		}
		var walk func(folder string)
		walk = func(folder string) {
			for _, name := range c.names(folder) {
				child := path.Join(folder, name)
				if strings.HasSuffix(name, "/") != (c.stat(child).Kind == remote.Folder) {
					t.Fatalf("seed %d: List and Stat differ on %q", seed, child)
				} else if strings.HasSuffix(name, "/") {
					walk(child)
				} else if id, _, _ := strings.Cut(string(c.content(child)), "|"); want[id] {
					delete(want, id)
				} else {
					t.Fatalf("seed %d: %q is listed twice", seed, id)
				}
			}
		}
		if walk(""); len(want) > 0 {
			t.Fatalf("seed %d: not listed: %v", seed, want)
		}
	}
}

func TestListingJumpsOverSubtrees(t *testing.T) {
	s := newSite(t)
	s.space.Seed(6000, func(i int) item { return item{ID: fmt.Sprintf("d%d/%05d", i/2000, i)} })
	c := s.open(duracloud.Options{})
	wantList(t, s.during(func() { wantList(t, c.names(""), "d0/", "d1/", "d2/") }, ""), slices.Repeat([]string{"LIST"}, 4)...)
	wantList(t, s.during(func() {
		if count := len(c.names("d1")); count != 2000 {
			t.Errorf("%d names", count)
		}
	}, ""), "LIST", "LIST", "LIST")
}

func TestCostOfStat(t *testing.T) {
	s := newSite(t)
	s.putIDs("file", "folder/a", "name10")
	c := s.open(duracloud.Options{})
	for _, step := range []struct {
		path   string
		expect remote.Kind
		want   []string
	}{
		{"missing", remote.Unknown, []string{"LIST"}},
		{"name1", remote.Unknown, []string{"LIST"}},
		{"folder", remote.Unknown, []string{"LIST"}},
		{"file", remote.Unknown, []string{"LIST", "HEAD file"}},
		{"file", remote.File, []string{"HEAD file"}},
	} {
		wantList(t, s.during(func() { _, _ = c.Stat(t.Context(), step.path, step.expect) }, ""), step.want...)
	}
}

func TestA404IsNoProofOfAbsence(t *testing.T) {
	s := newSite(t)
	s.putIDs("a")
	c := s.open(duracloud.Options{})
	for _, request := range []string{"LIST", "HEAD a", "GET a"} {
		s.once(request, refuse(404))
		c.wantContent("a", []byte("a"))
	}
	s.once("DELETE a", refuse(404))
	must(t, c.Remove(t.Context(), c.stat("a")))
	wantList(t, s.space.IDs())
}

func TestWrongPagesAreNotBelieved(t *testing.T) {
	s := newSite(t)
	s.putIDs("d/a", "d/b")
	c := s.open(duracloud.Options{})
	for _, page := range []string{
		"", "<html>Log in</html>", "<space><item>d/a</item>", "<space><item>d/b</item><item>d/a</item></space>", "<space><item>e</item></space>",
	} {
		s.once("LIST", func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { fmt.Fprint(w, page) })
		wantList(t, c.names("d"), "a", "b")
	}
}

func TestAWebPageWithAnETagIsNoItem(t *testing.T) {
	s := newSite(t)
	s.putIDs("a")
	c := s.open(duracloud.Options{})
	for _, request := range []string{"HEAD a", "GET a"} {
		for _, tag := range []string{"5f-abc", sum([]byte("<html>"))} {
			s.once(request, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
				w.Header().Set("ETag", `"`+tag+`"`)
				fmt.Fprint(w, "<html>")
			})
			c.wantContent("a", []byte("a"))
		}
	}
}

func TestMarkers(t *testing.T) {
	s := newSite(t)
	c := s.open(duracloud.Options{})
	for _, folder := range []string{"a", "a/b", "a", "c"} {
		_, err := c.MakeFolder(t.Context(), folder)
		must(t, err)
	}
	wantList(t, s.space.IDs(), "a/b/.durafs-folder", "c/.durafs-folder")
	wantList(t, c.names("a/b"))

	s.open(duracloud.Options{}).put(at("a/b/deep/file"), []byte("x"))
	must(t, c.RemoveFolder(t.Context(), "c"))
	wantList(t, s.space.IDs(), "a/b/deep/file")

	s.putIDs("d/.durafs-folder")
	wantError(t, c.RemoveFolder(t.Context(), "d"), remote.ErrNotEmpty, "")
}

package duracloud_test

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

// justNow is a look that stays fresh however slow the test is.
func justNow() time.Time { return time.Now().Add(time.Hour) }

func TestCostOfPut(t *testing.T) {
	s := newSite(t)
	s.putIDs("d/other")
	c := s.open(duracloud.Options{})
	c.stat("d")
	var file remote.Entry
	wantList(t, s.during(func() {
		must(t, c.Check(t.Context(), remote.Plan{Path: "d/a", Kind: remote.File}))
		file = c.put(remote.Target{Path: "d/a", Looked: justNow(), Attributes: xattrs("a", "1")}, []byte("one"))
	}, ""), "PUT d/a")
	wantList(t, s.during(func() {
		c.put(remote.Target{Path: "d/a", Base: &file, Looked: justNow(), Attributes: xattrs("a", "2")}, []byte("two"))
	}, ""), "PUT d/a")
	wantList(t, s.during(func() { c.put(at("d/b"), []byte("x")) }, writes...), "PUT d/b")
}

func TestOverwriteInheritsNothing(t *testing.T) {
	large := strings.Repeat("x", 1500)
	for name, values := range map[string][2]string{"small": {"1", "2"}, "too large together": {large, large}} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.space.Put(item{ID: "a", Data: []byte("old"), Type: "image/x-odd", Properties: map[string]string{"old": values[0]}})
			c := s.open(duracloud.Options{})
			to := over(c.stat("a"))
			to.Attributes = xattrs("new", values[1])

			s.once("PUT", refuse(507))
			_, err := c.tryPut(to, []byte("new"))
			wantError(t, err, remote.ErrNoSpace, "")
			if got := c.stat("a"); !got.Attributes.Equal(xattrs("old", values[0])) || got.Version != to.Base.Version {
				t.Errorf("after a refused upload: %+v", got)
			}

			c.put(to, []byte("new"))
			if got := c.stat("a"); !got.Attributes.Equal(to.Attributes) || got.MediaType != "image/x-odd" {
				t.Errorf("%+v", got)
			}
		})
	}
}

func TestAllThatCheckAllowsCanBeStored(t *testing.T) {
	s := newSite(t)
	c := s.open(duracloud.Options{})
	file := c.put(at("a"), []byte("first"))
	attributes := remote.Attributes{Modified: time.Now(), Xattrs: map[string]string{}}
	for i := 0; ; i++ {
		more := maps.Clone(attributes.Xattrs)
		more[fmt.Sprint("n", i)] = "%/%/%/%/%/"
		err := c.Check(t.Context(), remote.Plan{Path: "a", Kind: remote.File, Base: &file, Attributes: remote.Attributes{Xattrs: more}})
		if err != nil {
			wantError(t, err, remote.ErrAttributesTooLarge, "2 KB")
			break
		}
		attributes.Xattrs = more
	}
	for _, content := range []string{"second", "third"} {
		file = c.put(remote.Target{Path: "a", Base: &file, Attributes: attributes}, []byte(content))
	}
	if got := c.stat("a").Attributes; !got.Equal(attributes) || len(got.Xattrs) < 30 {
		t.Errorf("%+v", got)
	}
}

func TestRefusals(t *testing.T) {
	s := newSite(t)
	c := s.openAt("", durastoretest.Admin, duracloud.Options{ChunkSize: 1000})
	check := func(plan remote.Plan, want error) {
		t.Helper()
		wantError(t, c.Check(t.Context(), plan), want, "")
	}
	for _, name := range []string{
		"a?", "a??", "a?folder", `a\b`, "a\nb", "\x01", "\xff", "\uffff", "\u2028", "a%2fb", "a%5Cb", "?empty/a",
		"a.dura-manifest", "a.dura-chunk-1", ".durafs-folder",
	} {
		check(remote.Plan{Path: "maps/" + name, Kind: remote.File}, remote.ErrInvalid)
	}
	for _, name := range []string{"ab", "Maps", "a--b", "abc.", "abc.1", "1abc", "stores", "init", strings.Repeat("a", 43)} {
		check(remote.Plan{Path: name, Kind: remote.Folder}, remote.ErrInvalid)
	}
	deep := "maps/" + strings.Repeat(strings.Repeat("a", 250)+"/", 4) + "abc"
	must(t, c.Check(t.Context(), remote.Plan{Path: deep, Kind: remote.File, Size: 1000}))
	check(remote.Plan{Path: deep, Kind: remote.File, Size: 1001}, remote.ErrNameTooLong)
	check(remote.Plan{Path: deep, Kind: remote.Folder}, remote.ErrNameTooLong)
	check(remote.Plan{Path: "file", Kind: remote.File}, remote.ErrRefused)
	check(remote.Plan{Path: "maps/a", Kind: remote.File, Size: 10_000_001}, remote.ErrTooLarge)
	check(remote.Plan{Path: "maps/a", Kind: remote.File, Attributes: xattrs("mime_type", "tiff")}, remote.ErrInvalid)
	check(remote.Plan{Path: "maps/a", Kind: remote.File, Attributes: remote.Attributes{LinkTarget: strings.Repeat("a", 2000)}}, remote.ErrNameTooLong)
	check(remote.Plan{Path: "maps/a", Kind: remote.Folder, Attributes: xattrs("a", "b")}, errors.ErrUnsupported)
}

func TestLostReplyDoesNotUndoAnotherWriter(t *testing.T) {
	s := newSite(t)
	c := s.open(duracloud.Options{})
	overtaken := func(_ http.ResponseWriter, r *http.Request, server http.Handler) {
		server.ServeHTTP(httptest.NewRecorder(), r)
		s.space.Put(item{ID: "a", Data: []byte(r.Method)})
		panic(http.ErrAbortHandler)
	}
	s.once("PUT", overtaken)
	_, err := c.tryPut(at("a"), []byte("ours"))
	wantError(t, err, remote.ErrChanged, "")

	s.once("DELETE", overtaken)
	must(t, c.Remove(t.Context(), c.stat("a")))
	c.wantContent("a", []byte("DELETE"))
}

// slowStart is content whose first read takes as long as a look stays fresh.
type slowStart struct {
	*strings.Reader
	meanwhile func()
}

func (s slowStart) ReadAt(p []byte, offset int64) (int, error) {
	if offset == 0 {
		s.meanwhile()
		time.Sleep(time.Second)
	}
	return s.Reader.ReadAt(p, offset)
}

func TestLongUploadLooksAgainBeforeItEnds(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.open(duracloud.Options{})
	ours := strings.Repeat("x", 1<<20)
	_, err := c.Put(t.Context(), at("a"), remote.Content{
		ReaderAt: slowStart{strings.NewReader(ours), func() { s.putIDs("a") }},
		Size:     int64(len(ours)), Digests: remote.Digests{{Algorithm: remote.MD5, Hex: sum([]byte(ours))}},
	})
	wantError(t, err, remote.ErrChanged, "")
	c.wantContent("a", []byte("a"))
}

func TestReadOfAnItemThatShrank(t *testing.T) {
	s := newSite(t)
	c := s.open(duracloud.Options{})
	file := c.put(at("a"), random(1, 1000))
	s.putIDs("a")
	_, err := c.read(file, 900, 100)
	wantError(t, err, remote.ErrChanged, "")
}

func TestMediaTypes(t *testing.T) {
	s := newSite(t)
	c := s.open(duracloud.Options{ChunkSize: 100})
	for _, size := range []int{10, 250} {
		name := fmt.Sprint(size)
		wantType := func(path, want string, listed bool) {
			t.Helper()
			got := c.stat(path)
			if _, has := got.Attributes.Xattrs["mime_type"]; got.MediaType != want || has != listed {
				t.Errorf("%s has type %s, and xattrs %v", path, got.MediaType, got.Attributes.Xattrs)
			}
		}
		_, err := c.copy(c.put(at(name+".part"), random(1, size)), name+".tif")
		must(t, err)
		wantType(name+".tif", "image/tiff", false)

		file, err := c.SetAttributes(t.Context(), c.stat(name+".tif"), xattrs("mime_type", "image/x-raw"))
		must(t, err)
		wantType(file.Path, "image/x-raw", true)

		_, err = c.SetAttributes(t.Context(), file, remote.Attributes{})
		must(t, err)
		wantType(file.Path, "image/tiff", false)
	}
}

func TestSyncToolZone(t *testing.T) {
	s := newSite(t)
	s.space.Put(item{ID: "a", Properties: map[string]string{"content-file-modified": "2023-11-14T22:13:47.047"}})
	c := s.open(duracloud.Options{SyncToolZone: time.FixedZone("", -6*3600)})
	want := time.Date(2023, 11, 15, 4, 13, 47, 0, time.UTC)
	if got := c.stat("a").Attributes; !got.Equal(remote.Attributes{Modified: want}) {
		t.Errorf("%+v", got)
	}
	c.put(remote.Target{Path: "b", Attributes: remote.Attributes{Modified: want.Add(time.Second + 5)}}, nil)
	if got := s.space.Get("b").Properties["content-file-modified"]; got != "2023-11-14T22:13:48.048" {
		t.Errorf("the Sync Tool's time is %q", got)
	}
}

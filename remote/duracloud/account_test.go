package duracloud_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

const admin, visitor = durastoretest.Admin, durastoretest.Visitor

func TestConnectSaysWhatIsWrong(t *testing.T) {
	s := newSite(t)
	s.putIDs("file")
	wrong := s.config("", admin)
	wrong.Password = "wrong"
	page := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("<html>")) }))
	defer page.Close()
	bare := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(404) }))
	defer bare.Close()

	for _, c := range []struct {
		config  remote.Config
		options duracloud.Options
		kind    error
		words   string
	}{
		{config: wrong, kind: remote.ErrLogin, words: "DURAFS_PASSWORD"},
		{config: s.config("", ""), kind: remote.ErrLogin, words: "no space is public"},
		{config: s.config("/maps", ""), kind: remote.ErrLogin, words: "wants a login"},
		{config: s.config("/typo", admin), kind: remote.ErrNotFound, words: `no space "typo"`},
		{config: s.config("/typo", visitor), kind: remote.ErrNotFound, words: `no space "typo"`},
		{config: s.config("/maps", visitor), kind: remote.ErrDenied, words: "may not read"},
		{config: s.config("/maps/file", admin), words: "is a file"},
		{config: s.config("/maps/../x", admin), words: `".."`},
		{config: s.config("/spaces", admin), words: "no space"},
		{config: s.config("?storeID=9", admin), words: `one of "1", "2"`},
		{config: s.config("", admin), options: duracloud.Options{StoreID: "1", AllStores: true}, words: "not both"},
		{config: s.config("", admin), options: duracloud.Options{ChunkSize: 6 << 30}, words: "5GiB"},
		{config: remote.Config{URL: page.URL}, words: "is no DuraCloud server"},
		{config: remote.Config{URL: bare.URL + "/durastore/maps"}, words: "is no DuraCloud server"},
	} {
		store, err := duracloud.New(c.config, c.options)
		if err == nil {
			err = store.Connect(t.Context())
			store.Close()
		}
		wantError(t, err, c.kind, c.words)
	}
	for url, want := range map[string]bool{
		wrong.URL: true, wrong.URL + "/maps/a/": true, strings.TrimSuffix(wrong.URL, "/durastore"): true, page.URL: false, bare.URL: false,
	} {
		if got, err := duracloud.Detect(t.Context(), remote.Config{URL: url}); got != want || err != nil {
			t.Errorf("Detect(%s) = %v, %v", url, got, err)
		}
	}
}

func TestSpaces(t *testing.T) {
	s := newSite(t)
	c := s.openAt("", admin, duracloud.Options{})
	_, err := c.MakeFolder(t.Context(), "photos")
	must(t, err)
	_, err = c.MakeFolder(t.Context(), "maps")
	wantError(t, err, remote.ErrExists, "")
	wantList(t, c.names(""), "maps/", "photos/")

	s.putIDs("a", "b")
	s.space.SetACL(map[string]string{"visitor": "WRITE", "group-public": "READ"})
	facts := c.fact("maps", "durafs.count") + " " + c.fact("maps", "durafs.acl") + " " + c.fact("maps", "durafs.created")
	if !strings.HasPrefix(facts, "2 group-public=READ,visitor=WRITE 2") {
		t.Errorf("facts: %s", facts)
	}

	wantList(t, s.during(func() {
		wantError(t, c.RemoveFolder(t.Context(), "maps"), remote.ErrNotEmpty, "")
		wantError(t, c.Remove(t.Context(), remote.Entry{Path: "maps", Kind: remote.File}), remote.ErrRefused, "")
		must(t, c.Remove(t.Context(), remote.Entry{Path: "maps/?empty", Kind: remote.File}))
	}, writes...))
	must(t, c.RemoveFolder(t.Context(), "photos"))
	wantError(t, c.statError("photos"), remote.ErrNotFound, "")
}

func TestSpaceThatGainsContentIsNotDeletedByARetry(t *testing.T) {
	s := newSite(t)
	s.once("DELETE", func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		s.putIDs("a")
		w.WriteHeader(503)
	})
	wantError(t, s.openAt("", admin, duracloud.Options{}).RemoveFolder(t.Context(), "maps"), remote.ErrNotEmpty, "")
	wantList(t, s.space.IDs(), "a")
}

func TestRights(t *testing.T) {
	s := newSite(t)
	s.putIDs("a")
	s.space.SetACL(map[string]string{"group-public": "READ"})
	// Some accounts hide these lists from all but their admins.
	s.setInterceptor(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/stores") || strings.HasSuffix(r.URL.Path, "/spaces") {
			w.WriteHeader(403)
			return
		}
		server.ServeHTTP(w, r)
	})
	create := func(c client, path string) error {
		return c.Check(t.Context(), remote.Plan{Path: path, Kind: remote.File})
	}
	for _, user := range []string{"", visitor} {
		c := s.openAt("/maps", user, duracloud.Options{StoreID: "1"})
		c.wantContent("a", []byte("a"))
		wantError(t, create(c, "b"), remote.ErrDenied, "may not write")
	}
	s.space.SetACL(map[string]string{"visitor": "WRITE"})
	for _, throughGroup := range []bool{false, true} {
		c := s.openAt("/maps", visitor, duracloud.Options{})
		if throughGroup {
			s.once("HEAD /durastore/acl", func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
				w.Header().Set("x-dura-meta-acl-group-staff", "WRITE")
			})
		}
		must(t, create(c, "b"))
		wantError(t, create(c, "old-maps"), remote.ErrDenied, "ends in its space's name")
	}
	wantList(t, s.space.IDs(), "a")
}

func TestSnapshotLock(t *testing.T) {
	s := newSite(t)
	s.setInterceptor(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if w.Header().Set("x-dura-meta-snapshot-id", "1"); r.Method == http.MethodPost {
			w.WriteHeader(403)
			return
		}
		server.ServeHTTP(w, r)
	})
	wantError(t, s.open(duracloud.Options{}).Check(t.Context(), remote.Plan{Path: "a", Kind: remote.File}), remote.ErrDenied, "snapshot")
}

func TestCopyBetweenStores(t *testing.T) {
	s := newSite(t)
	second := s.server.SpaceIn(durastoretest.Secondary, "maps")
	c := s.openAt("", admin, duracloud.Options{AllStores: true, ChunkSize: 1000})
	wantList(t, c.names(""), "1/", "2/", "3/")
	wantList(t, s.openAt("/maps", admin, duracloud.Options{AllStores: true}).names(""), "1/", "2/")
	if provider := c.fact("3", "durafs.provider"); provider != "AMAZON_GLACIER" {
		t.Errorf("store 3 is %s", provider)
	}
	s.putIDs("a+%41")
	for name, size := range map[string]int{"a+%41": 10, "v": 1500} {
		file := c.put(remote.Target{Path: "2/maps/" + name, Attributes: xattrs("title", name)}, random(1, size))
		for _, to := range []string{"1/maps/copy-" + name, "2/maps/copy-" + name} {
			_, err := c.copy(file, to)
			must(t, err)
			if c.wantContent(to, random(1, size)); !c.stat(to).Attributes.Equal(file.Attributes) {
				t.Errorf("%+v", c.stat(to))
			}
		}
	}
	if ids := second.IDs(); len(ids) != 8 {
		t.Errorf("the second store holds %q", ids)
	}
}

func TestColdContent(t *testing.T) {
	s := newSite(t)
	cold := s.server.SpaceIn(durastoretest.Cold, "maps")
	c := s.open(duracloud.Options{StoreID: durastoretest.Cold, ChunkSize: 1000})
	sizes := map[string]int{"plain": 10, "chunked": 2500}
	for name, size := range sizes {
		c.put(at(name), random(1, size))
	}
	wantList(t, c.names(""), "plain", "chunked")
	for name, size := range sizes {
		file := c.stat(name)
		if file.Size != int64(size) {
			t.Errorf("%+v", file)
		}
		_, err := c.read(file, 0, 1)
		wantError(t, err, remote.ErrCold, "restored")
		_, err = c.copy(file, "copy")
		wantError(t, err, remote.ErrCold, "")
		_, err = c.SetAttributes(t.Context(), file, xattrs("a", "b"))
		wantError(t, err, remote.ErrCold, "")
		must(t, c.Remove(t.Context(), file))
	}
	wantList(t, cold.IDs())
}

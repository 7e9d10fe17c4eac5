package duracloud_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

func TestARefusedChangeLooksAgainBeforeItsRepeat(t *testing.T) {
	s := newSite(t)
	c := s.openAt("", admin, duracloud.Options{})
	busyWhileWritten := func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		s.space.Put(item{ID: "a", Data: []byte(summary(r))})
		w.WriteHeader(429)
	}
	s.once("DELETE", busyWhileWritten)
	wantError(t, c.RemoveFolder(t.Context(), "maps"), remote.ErrNotEmpty, "")
	s.once("DELETE", busyWhileWritten)
	wantError(t, c.Remove(t.Context(), c.stat("maps/a")), remote.ErrChanged, "")
	s.once("POST", busyWhileWritten)
	_, err := c.SetAttributes(t.Context(), c.stat("maps/a"), xattrs("a", "b"))
	wantError(t, err, remote.ErrChanged, "")
}

func TestEntriesOfOneContentIDDiffer(t *testing.T) {
	s := newSite(t)
	s.server.Space("other")
	s.server.SpaceIn("2", "maps")
	c := s.openAt("", admin, duracloud.Options{AllStores: true})
	ids := map[string]bool{}
	for _, path := range []string{"1/maps/a", "1/other/a", "2/maps/a"} {
		ids[c.put(at(path), nil).ID] = true
	}
	if len(ids) != 3 {
		t.Errorf("IDs: %v", ids)
	}
}

func TestPropertiesSetMeanwhileSurvive(t *testing.T) {
	for _, size := range []int{10, 1500} {
		s := newSite(t)
		c := s.open(smallChunks)
		seen := c.put(at("a"), random(1, size))
		_, err := s.open(smallChunks).SetAttributes(t.Context(), seen, xattrs("theirs", "1"))
		must(t, err)

		to := remote.Target{Path: "b", Attributes: remote.Attributes{Modified: time.Now()}}
		_, err = c.Store.(remote.Copier).Copy(t.Context(), seen, to)
		must(t, err)
		c.put(over(seen), random(2, size))
		for _, path := range []string{"a", "b"} {
			if got := c.stat(path).Attributes.Xattrs; got["theirs"] != "1" {
				t.Errorf("%s of %d bytes has %v", path, size, got)
			}
		}
	}
}

func TestRemoveSparesANewerChunkedVersion(t *testing.T) {
	s := newSite(t)
	c, other := s.open(smallChunks), s.open(smallChunks)
	old := c.put(at("v"), random(1, 1500))
	s.once("HEAD v.dura-manifest", after(func() {
		if _, err := other.tryPut(over(old), random(2, 1500)); err != nil {
			t.Error(err)
		}
	}))
	wantError(t, c.Remove(t.Context(), old), remote.ErrChanged, "")
	c.wantContent("v", random(2, 1500))
}

func TestACopyThroughTheMountKeepsTypeAndUnlistedProperties(t *testing.T) {
	s := newSite(t)
	s.space.Put(item{ID: "a", Data: []byte("x"), Type: `text/xml; charset="utf-8"`, Properties: map[string]string{"durafs-later": "1"}})
	c := s.open(duracloud.Options{})
	s.once("HEAD a", func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		reply := httptest.NewRecorder()
		server.ServeHTTP(reply, r)
		reply.Header()["Content-MD5"] = []string{sum(nil) + "-2"}
		replay(w, reply)
	})
	_, err := c.copy(c.stat("a"), "b")
	wantError(t, err, errors.ErrUnsupported, "")
	c.put(at("b"), []byte("x"))
	if got := c.stat("b"); got.MediaType != "text/xml; charset=utf-8" || got.Facts["durafs-later"] != "1" {
		t.Errorf("%+v", got)
	}
}

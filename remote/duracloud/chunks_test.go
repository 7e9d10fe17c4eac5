package duracloud_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

var smallChunks = duracloud.Options{ChunkSize: 1000}

// itemsOf lists what a file of that size is stored as.
func itemsOf(id string, size int) (ids []string) {
	if size <= 1000 {
		return []string{id}
	}
	for i := 0; i*1000 < size; i++ {
		ids = append(ids, fmt.Sprintf("%s.dura-chunk-%04d", id, i))
	}
	return append(ids, id+".dura-manifest")
}

func TestChunkedFileIsOneFile(t *testing.T) {
	s := newSite(t)
	c := s.open(smallChunks)
	data := random(1, 2500)
	c.put(remote.Target{Path: "v", Attributes: xattrs("title", "Reel 1")}, data)

	c = s.open(duracloud.Options{})
	wantList(t, c.names(""), "v")
	file := c.stat("v")
	if file.Size != 2500 || file.Digests.Get(remote.MD5) != sum(data) || file.Attributes.Xattrs["title"] != "Reel 1" || c.fact("v", "durafs.chunks") != "3" {
		t.Errorf("%+v", file)
	}
	for _, part := range [][2]int64{{0, 2500}, {999, 1001}, {1000, 2000}, {2499, 2500}, {500, 2100}} {
		if got, err := c.read(file, part[0], part[1]-part[0]); !bytes.Equal(got, data[part[0]:part[1]]) {
			t.Errorf("bytes %v: %v", part, err)
		}
	}
	wantError(t, c.statError("v.dura-manifest"), remote.ErrNotFound, "")
	wantList(t, s.open(duracloud.Options{RawChunks: true}).names(""), itemsOf("v", 2500)...)

	wantList(t, s.during(func() {
		_, err := c.copy(file, "w")
		must(t, err)
	}, "PUT", "GET v.dura-chunk"), "PUT w.dura-manifest")
	must(t, c.Remove(t.Context(), file))
	wantList(t, s.space.IDs(), itemsOf("w", 2500)...)
	c.wantContent("w", data)
}

func TestAReaderFollowsChunksToTheirUsualIDs(t *testing.T) {
	s := newSite(t)
	writer, reader := s.open(smallChunks), s.open(smallChunks)
	old := writer.put(at("v"), random(1, 2500))
	reader.stat("v")
	early := make(chan remote.Entry, 1)
	late := s.open(smallChunks)
	s.once("COPY", after(func() {
		entry, _ := late.Stat(t.Context(), "v", remote.Unknown)
		early <- entry
	}))
	writer.put(over(old), random(2, 2500))
	if got, err := late.read(<-early, 0, 2500); !bytes.Equal(got, random(2, 2500)) {
		t.Error(err)
	}
	_, err := reader.read(old, 1200, 10)
	wantError(t, err, remote.ErrChanged, "")
}

func TestDamagedChunks(t *testing.T) {
	const id = "v.dura-chunk-0001"
	data := random(1, 2500)
	for name, damage := range map[string]func(*site){
		"missing": func(s *site) { s.space.Remove(id) },
		"wrong":   func(s *site) { s.space.Put(item{ID: id, Data: random(2, 1000)}) },
		"short":   func(s *site) { s.space.Put(item{ID: id, Data: data[1000:1100]}) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c := s.open(smallChunks)
			file := c.put(at("v"), data)
			damage(s)
			_, err := c.read(file, 1500, 10)
			wantError(t, err, remote.ErrDamaged, id)
			s.wantLog(id)
			_, err = c.copy(file, "w")
			wantError(t, err, remote.ErrDamaged, id)
			wantError(t, c.statError("w"), remote.ErrNotFound, "")
			wantError(t, c.Store.(interface {
				Confirm(context.Context, remote.Entry) error
			}).Confirm(t.Context(), file), remote.ErrDamaged, id)
			if got, err := c.read(file, 2000, 500); !bytes.Equal(got, data[2000:]) {
				t.Errorf("the last chunk: %v", err)
			}
			c.put(over(file), data)
			c.wantContent("v", data)
		})
	}
}

func TestAWholeChunkIsHashed(t *testing.T) {
	s := newSite(t)
	c := s.open(smallChunks)
	file := c.put(at("v"), random(1, 2500))
	s.once("GET v.dura-chunk-0001", func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		reply := httptest.NewRecorder()
		server.ServeHTTP(reply, r)
		reply.Body.Bytes()[7]++
		replay(w, reply)
	})
	_, err := c.read(file, 0, 2500)
	wantError(t, err, remote.ErrDamaged, "v.dura-chunk-0001")
}

func TestChunksWithoutRecordedMD5(t *testing.T) {
	s := newSite(t)
	c := s.open(smallChunks)
	c.put(at("v"), random(1, 2500))
	manifest := s.space.Get("v.dura-manifest")
	manifest.Data = regexp.MustCompile(`\w{32}(</md5></chunk>)`).ReplaceAll(manifest.Data, []byte("MD5-not-preserved$1"))
	s.space.Put(manifest)
	file := c.stat("v")
	_, err := c.copy(file, "w")
	must(t, err)
	c.wantContent("w", random(1, 2500))
	c.wantContent("v", random(1, 2500))

	s.space.Put(item{ID: "v.dura-chunk-0001", Data: random(2, 1000)})
	_, err = c.read(file, 1500, 10)
	wantError(t, err, remote.ErrDamaged, "v.dura-chunk-0001")
}

func TestABadManifestAffectsOneName(t *testing.T) {
	s := newSite(t)
	c := s.open(smallChunks)
	c.put(at("good"), random(1, 1500))
	good := s.space.Get("good.dura-manifest").Data
	bad := map[string][]byte{"cut": good[:100], "empty": nil, "foreign": good, "huge": slices.Repeat([]byte(" "), 17<<20), "text": []byte("notes")}
	for name, data := range bad {
		s.space.Put(item{ID: name + ".dura-manifest", Data: data})
		wantError(t, c.statError(name), remote.ErrDamaged, "manifest")
		s.wantLog("id=" + name + ".dura-manifest")
	}
	wantList(t, c.names(""), strings.Fields("cut empty foreign good huge text")...)
	c.wantContent("good", random(1, 1500))
}

func TestPlainItemHidesChunkedFileUntilOverwritten(t *testing.T) {
	s := newSite(t)
	c := s.open(smallChunks)
	c.put(at("v"), random(1, 1500))
	s.putIDs("v")
	wantList(t, c.names(""), "v")
	c.wantContent("v", []byte("v"))
	c.put(over(c.stat("v")), []byte("new"))
	wantList(t, s.space.IDs(), "v")
}

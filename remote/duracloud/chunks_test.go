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
	"sync"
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

// TestAFileIsWholeAtEveryMoment reads it after each change that an overwrite makes.
func TestAFileIsWholeAtEveryMoment(t *testing.T) {
	s := newSite(t)
	writer, reader := s.open(smallChunks), s.open(smallChunks)
	before := random(0, 1000)
	file := writer.put(at("v"), before)
	for seed, size := range []int{3500, 3500, 1001, 4000, 10} {
		next := random(byte(seed+1), size)
		var oneAtATime sync.Mutex
		s.setInterceptor(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if r.Method == "GET" || r.Method == "HEAD" {
				server.ServeHTTP(w, r)
				return
			}
			reply := httptest.NewRecorder()
			oneAtATime.Lock()
			defer oneAtATime.Unlock()
			server.ServeHTTP(reply, r)
			seen, err := reader.Stat(t.Context(), "v", remote.Unknown)
			if got, fault := reader.read(seen, 0, seen.Size); !bytes.Equal(got, before) && !bytes.Equal(got, next) {
				t.Errorf("after %s the file is neither version: %v, %v", summary(r), err, fault)
			}
			replay(w, reply)
		})
		file = writer.put(over(file), next)
		wantList(t, s.space.IDs(), itemsOf("v", size)...)
		reader.wantContent("v", next)
		before = next
	}
}

func replay(w http.ResponseWriter, reply *httptest.ResponseRecorder) {
	for name, values := range reply.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(reply.Code)
	w.Write(reply.Body.Bytes())
}

// atWrite applies fault to write number n, and to all after it if it lasts.
// It returns whether there was such a write.
func (s *site) atWrite(n int, lasts bool, fault interceptor) (hit func() bool) {
	var mu sync.Mutex
	count := 0
	s.setInterceptor(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		faulty := false
		if r.Method != "GET" && r.Method != "HEAD" {
			mu.Lock()
			faulty = count == n || lasts && count > n
			count++
			mu.Unlock()
		}
		if faulty {
			fault(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	})
	return func() bool {
		s.setInterceptor(nil)
		mu.Lock()
		defer mu.Unlock()
		return count > n
	}
}

func TestAWriteThatStopsAnywhereCanBeRepeated(t *testing.T) {
	for _, sizes := range [][2]int{{2500, 1500}, {500, 1500}, {1500, 500}} {
		for n, stopped := 0, true; stopped; n++ {
			s := newSite(t)
			c := s.open(smallChunks)
			old, next := random(1, sizes[0]), random(2, sizes[1])
			to := over(c.put(at("v"), old))
			hit := s.atWrite(n, true, refuse(403))
			_, err := c.tryPut(to, next)
			stopped = hit()

			c = s.open(smallChunks)
			if got := c.content("v"); !bytes.Equal(got, next) && (err == nil || !bytes.Equal(got, old)) {
				t.Fatalf("%v, write %d: Put gave %v, and the file is wrong", sizes, n, err)
			}
			c.put(to, next)
			c.wantContent("v", next)
			wantList(t, s.space.IDs(), itemsOf("v", sizes[1])...)
		}
	}
}

func TestAnyReplyOfAChunkedWriteMayBeLost(t *testing.T) {
	t.Parallel()
	for n, lost := 0, true; lost; n++ {
		s := newSite(t)
		c := s.open(smallChunks)
		to := over(c.put(at("v"), random(1, 2500)))
		hit := s.atWrite(n, false, func(_ http.ResponseWriter, r *http.Request, server http.Handler) {
			server.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		})
		c.put(to, random(2, 1500))
		lost = hit()
		c.wantContent("v", random(2, 1500))
		wantList(t, s.space.IDs(), itemsOf("v", 1500)...)
	}
}

func TestOnlyMissingChunksAreSent(t *testing.T) {
	s := newSite(t)
	c := s.open(smallChunks)
	data := random(1, 3000)
	s.once("PUT v.dura-manifest", refuse(403))
	_, err := c.tryPut(at("v"), data)
	wantError(t, err, remote.ErrDenied, "")
	wantList(t, c.names(""))
	s.wantLog("chunks have no manifest")
	if orphans := c.fact("", "durafs.orphans"); orphans != "v" {
		t.Errorf("orphans: %q", orphans)
	}

	s.space.Remove("v.dura-chunk-0001")
	c = s.open(smallChunks)
	wantList(t, s.during(func() { c.put(at("v"), data) }, writes...), "PUT v.dura-chunk-0001", "PUT v.dura-manifest")
	wantList(t, s.during(func() { c.put(over(c.stat("v")), append(data, "more"...)) }, writes...), "PUT v.dura-chunk-0003", "PUT v.dura-manifest")
}

// TestTwoWriters lets one writer do all its work just before each look of the other.
func TestTwoWriters(t *testing.T) {
	for _, exists := range []bool{false, true} {
		for _, moment := range []string{"HEAD v.dura-chunk-0000", "LIST"} {
			s := newSite(t)
			slow, quick := s.open(smallChunks), s.open(smallChunks)
			to := at("v")
			if exists {
				to = over(quick.put(to, random(0, 2500)))
			}
			finished := make(chan error, 1)
			s.once(moment, after(func() {
				_, err := quick.tryPut(to, random(1, 2500))
				finished <- err
			}))
			_, slowErr := slow.tryPut(to, random(2, 4500))
			must(t, <-finished)
			wantError(t, slowErr, remote.ErrChanged, "")
			slow.wantContent("v", random(1, 2500))
		}
	}
}

func TestAChunkedWriteThatLosesToAPlainOneLeavesNothing(t *testing.T) {
	for _, moment := range []string{"PUT v.dura-chunk", "PUT v.dura-manifest"} {
		s := newSite(t)
		s.once(moment, after(func() { s.putIDs("v") }))
		_, err := s.open(smallChunks).tryPut(at("v"), random(1, 2500))
		wantError(t, err, remote.ErrChanged, "")
		wantList(t, s.space.IDs(), "v")
	}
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

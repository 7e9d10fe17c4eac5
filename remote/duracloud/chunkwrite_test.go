package duracloud_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/durafs/durafs/remote"
)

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
	_, _ = w.Write(reply.Body.Bytes())
}

// atWrite applies fault to write number n of c, and to all after it if it lasts.
// end tells whether there was such a write. After it no write of c takes effect.
func (s *site) atWrite(c client, n int64, lasts bool, fault interceptor) (end func() bool) {
	var (
		count   atomic.Int64
		running sync.RWMutex
		ended   bool
	)
	s.setInterceptor(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if !c.made(r) || r.Method == "GET" || r.Method == "HEAD" {
			server.ServeHTTP(w, r)
			return
		}
		running.RLock()
		defer running.RUnlock()
		switch number := count.Add(1) - 1; {
		case ended:
			w.WriteHeader(403)
		case number == n, lasts && number > n:
			fault(w, r, server)
		default:
			server.ServeHTTP(w, r)
		}
	})
	return func() bool {
		running.Lock()
		defer running.Unlock()
		ended = true
		return count.Load() > n
	}
}

func TestAWriteThatStopsAnywhereCanBeRepeated(t *testing.T) {
	for _, sizes := range [][2]int{{2500, 1500}, {500, 1500}, {1500, 500}} {
		for n, stopped := int64(0), true; stopped; n++ {
			s := newSite(t)
			c := s.open(smallChunks)
			old, next := random(1, sizes[0]), random(2, sizes[1])
			to := over(c.put(at("v"), old))
			end := s.atWrite(c, n, true, refuse(403))
			_, err := c.tryPut(to, next)
			stopped = end()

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
	for n, lost := int64(0), true; lost; n++ {
		s := newSite(t)
		c := s.open(smallChunks)
		to := over(c.put(at("v"), random(1, 2500)))
		end := s.atWrite(c, n, false, func(_ http.ResponseWriter, r *http.Request, server http.Handler) {
			server.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		})
		c.put(to, random(2, 1500))
		lost = end()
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

// TestTwoWriters holds up one writer until the other has done all its work.
func TestTwoWriters(t *testing.T) {
	for name, reached := range map[string]func(request string, chunksSent bool) bool{
		"before its chunks end": func(request string, _ bool) bool { return strings.HasPrefix(request, "HEAD v.dura-chunk") },
		"before its manifest":   func(request string, chunksSent bool) bool { return chunksSent && request == "LIST" },
	} {
		for _, exists := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				s := newSite(t)
				slow, quick := s.open(smallChunks), s.open(smallChunks)
				to := at("v")
				if exists {
					to = over(quick.put(to, random(0, 2500)))
				}
				overtake := sync.OnceValue(func() error {
					_, err := quick.tryPut(to, random(1, 2500))
					return err
				})
				var chunksSent atomic.Bool
				s.setInterceptor(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
					if slow.made(r) && r.Method == "PUT" {
						chunksSent.Store(true)
					} else if slow.made(r) && reached(summary(r), chunksSent.Load()) {
						_ = overtake()
					}
					server.ServeHTTP(w, r)
				})
				_, err := slow.tryPut(to, random(2, 4500))
				wantError(t, err, remote.ErrChanged, "")
				must(t, overtake())
				quick.wantContent("v", random(1, 2500))
			})
		}
	}
}

func TestAChunkThatIsSpoiltDuringTheCommitIsSentAgain(t *testing.T) {
	s := newSite(t)
	c := s.open(smallChunks)
	s.once("PUT v.dura-manifest", after(func() {
		s.putIDs("v.dura-chunk-0000")
		s.space.Remove("v.dura-chunk-0002")
	}))
	c.put(at("v"), random(1, 2500))
	c.wantContent("v", random(1, 2500))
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

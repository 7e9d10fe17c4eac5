package bitcache

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/bitcachetest"
	"github.com/durafs/durafs/remote"
)

// site is a Store and its server.
type site struct {
	*store
	t      *testing.T
	server *bitcachetest.Server
	config remote.Config
}

func newSite(t *testing.T, options bitcachetest.Options) *site {
	server := bitcachetest.Start(t, options)
	s := &site{t: t, server: server, config: remote.Config{URL: server.URL, StateDir: t.TempDir(), Timeout: 2 * time.Minute, Header: options.Header}}
	s.start()
	return s
}

func (s *site) start() {
	s.t.Helper()
	if s.store != nil {
		s.want(s.Close(), nil)
	}
	store, err := newStore(s.config)
	s.want(err, nil)
	s.store = store
	s.t.Cleanup(func() { store.Close() })
	s.want(s.Connect(s.t.Context()), nil)
	s.server.Requests()
}

func eachForm(t *testing.T, options bitcachetest.Options, test func(*site)) {
	for _, options.Form = range bitcachetest.Forms {
		t.Run(string(options.Form), func(t *testing.T) { test(newSite(t, options)) })
	}
}

func (s *site) want(err, want error) {
	s.t.Helper()
	if !errors.Is(err, want) {
		s.t.Fatalf("got the error %v, want %v", err, want)
	}
}

func (s *site) put(path, data string) (remote.Entry, error) {
	digests := remote.Digests{{Algorithm: remote.SHA1, Hex: bitcachetest.ID([]byte(data))}}
	return s.Put(s.t.Context(), remote.Target{Path: path}, remote.Content{ReaderAt: strings.NewReader(data), Size: int64(len(data)), Digests: digests})
}

func (s *site) stat(path string) remote.Entry {
	s.t.Helper()
	entry, err := s.Stat(s.t.Context(), path, remote.Unknown)
	s.want(err, nil)
	return entry
}

func (s *site) wantList(folder string, want ...string) {
	s.t.Helper()
	var got []string
	s.want(s.List(s.t.Context(), folder, func(entry remote.Entry) error { got = append(got, entry.Path); return nil }), nil)
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		s.t.Fatalf("%q lists %q, want %q", folder, got, want)
	}
}

func (s *site) wantRequests(want ...string) {
	s.t.Helper()
	if got := s.server.Requests(); !slices.Equal(got, want) {
		s.t.Fatalf("got the requests %q, want %q", got, want)
	}
}

func second[T any](_ T, err error) error { return err }

func TestTheIndexGivesSizesInOneRequest(t *testing.T) {
	eachForm(t, bitcachetest.Options{}, func(s *site) {
		sizes := map[string]int64{s.server.Put([]byte{}): 0, s.server.Put([]byte("hello")): 5}
		s.want(s.List(t.Context(), "", func(entry remote.Entry) error {
			if size, found := sizes[entry.Path]; !found || !entry.Described || entry.Size != size {
				t.Errorf("listed %+v", entry)
			}
			delete(sizes, entry.Path)
			return nil
		}), nil)
		if s.wantRequests("GET /"); len(sizes) > 0 {
			t.Errorf("not listed: %v", sizes)
		}
	})
}

func TestUnlistedBlobsAreFoundAndOtherNamesCostNothing(t *testing.T) {
	eachForm(t, bitcachetest.Options{ForbidIndex: true}, func(s *site) {
		id := s.server.Put([]byte("<html>a stored page"))
		s.want(s.List(t.Context(), "", nil), remote.ErrDenied)
		if entry := s.stat(id); entry.Size != 19 || !s.MayHide(id) {
			t.Errorf("found %+v", entry)
		}
		s.server.Requests()
		for _, path := range []string{"x", strings.ToUpper(id), id[1:], id + "/x", ".prefix/xy", ".prefix/" + id + "0", ".prefix/00/" + id, "../" + id} {
			s.want(second(s.Stat(t.Context(), path, remote.Unknown)), remote.ErrNotFound)
		}
		s.wantRequests()
	})
}

func TestPrefixes(t *testing.T) {
	for _, without := range [][]string{nil, {"INDEX"}} {
		eachForm(t, bitcachetest.Options{Without: without}, func(s *site) {
			id := s.server.Put([]byte("one"))
			s.server.Put([]byte("two"))
			folder := ".prefix/" + id[:3]
			s.wantList(folder, folder+"/"+id)
			s.server.Requests()
			s.wantList(".prefix/000")
			if without == nil {
				s.wantRequests("INDEX /000")
			} else {
				s.wantRequests("GET /")
			}
			s.wantList(".prefix")
			s.want(second(s.put(folder+"/note", "x")), remote.ErrRefused)
			s.want(second(s.MakeFolder(t.Context(), ".prefix")), remote.ErrRefused)
			s.want(s.Remove(t.Context(), s.stat(folder+"/"+id)), nil)
			s.wantList(folder)
		})
	}
}

func TestAnIDAsTheNameMustMatch(t *testing.T) {
	eachForm(t, bitcachetest.Options{}, func(s *site) {
		id := bitcachetest.ID([]byte("right"))
		s.want(second(s.put(id, "wrong")), remote.ErrInvalid)
		s.wantRequests()
		s.want(second(s.put(id, "right")), nil)
		s.want(second(s.Move(t.Context(), s.stat(id), remote.Target{Path: "name"})), remote.ErrRefused)

		// rsync writes under a name of its own, and renames.
		s.want(second(s.put(".tmp", "other")), nil)
		s.want(second(s.Move(t.Context(), s.stat(".tmp"), remote.Target{Path: id})), remote.ErrInvalid)
		other := bitcachetest.ID([]byte("other"))
		s.want(second(s.Move(t.Context(), s.stat(".tmp"), remote.Target{Path: other})), nil)
		s.wantList("", id, other)
	})
}

func TestAliasesAreLocalAndLast(t *testing.T) {
	eachForm(t, bitcachetest.Options{}, func(s *site) {
		id := bitcachetest.ID([]byte("scan"))
		s.want(second(s.put("a", "scan")), nil)
		s.want(second(s.MakeFolder(t.Context(), "box")), nil)
		s.want(second(s.Copy(t.Context(), s.stat(id), remote.Target{Path: "box/b"})), nil)
		s.want(second(s.put("nowhere/c", "scan")), remote.ErrNotFound)
		s.start()
		if got, err := s.Fact(t.Context(), s.stat("box/b"), "durafs.id"); got != id {
			t.Errorf("the ID is %q, %v", got, err)
		}

		s.want(s.Remove(t.Context(), s.stat("a")), nil)
		s.server.Unlist(id)
		s.wantList("box", "box/b")
		blob := s.stat(id)
		for range 2 {
			s.want(s.Remove(t.Context(), blob), nil)
		}
		s.want(second(s.Stat(t.Context(), "box/b", remote.File)), remote.ErrNotFound)
		s.wantList("box")
		s.want(second(s.put("box/b", "new")), nil)
		s.server.Set(s.stat("box/b").Version, nil)
		s.want(s.RemoveFolder(t.Context(), "box"), nil)
		s.wantList("")
	})
}

func TestRangesAreLearned(t *testing.T) {
	want := map[bitcachetest.Form]remote.Ranges{bitcachetest.Page: remote.ParallelRanges, bitcachetest.Drupal: remote.NoRanges}
	for form, ranges := range want {
		s := newSite(t, bitcachetest.Options{Form: form})
		data := append(bytes.Repeat([]byte("x"), probeSize), "end"...)
		id := s.server.Put(data)
		entry, err := s.Open(t.Context(), blobEntry(id, id, int64(len(data))))
		s.want(err, nil)
		before := s.Traits().Ranges
		body, err := s.Read(t.Context(), entry, probeSize, 3)
		s.want(err, nil)
		got, err := io.ReadAll(body)
		if body.Close(); string(got) != "end" || before != ranges || s.Traits().Ranges != ranges {
			t.Errorf("%s: read %q, %v; ranges %d, then %d", form, got, err, before, s.Traits().Ranges)
		}
	}
}

func TestOptionsTellAReadOnlyServer(t *testing.T) {
	eachForm(t, bitcachetest.Options{Without: []string{"PUT", "POST", "DELETE"}}, func(s *site) {
		s.want(s.Check(t.Context(), remote.Plan{Path: "a", Kind: remote.File}), remote.ErrReadOnly)
		if !s.Traits().ReadOnly {
			t.Error("it counts as writable")
		}
	})
}

func TestPostStandsInForPut(t *testing.T) {
	eachForm(t, bitcachetest.Options{Without: []string{"PUT", "OPTIONS"}}, func(s *site) {
		one, two := bitcachetest.ID([]byte("one")), bitcachetest.ID([]byte("two"))
		s.want(second(s.put("a", "one")), nil)
		s.want(second(s.put(two, "two")), nil)
		s.wantRequests("PUT /"+one, "POST /", "HEAD /"+one, "POST /", "HEAD /"+two)
	})
}

// once answers the first request of method with handler, which may pass it on.
func once(method string, handler func(http.ResponseWriter, *http.Request, http.Handler)) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		var used atomic.Bool
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == method && used.CompareAndSwap(false, true) {
				handler(w, r, next)
			} else {
				next.ServeHTTP(w, r)
			}
		})
	}
}

func TestUploadsThatWereNotStoredFail(t *testing.T) {
	faults := map[string]func(http.ResponseWriter, *http.Request, http.Handler){
		"altered": func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			r.Body = io.NopCloser(strings.NewReader("DATA"))
			next.ServeHTTP(w, r)
		},
		"swallowed": func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(http.StatusCreated) },
		"redirected": func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
			http.Redirect(w, r, "/bitcache/", http.StatusMovedPermanently)
		},
	}
	for name, fault := range faults {
		for method, without := range map[string][]string{"PUT": nil, "POST": {"PUT"}} {
			eachForm(t, bitcachetest.Options{Without: without, Wrap: once(method, fault)}, func(s *site) {
				if _, err := s.put("a", "data"); err == nil {
					t.Errorf("%s %s passed", name, method)
				}
				s.want(second(s.Stat(t.Context(), "a", remote.File)), remote.ErrNotFound)
			})
		}
	}
	s := newSite(t, bitcachetest.Options{MaxUpload: 3})
	s.want(second(s.put("a", "data")), remote.ErrTooLarge)
}

func TestADeleteThatAnswers503IsLookedInto(t *testing.T) {
	for _, deletes := range []bool{false, true} {
		s := newSite(t, bitcachetest.Options{Wrap: once("DELETE", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if deletes {
				next.ServeHTTP(httptest.NewRecorder(), r)
			}
			w.WriteHeader(http.StatusServiceUnavailable)
		})})
		s.want(s.Remove(t.Context(), s.stat(s.server.Put([]byte("x")))), nil)
		s.wantList("")
	}
}

func TestAWebPageIsNoEmptyIndex(t *testing.T) {
	s := newSite(t, bitcachetest.Options{Wrap: once("GET", func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		_, _ = io.WriteString(w, "<!DOCTYPE html>\n<p>Please log in")
	})})
	s.wantList("", s.server.Put([]byte("x")))
}

func TestCookiesAndHeaders(t *testing.T) {
	for _, header := range []http.Header{{"Cookie": {"SESS1=abc"}}, {"X-Api-Key": {"abc"}}} {
		s := newSite(t, bitcachetest.Options{Header: header})
		s.want(second(s.put("a", "data")), nil)
		stranger, err := New(remote.Config{URL: s.server.URL}, Options{})
		s.want(err, nil)
		s.want(stranger.Connect(t.Context()), remote.ErrDenied)
		s.want(stranger.Close(), nil)
	}
}

func TestDetect(t *testing.T) {
	serve := func(mediaType, body string) string {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", mediaType)
			w.Header().Set("Allow", "GET, OPTIONS")
			_, _ = io.WriteString(w, body)
		}))
		t.Cleanup(server.Close)
		return server.URL
	}
	drupal := bitcachetest.Start(t, bitcachetest.Options{Form: bitcachetest.Drupal})
	for url, want := range map[string]bool{
		drupal.URL: true, drupal.URL + "/": true, drupal.URL + "-not": false,
		bitcachetest.Start(t, bitcachetest.Options{Without: []string{"OPTIONS"}}).URL: true,
		serve("text/plain", emptyID+"\t0\n"):                                          true,
		serve("text/plain", "hello"):                                                  false,
		serve("text/html", "<html>"):                                                  false,
	} {
		found, err := Detect(t.Context(), remote.Config{URL: url})
		store, _ := New(remote.Config{URL: url}, Options{})
		connectErr := store.Connect(t.Context())
		if store.Close(); found != want || err != nil || (connectErr == nil) != want {
			t.Errorf("%s: found %t, %v", url, found, cmp.Or(err, connectErr))
		}
	}
}

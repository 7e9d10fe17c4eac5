package fedora

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/standin"
	"github.com/durafs/durafs/remote/internal/httpx"
	"github.com/durafs/durafs/remote/storetest"
)

func TestStandIns(t *testing.T) {
	for name, generation := range map[string]standin.Generation{"Beta": standin.Beta, "Seven": standin.Seven} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storetest.Run(t, storetest.Options{
				New: func(config remote.Config) (remote.Store, error) { return New(config, Options{}) },
				Fresh: func(t *testing.T) (remote.Config, string) {
					return remote.Config{URL: standin.Start(t, generation).URL}, ""
				},
				Xattrs: []string{"dc.subject", "dc.description"},
				Many:   2*standin.PageCap + 1,
			})
		})
	}
}

func connected(t *testing.T, url string) *store {
	t.Helper()
	s, err := New(remote.Config{URL: url}, Options{})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, s.Connect(t.Context()))
	return s.(*store)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func create(t *testing.T, s *store, path, data string) remote.Entry {
	t.Helper()
	sum := remote.Digest{Algorithm: remote.SHA256, Hex: fmt.Sprintf("%x", sha256.Sum256([]byte(data)))}
	entry, err := s.Put(t.Context(), remote.Target{Path: path},
		remote.Content{ReaderAt: strings.NewReader(data), Size: int64(len(data)), Digests: remote.Digests{sum}})
	must(t, err)
	return entry
}

func TestBetaChecksumsAndLocks(t *testing.T) {
	server := standin.Start(t, standin.Beta)
	s := connected(t, server.URL)
	must(t, s.Remove(t.Context(), create(t, s, "file", "abc")))
	for _, want := range []string{
		"POST /fcrepo/rest?mixin=fedora:datastream&checksum=urn:sha1:a9993e364706816aba3e25717850c26c9cd0d89d",
		"POST /fcrepo/rest/file/fcr:lock", "DELETE /fcrepo/rest/file", "DELETE /fcrepo/rest/file/fcr:lock",
	} {
		if !slices.Contains(server.Requests(), want) {
			t.Errorf("want %q among %q", want, server.Requests())
		}
	}

	file := create(t, s, "file", "again")
	other := connected(t, server.URL)
	_, unlock, err := other.lock(t.Context(), other.below(other.root, "file"))
	must(t, err)
	if err := s.Remove(t.Context(), file); !errors.Is(err, errBusy) {
		t.Errorf("removing a locked file gave %v", err)
	}
	unlock()
	must(t, s.Remove(t.Context(), file))
}

func TestSeven(t *testing.T) {
	s := connected(t, standin.Start(t, standin.Seven).URL)
	if s.dialect != fedora6 {
		t.Errorf("the dialect is %v", s.dialect)
	}
	if xattrs := create(t, s, "file", "abc").Attributes.Xattrs; xattrs != nil {
		t.Errorf("the server's own properties show as %q", xattrs)
	}
	if _, err := s.Stat(t.Context(), "5% off", remote.Unknown); !errors.Is(err, remote.ErrInvalid) {
		t.Errorf("a name that Jetty refuses gave %v", err)
	}
}

func TestOtherServersAreNotFedora(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusNotFound, http.StatusUnauthorized} {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
		defer other.Close()
		config := remote.Config{URL: other.URL + "/rest"}
		if found, err := Detect(t.Context(), config); found || err != nil {
			t.Errorf("status %d: Detect gave %v and the error %v", status, found, err)
		}
		s, err := New(config, Options{})
		must(t, err)
		if err := s.Connect(t.Context()); err == nil {
			t.Errorf("status %d: connected", status)
		}
		must(t, s.Close())
	}
}

// A web server answers 404 for everything while Fedora is not deployed in it.
func TestUndeployedServerIsAnOutage(t *testing.T) {
	fedora := standin.Start(t, standin.Beta)
	var undeployed atomic.Bool
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !undeployed.Load() {
			fedora.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/plain")
		w.WriteHeader(http.StatusNotFound)
	}))
	defer front.Close()
	s := connected(t, front.URL+"/fcrepo/rest")
	undeployed.Store(true)
	hasty := httpx.Connecting(t.Context())
	_, statErr := s.Stat(hasty, "file", remote.File)
	for _, err := range []error{statErr, s.List(hasty, "folder", nil)} {
		if !errors.Is(err, remote.ErrUnavailable) {
			t.Errorf("got %v, want an outage", err)
		}
	}
}

func TestOptionsAreChecked(t *testing.T) {
	for _, options := range []Options{{At: time.Now().Add(time.Hour)}, {At: time.Unix(1, 0), PurgeTombstones: true}} {
		if _, err := New(remote.Config{URL: "http://127.0.0.1/rest"}, options); err == nil {
			t.Errorf("%+v was accepted", options)
		}
	}
}

func TestListedURLs(t *testing.T) {
	for listed, want := range map[string]string{"a%20b": "a b", "a;b": "a;b", "a+b": "a+b", "%C3%A9": "é", "a%25b": "a%b", "a%41": "a%41"} {
		if got := fedora6.split("http://host/rest/" + listed); !slices.Equal(got, []string{"rest", want}) {
			t.Errorf("%q gave %q, want %q", listed, got, want)
		}
	}
}

func FuzzEscapeSplit(f *testing.F) {
	f.Add("a b+%41/é")
	f.Fuzz(func(t *testing.T, segment string) {
		if got := fedora6.split("http://host/" + escape(segment) + "/x"); !slices.Equal(got, []string{segment, "x"}) {
			t.Fatalf("%q came back as %q", segment, got)
		}
	})
}

func FuzzParseLinks(f *testing.F) {
	f.Add(`<http://a/b,c>; anchor="x,y"; rel="first second"`)
	f.Fuzz(func(t *testing.T, line string) {
		parsed := parseLinks(http.Header{"Link": {`<t>;rel=type, ` + line}})
		if parsed.target("type") != "t" {
			t.Fatalf("%q hides the link before it: %v", line, parsed)
		}
	})
}

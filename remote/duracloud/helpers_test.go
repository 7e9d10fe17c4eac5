package duracloud_test

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

type item = durastoretest.Item

// interceptor stands before the server, and may pass a request on to it.
type interceptor func(w http.ResponseWriter, r *http.Request, server http.Handler)

// site is a server with the space "maps", and a record of its requests.
type site struct {
	t       *testing.T
	server  *durastoretest.Server
	space   durastoretest.Space
	clients atomic.Int64

	mu        sync.Mutex
	requests  []string
	log       bytes.Buffer
	intercept interceptor
}

func newSite(t *testing.T) *site {
	s := &site{t: t}
	s.server = durastoretest.Start(t, durastoretest.Options{ColdStore: true, Wrap: func(server http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			s.mu.Lock()
			s.requests = append(s.requests, summary(r))
			intercept := s.intercept
			s.mu.Unlock()
			if intercept == nil {
				server.ServeHTTP(w, r)
			} else {
				intercept(w, r, server)
			}
		})
	}})
	s.space = s.server.Space("maps")
	return s
}

// summary is such as "PUT a/b", "COPY a/b" or "LIST".
func summary(r *http.Request) string {
	id, isItem := strings.CutPrefix(r.URL.Path, "/durastore/maps/")
	switch {
	case r.Header.Get("x-dura-meta-copy-source") != "":
		return "COPY " + id
	case !isItem && r.URL.Query().Has("maxResults"):
		return "LIST"
	}
	return r.Method + " " + id
}

func (s *site) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.Write(line)
}

func (s *site) wantLog(text string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !strings.Contains(s.log.String(), text) {
		s.t.Errorf("the log lacks %q:\n%s", text, &s.log)
	}
}

func (s *site) setInterceptor(intercept interceptor) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.intercept = intercept
}

// once intercepts the next request whose summary starts with prefix.
func (s *site) once(prefix string, intercept interceptor) {
	token := make(chan struct{}, 1)
	token <- struct{}{}
	s.t.Cleanup(func() {
		if len(token) > 0 {
			s.t.Errorf("no request was a %q", prefix)
		}
	})
	s.setInterceptor(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if strings.HasPrefix(summary(r), prefix) {
			select {
			case <-token:
				intercept(w, r, server)
				return
			default:
			}
		}
		server.ServeHTTP(w, r)
	})
}

func refuse(status int) interceptor {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(status) }
}

// after runs do, and then passes the request on.
func after(do func()) interceptor {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		do()
		server.ServeHTTP(w, r)
	}
}

// during returns the requests of do whose summaries start with one of prefixes.
func (s *site) during(do func(), prefixes ...string) []string {
	s.mu.Lock()
	start := len(s.requests)
	s.mu.Unlock()
	do()
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.requests[start:]), func(request string) bool {
		return !slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(request, prefix) })
	})
}

var writes = []string{"PUT", "POST", "COPY", "DELETE"}

func (s *site) config(path, user string) remote.Config {
	return remote.Config{
		URL: s.server.URL + path, User: user, Password: durastoretest.Password,
		Timeout: 5 * time.Minute, Logger: slog.New(slog.NewTextHandler(s, nil)),
	}
}

// open connects to the space as its admin.
func (s *site) open(options duracloud.Options) client {
	return s.openAt("/maps", durastoretest.Admin, options)
}

func (s *site) openAt(path, user string, options duracloud.Options) client {
	s.t.Helper()
	config, name := s.config(path, user), fmt.Sprint("client-", s.clients.Add(1))
	config.Header = http.Header{"X-Client": {name}}
	store, err := duracloud.New(config, options)
	must(s.t, err)
	s.t.Cleanup(func() { store.Close() })
	must(s.t, store.Connect(s.t.Context()))
	return client{store, s.t, name}
}

// client is a Store whose lower-case methods must succeed.
type client struct {
	remote.Store
	t    *testing.T
	name string
}

func (c client) made(r *http.Request) bool { return r.Header.Get("X-Client") == c.name }

func (c client) stat(path string) remote.Entry {
	c.t.Helper()
	entry, err := c.Stat(c.t.Context(), path, remote.Unknown)
	must(c.t, err)
	return entry
}

func (c client) statError(path string) error {
	_, err := c.Stat(c.t.Context(), path, remote.Unknown)
	return err
}

// names ends the name of a folder with a slash.
func (c client) names(folder string) (names []string) {
	c.t.Helper()
	must(c.t, c.List(c.t.Context(), folder, func(entry remote.Entry) error {
		name := strings.TrimPrefix(entry.Path, folder+"/")
		if entry.Kind == remote.Folder {
			name += "/"
		}
		names = append(names, name)
		return nil
	}))
	return names
}

func (c client) read(file remote.Entry, offset, length int64) ([]byte, error) {
	body, err := c.Read(c.t.Context(), file, offset, length)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

func (c client) content(path string) []byte {
	c.t.Helper()
	file := c.stat(path)
	data, err := c.read(file, 0, file.Size)
	must(c.t, err)
	return data
}

func (c client) wantContent(path string, want []byte) {
	c.t.Helper()
	if got := c.content(path); !bytes.Equal(got, want) {
		c.t.Errorf("%s holds %.40q, want %.40q", path, got, want)
	}
}

func (c client) tryPut(to remote.Target, data []byte) (remote.Entry, error) {
	digests := remote.Digests{{Algorithm: remote.MD5, Hex: sum(data)}}
	return c.Put(c.t.Context(), to, remote.Content{ReaderAt: bytes.NewReader(data), Size: int64(len(data)), Digests: digests})
}

func (c client) put(to remote.Target, data []byte) remote.Entry {
	c.t.Helper()
	entry, err := c.tryPut(to, data)
	must(c.t, err)
	return entry
}

func (c client) copy(file remote.Entry, to string) (remote.Entry, error) {
	return c.Store.(remote.Copier).Copy(c.t.Context(), file, remote.Target{Path: to, Attributes: file.Attributes})
}

func (c client) fact(path, name string) string {
	c.t.Helper()
	value, err := c.Store.(remote.FactFinder).Fact(c.t.Context(), c.stat(path), name)
	must(c.t, err)
	return value
}

func at(path string) remote.Target { return remote.Target{Path: path} }

func over(base remote.Entry) remote.Target { return remote.Target{Path: base.Path, Base: &base} }

func xattrs(pairs ...string) remote.Attributes {
	attributes := remote.Attributes{Xattrs: map[string]string{}}
	for pair := range slices.Chunk(pairs, 2) {
		attributes.Xattrs[pair[0]] = pair[1]
	}
	return attributes
}

func sum(data []byte) string { return fmt.Sprintf("%x", md5.Sum(data)) }

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %v with %q", err, kind, words)
	}
}

func wantList(t *testing.T, got []string, want ...string) {
	t.Helper()
	if got, want = slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

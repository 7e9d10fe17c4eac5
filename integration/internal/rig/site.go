package rig

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/internal/durastore"
	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

const siteSpace = "archive"

// Site is a mount of a DuraStore space, with a proxy in between. The server
// runs in the test process, and does not wait for the disk.
type Site struct {
	*Mount
	Proxy *faultproxy.Proxy
	// Space is another client, which goes round the proxy.
	Space *Space
	// Server and Disk set up what no request could, or only slowly.
	Server *durastoretest.Server
	Disk   durastoretest.Space
}

// NewSite prepares a Site with an empty space, and does not mount it yet.
func NewSite(t testing.TB, flags ...string) *Site {
	t.Helper()
	s := &Site{Server: durastoretest.Start(t, durastoretest.Options{})}
	s.Disk = s.Server.Space(siteSpace)
	s.Space = OpenSpace(t, s.Server.URL, siteSpace, durastoretest.Admin, durastoretest.Password)
	s.Proxy = faultproxy.New(t, s.Space.URL)
	s.Mount = New(t, s.Space.At(s.Proxy.URL).With(flags...))
	return s
}

// MountedSite is NewSite and Start.
func MountedSite(t testing.TB, flags ...string) *Site {
	t.Helper()
	s := NewSite(t, flags...)
	s.Start()
	return s
}

// WriteModes runs test as a subtest for each write mode, with the flag that sets it.
func WriteModes(t *testing.T, test func(t *testing.T, flag string)) {
	t.Run("write-through", func(t *testing.T) { test(t, "--write-back=false") })
	t.Run("write-back", func(t *testing.T) { test(t, "--write-back") })
}

// Downloads matches DuraStore requests for an item's bytes.
func Downloads(r faultproxy.Request) bool { return r.Method == http.MethodGet && forItem(r) }

// Listings matches DuraStore requests for a page of a space.
func Listings(r faultproxy.Request) bool { return r.Method == http.MethodGet && !forItem(r) }

// Uploads matches DuraStore requests that carry an item's bytes.
func Uploads(r faultproxy.Request) bool {
	return r.Method == http.MethodPut && forItem(r) && !Copies(r)
}

// Copies matches DuraStore requests that copy an item on the server.
func Copies(r faultproxy.Request) bool { return r.Header.Get(propertyPrefix+"copy-source") != "" }

// Deletes matches DuraStore requests that delete an item or a space.
func Deletes(r faultproxy.Request) bool { return r.Method == http.MethodDelete }

func forItem(r faultproxy.Request) bool {
	_, id, _ := strings.Cut(strings.TrimPrefix(r.Path, durastore.Root+"/"), "/")
	return id != ""
}

// WantRequests fails the test unless from least to most requests have matched.
func (s *Site) WantRequests(match faultproxy.Match, least, most int) {
	s.t.Helper()
	if got := s.Proxy.Requests(match); len(got) < least || len(got) > most {
		s.t.Fatalf("%d such requests, want from %d to %d:\n%v", len(got), least, most, got[:min(len(got), 60)])
	}
}

// Seed stores count items, named by format and their number n. Each holds
// Bytes(n, size).
func (s *Site) Seed(format string, count, size int) {
	s.t.Helper()
	s.Disk.Seed(count, func(n int) durastoretest.Item {
		return durastoretest.Item{ID: fmt.Sprintf(format, n), Data: Bytes(uint64(n), size)}
	})
}

var listedChunk = regexp.MustCompile(`chunkId="([^"]+)"`)

// Stored returns the content of each file in the space, with chunks joined.
// stray lists the chunks and manifests that are part of no file.
func (s *Site) Stored() (files map[string]string, stray []string) {
	s.t.Helper()
	ids, used := s.Disk.IDs(), map[string]bool{}
	files = map[string]string{}
	for _, id := range ids {
		file, isManifest := strings.CutSuffix(id, ".dura-manifest")
		switch {
		case !strings.Contains(id, ".dura-"):
			files[id], used[id] = string(s.Disk.Get(id).Data), true
		case isManifest && !slices.Contains(ids, file):
			used[id] = true
			for _, chunk := range listedChunk.FindAllStringSubmatch(string(s.Disk.Get(id).Data), -1) {
				files[file] += string(s.Disk.Get(chunk[1]).Data)
				used[chunk[1]] = true
			}
		}
	}
	return files, slices.DeleteFunc(ids, func(id string) bool { return used[id] })
}

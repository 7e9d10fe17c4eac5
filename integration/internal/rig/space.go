package rig

import (
	"bytes"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Space is another client of a DuraStore space. It shares no code with durafs,
// so it shows what the server really holds.
type Space struct {
	// Config mounts the space as the root.
	Config
	// Base is the URL that ends in /durastore.
	Base string
	// DataDir is where an embedded store keeps its files.
	DataDir string

	t testing.TB
}

// Marker is the name of the item that stands for an empty folder.
const Marker = ".durafs-folder"

const propertyPrefix = "x-dura-meta-"

var servedAt = regexp.MustCompile(`(http://127\.0\.0\.1:\d+/durastore)\W`)

// Embedded runs "durafs serve" until the test ends, and returns its space "archive".
func Embedded(t testing.TB) *Space {
	t.Helper()
	const user, password = "curator", "s3cret-pw"
	dir := t.TempDir()
	env := append(home(t.TempDir()), "DURAFS_USER="+user, "DURAFS_PASSWORD="+password)
	server := Start(t, env, Binary(t), "serve", "--listen", "127.0.0.1:0", dir)
	t.Cleanup(func() {
		server.abandon()
		server.Wait()
	})
	Eventually(t, "durafs serve prints its URL", func() bool {
		if server.Exited() {
			t.Fatal(server.Wait())
		}
		return servedAt.MatchString(server.Output())
	})
	space := OpenSpace(t, servedAt.FindStringSubmatch(server.Output())[1], "archive", user, password)
	space.DataDir = dir
	return space
}

// OpenSpace returns a client for a space of the DuraStore at base.
func OpenSpace(t testing.TB, base, name, user, password string) *Space {
	return &Space{Config: Config{URL: base + "/" + name, User: user, Password: password}, Base: base, t: t}
}

// Put stores an item. properties are pairs of a name and its value.
func (s *Space) Put(id string, data []byte, properties ...string) {
	s.t.Helper()
	s.call(http.MethodPut, itemPath(id), data, properties, http.StatusCreated)
}

// SetProperties replaces an item's properties with pairs of a name and its value.
func (s *Space) SetProperties(id string, properties ...string) {
	s.t.Helper()
	s.call(http.MethodPost, itemPath(id), nil, properties, http.StatusOK)
}

// Delete removes an item.
func (s *Space) Delete(id string) {
	s.t.Helper()
	s.call(http.MethodDelete, itemPath(id), nil, nil, http.StatusOK)
}

// Get returns an item's bytes, if it exists.
func (s *Space) Get(id string) (data []byte, found bool) {
	s.t.Helper()
	reply, data := s.call(http.MethodGet, itemPath(id), nil, nil, http.StatusOK, http.StatusNotFound)
	if reply.StatusCode == http.StatusNotFound {
		return nil, false
	}
	return data, true
}

// Want fails the test unless the item holds exactly want.
func (s *Space) Want(id string, want []byte) {
	s.t.Helper()
	got, found := s.Get(id)
	if !found {
		s.t.Fatalf("the server has no item %q, only %q", id, s.IDs())
	}
	WantBytes(s.t, "the item "+id, got, want)
}

// Properties returns an item's properties, and its type as "content-type".
func (s *Space) Properties(id string) map[string]string {
	s.t.Helper()
	reply, _ := s.call(http.MethodHead, itemPath(id), nil, nil, http.StatusOK)
	properties := map[string]string{"content-type": reply.Header.Get("Content-Type")}
	for header, values := range reply.Header {
		if name, ok := strings.CutPrefix(strings.ToLower(header), propertyPrefix); ok {
			properties[name] = values[0]
		}
	}
	return properties
}

// IDs lists the whole space.
func (s *Space) IDs() []string {
	s.t.Helper()
	var ids []string
	for query := ""; ; query = "?marker=" + url.QueryEscape(ids[len(ids)-1]) {
		var page struct {
			Items []string `xml:"item"`
		}
		_, body := s.call(http.MethodGet, query, nil, nil, http.StatusOK)
		Must(s.t, xml.Unmarshal(body, &page))
		if len(page.Items) == 0 {
			return ids
		}
		ids = append(ids, page.Items...)
	}
}

// WantIDs fails the test unless the space holds exactly these items.
func (s *Space) WantIDs(want ...string) {
	s.t.Helper()
	if got, want := s.IDs(), slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		s.t.Fatalf("the server holds %q, want %q", got, want)
	}
}

func itemPath(id string) string {
	return "/" + strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(id))
}

var direct = &http.Client{Transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 16}, Timeout: Patience}

func (s *Space) call(method, path string, data []byte, properties []string, statuses ...int) (*http.Response, []byte) {
	s.t.Helper()
	request, err := http.NewRequest(method, s.URL+path, bytes.NewReader(data))
	Must(s.t, err)
	request.SetBasicAuth(s.User, s.Password)
	for pair := range slices.Chunk(properties, 2) {
		// DuraStore on Jetty ignores the capitals that Header.Set would add.
		request.Header[propertyPrefix+pair[0]] = pair[1:]
	}
	reply, err := direct.Do(request)
	Must(s.t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	Must(s.t, err)
	if !slices.Contains(statuses, reply.StatusCode) {
		s.t.Fatalf("%s %s: %s: %.200s", method, request.URL, reply.Status, body)
	}
	return reply, body
}

// Package standin imitates the two generations of Fedora that no package
// offers: the 4.0 beta API and Fedora 7. It follows their documentation, keeps
// their traps, and holds everything in memory. Fedora 7 is shown to a user who
// may not open transactions, and without versions.
package standin

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/durafs/durafs/remote/fedora/internal/props"
)

// Generation is the server to imitate.
type Generation int

// The generations.
const (
	Beta Generation = iota
	Seven
)

const rootPath = "/fcrepo/rest"

// Server is a running stand-in.
type Server struct {
	// URL is the repository's root.
	URL        string
	generation Generation

	mu        sync.Mutex
	resources map[string]*resource
	// locks holds a token for each locked path.
	locks    map[string]string
	changes  int
	starting int
	log      []string
}

type resource struct {
	binary, deleted bool
	content         []byte
	mediaType       string
	properties      props.Set
	modified        time.Time
	tag             int
}

// Start runs a stand-in until the test ends.
func Start(t testing.TB, generation Generation) *Server {
	s := &Server{generation: generation, resources: map[string]*resource{}, locks: map[string]string{}}
	s.resources[""] = s.touch(&resource{properties: props.Set{}})
	if generation == Seven {
		s.starting = 1
	}
	listener := httptest.NewServer(s)
	t.Cleanup(listener.Close)
	s.URL = listener.URL + rootPath
	return s
}

// Requests are the method and URI of each request so far.
func (s *Server) Requests() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.log)
}

// call is one request, split into a resource's path and an endpoint below it.
type call struct {
	http.ResponseWriter
	*http.Request
	path, endpoint string
	body           []byte
}

func (c call) iri(path string) string {
	return "http://" + c.Host + (&url.URL{Path: rootPath + path}).EscapedPath()
}

func (c call) get(header string) string { return c.Request.Header.Get(header) }

func (c call) add(header, value string) { c.ResponseWriter.Header().Add(header, value) }

func (c call) link(target, relation string) {
	c.add("Link", fmt.Sprintf("<%s>; rel=%q", target, relation))
}

func (c call) answer(status int, text string) {
	c.add("Content-Type", "text/plain")
	c.WriteHeader(status)
	_, _ = io.WriteString(c.ResponseWriter, text)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	path, endpoint, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, rootPath), "/fcr:")
	// The reply is built first, so that a slow reader holds no lock.
	reply := httptest.NewRecorder()
	s.mu.Lock()
	s.log = append(s.log, r.Method+" "+r.RequestURI)
	s.route(call{reply, r, strings.TrimSuffix(path, "/"), endpoint, body})
	s.mu.Unlock()
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = reply.Body.WriteTo(w)
}

func (s *Server) route(c call) {
	found := s.resources[c.path]
	switch {
	case s.starting > 0:
		s.starting--
		c.answer(http.StatusServiceUnavailable, "still indexing")
	case s.generation == Seven && strings.Contains(c.RequestURI, "%25"):
		c.answer(http.StatusBadRequest, "ambiguous URI") // Jetty 12
	case c.endpoint == "lock" && s.generation == Beta:
		s.lock(c, found)
	case c.Method != http.MethodGet && c.Method != http.MethodHead && s.lockedOut(c):
		c.answer(http.StatusConflict, "locked")
	case c.endpoint == "tx":
		c.answer(http.StatusForbidden, "")
	case c.endpoint == "tombstone" && found != nil && (found.deleted || s.generation == Beta):
		s.each(c.path, func(path string, _ *resource) { delete(s.resources, path) })
		c.WriteHeader(http.StatusNoContent)
	case c.endpoint != "" && (c.endpoint != "metadata" || found == nil || !found.binary):
		c.answer(http.StatusNotFound, "")
	case found != nil && found.deleted && (s.generation == Beta || c.get("Overwrite-Tombstone") == ""):
		c.link(c.iri(c.path)+"/fcr:tombstone", "hasTombstone")
		if s.generation == Seven {
			c.link(c.iri(c.path)+"/fcr:versions", "timemap")
		}
		c.answer(http.StatusGone, "departed at: "+found.modified.Format(time.RFC3339Nano))
	case found == nil && c.Method != http.MethodPut:
		c.answer(http.StatusNotFound, "")
	case !s.conditionsHold(c, found):
		c.answer(http.StatusPreconditionFailed, "")
	default:
		s.dispatch(c, found)
	}
}

func (s *Server) dispatch(c call, found *resource) {
	switch old := s.generation == Beta; {
	case (c.Method == http.MethodGet || c.Method == http.MethodHead) && found.binary && c.endpoint == "":
		c.add("ETag", s.tagOf(found))
		c.add("Content-Type", found.mediaType)
		c.link(c.iri(c.path)+"/fcr:metadata", "describedby")
		if !old {
			c.link(props.LDP+"NonRDFSource", "type")
		}
		http.ServeContent(c.ResponseWriter, c.Request, "", found.modified, bytes.NewReader(found.content))
	case c.Method == http.MethodGet || c.Method == http.MethodHead:
		s.describe(c, found)
	case c.Method == http.MethodPut:
		s.put(c, c.path)
	case c.Method == http.MethodPost:
		s.put(c, s.mint(c))
	case c.Method == http.MethodPatch:
		s.patch(c, found)
	case c.Method == http.MethodDelete:
		s.delete(c.path)
		c.WriteHeader(http.StatusNoContent)
	case old && (c.Method == "MOVE" || c.Method == "COPY"):
		s.transfer(c)
	default:
		c.answer(http.StatusMethodNotAllowed, "")
	}
}

func (s *Server) conditionsHold(c call, found *resource) bool {
	if s.generation == Beta {
		return c.Method == http.MethodDelete || found == nil || c.get("If-Match") == "" || c.get("If-Match") == s.tagOf(found)
	}
	if found == nil {
		return true
	}
	since, err := http.ParseTime(c.get("If-Unmodified-Since"))
	return c.get("If-None-Match") == "" && (err != nil || !found.modified.Truncate(time.Second).After(since)) &&
		(c.get("If-Match") == "" || c.get("If-Match") == s.tagOf(found))
}

func (s *Server) tagOf(r *resource) string { return fmt.Sprintf(`"%d"`, r.tag) }

func (s *Server) touch(r *resource) *resource {
	s.changes++
	r.modified, r.tag = time.Now().UTC(), s.changes
	return r
}

// each visits the resource at path and all below it.
func (s *Server) each(path string, visit func(string, *resource)) {
	for _, other := range slices.Sorted(maps.Keys(s.resources)) {
		if strings.HasPrefix(other+"/", path+"/") {
			visit(other, s.resources[other])
		}
	}
}

func parentOf(path string) string { return path[:max(strings.LastIndex(path, "/"), 0)] }

// Package standin imitates the REST API of DSpace, with its traps: dead tokens
// that pass for nobody's, searches that skip, patches that erase, uploads that
// get lost or become public, and deletes that take everything along.
//
// One mutex guards all objects, and is held while a request is handled.
package standin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
)

// The first administrator, as on the real test server.
const (
	Admin    = "admin@example.org"
	Password = "s3cret-pw"
)

const (
	apiPath    = "/server/api"
	csrfCookie = "DSPACE-XSRF-COOKIE"
	// configuredURL is the server's own idea of its address, as behind a proxy.
	configuredURL = "http://dspace.invalid/server"
)

// Options choose the server to imitate. The default is DSpace 9.0.
type Options struct {
	// Major is 7 for 7.6.0, 9 for 9.0 and 10 for 10.0.
	Major int
	// CRIS adds the endpoints of DSpace-CRIS.
	CRIS bool
	// KeepsCSRF does not replace a CSRF token that a user sends in the URL.
	KeepsCSRF bool
	// SearchCap is rest.search.max.results.
	SearchCap int
	// UploadLimit is the size of the largest request.
	UploadLimit int64
}

// Server is an http.Handler for /server/api.
type Server struct {
	options Options
	mux     *http.ServeMux

	mu                        sync.Mutex
	objects                   map[string]*object
	tokens                    map[string]*object
	anonymous, administrators *object
	serial                    int
}

// New returns a repository with nothing in it.
func New(options Options) *Server {
	options.Major = cmp.Or(options.Major, 9)
	options.SearchCap = cmp.Or(options.SearchCap, 100)
	options.UploadLimit = cmp.Or(options.UploadLimit, 512<<20)
	s := &Server{options: options, mux: http.NewServeMux(), objects: map[string]*object{}, tokens: map[string]*object{}}
	s.anonymous, s.administrators = s.create("group", nil, "Anonymous"), s.create("group", nil, "Administrator")
	admin := s.create("eperson", nil, Admin)
	admin.password, s.administrators.children = Password, []*object{admin}
	s.create("site", nil, "Stand-in")
	for _, routes := range []map[string]handler{
		s.loginRoutes(), s.readRoutes(), s.searchRoutes(), s.writeRoutes(), s.fileRoutes(), s.policyRoutes(),
	} {
		for pattern, handle := range routes {
			method, path, _ := strings.Cut(pattern, " ")
			s.mux.Handle(method+" "+apiPath+path, s.serve(handle))
		}
	}
	s.mux.Handle("/", s.serve(func(*request) any { return http.StatusNotFound }))
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }

// Unindex drops an object from the search index, as a failure of Solr does.
func (s *Server) Unindex(uuid string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.objects[uuid].unindexed = true
}

// handler returns a status, a value for JSON, a created, or an http.HandlerFunc.
type handler func(*request) any

type created struct{ value any }

type fields = map[string]any

type request struct {
	*http.Request
	header http.Header
	body   []byte
	// user is nil for nobody, and also for a dead token.
	user *object
}

func (r *request) param(name string) string { return r.URL.Query().Get(name) }

func (r *request) denied() int {
	if r.user == nil {
		return http.StatusUnauthorized
	}
	return http.StatusForbidden
}

// linked is the last segment of the URL in a text/uri-list.
func (r *request) linked() string {
	return strings.TrimSpace(string(r.body[bytes.LastIndexByte(r.body, '/')+1:]))
}

func (s *Server) serve(handle handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		cookie, _ := r.Cookie(csrfCookie)
		switch {
		case err != nil:
			answer(w, r, http.StatusBadRequest)
		case int64(len(body)) > s.options.UploadLimit:
			answer(w, r, http.StatusRequestEntityTooLarge)
		case r.Method != http.MethodGet && (cookie == nil || cookie.Value != r.Header.Get("X-XSRF-TOKEN")):
			writeJSON(w, http.StatusForbidden, fields{"message": "Access is denied. Invalid CSRF token."})
		default:
			answer(w, r, s.handle(handle, &request{Request: r, header: w.Header(), body: body}))
		}
	}
}

func (s *Server) handle(handle handler, r *request) any {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.param("projection") == "allLanguages" && !s.modern() {
		return http.StatusBadRequest
	}
	r.user = s.tokens[r.Header.Get("Authorization")]
	if _, err := r.Cookie(csrfCookie); err == nil && r.user != nil && r.param("_csrf") != "" && !s.options.KeepsCSRF {
		replaceCSRF(r)
	}
	return handle(r)
}

func (s *Server) modern() bool { return s.options.Major >= 10 || s.options.CRIS }

func answer(w http.ResponseWriter, r *http.Request, result any) {
	switch result := result.(type) {
	case int:
		if result < http.StatusBadRequest {
			w.WriteHeader(result)
		} else {
			writeJSON(w, result, fields{"status": result, "message": "An exception has occurred"})
		}
	case created:
		writeJSON(w, http.StatusCreated, result.value)
	case http.HandlerFunc:
		result(w, r)
	default:
		writeJSON(w, http.StatusOK, result)
	}
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/hal+json;charset=UTF-8")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value)
}

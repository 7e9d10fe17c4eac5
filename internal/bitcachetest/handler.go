package bitcachetest

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

var validID = regexp.MustCompile(`^[a-z0-9]{40}$`)

func fail(w http.ResponseWriter, status int) {
	http.Error(w, fmt.Sprint(status, " ", http.StatusText(status)), status)
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	id, inside := strings.CutPrefix(r.URL.Path, base+"/")
	s.mu.Lock()
	s.requests = append(s.requests, r.Method+" /"+id)
	s.mu.Unlock()
	switch refusal := s.refusal(r); {
	case r.URL.Path == base:
		http.Redirect(w, r, base+"/", http.StatusMovedPermanently)
	case !inside:
		fail(w, http.StatusNotFound)
	case refusal != 0:
		fail(w, refusal)
	case r.Method == "INDEX", id == "" && (r.Method == http.MethodGet || r.Method == http.MethodHead):
		s.serveIndex(w, r, id)
	case id == "" && r.Method == http.MethodOptions:
		s.serveOptions(w, "OPTIONS", "GET", "POST")
	case id == "" && r.Method == http.MethodPost, validID.MatchString(id) && r.Method == http.MethodPut:
		s.serveUpload(w, r, id)
	case !validID.MatchString(id) || r.Method == http.MethodPost:
		fail(w, http.StatusBadRequest)
	case r.Method == http.MethodOptions:
		s.serveOptions(w, "OPTIONS", "GET", "HEAD", "PUT", "DELETE")
	case r.Method == http.MethodDelete:
		s.serveDelete(w, id)
	default:
		s.serveBlob(w, r, id)
	}
}

func (s *Server) refusal(r *http.Request) int {
	if user, password, _ := r.BasicAuth(); s.options.User != "" && (user != s.options.User || password != s.options.Password) {
		return http.StatusUnauthorized
	}
	for name := range s.options.Header {
		if r.Header.Get(name) != s.options.Header.Get(name) {
			return http.StatusForbidden
		}
	}
	if slices.Contains(s.options.Without, r.Method) {
		return http.StatusMethodNotAllowed
	}
	return 0
}

func (s *Server) serveOptions(w http.ResponseWriter, methods ...string) {
	methods = slices.DeleteFunc(methods, func(method string) bool { return slices.Contains(s.options.Without, method) })
	w.Header().Set("Accept", strings.Join(methods, ", "))
}

func (s *Server) serveIndex(w http.ResponseWriter, r *http.Request, prefix string) {
	if s.options.ForbidIndex {
		fail(w, http.StatusForbidden)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=ascii")
	if r.Method == http.MethodHead {
		return
	}
	copies := 1
	if s.options.Form == Drupal {
		prefix, copies = "", 2
	}
	var lines bytes.Buffer
	s.mu.Lock()
	for id, data := range s.blobs {
		if strings.HasPrefix(id, prefix) && !s.unlisted[id] {
			fmt.Fprintf(&lines, "%s\t%d\n", id, len(data))
		}
	}
	s.mu.Unlock()
	for range copies {
		_, _ = w.Write(lines.Bytes())
	}
}

func (s *Server) serveBlob(w http.ResponseWriter, r *http.Request, id string) {
	data, found := s.Get(id)
	if !found {
		fail(w, http.StatusNotFound)
		return
	}
	w.Header().Set("ETag", `"`+id+`"`)
	w.Header().Set("Content-SHA1", id)
	w.Header().Set("Content-Type", http.DetectContentType(data))
	if s.options.Form != Drupal {
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
		return
	}
	w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
	if r.Method == http.MethodGet {
		w.Header().Set("Content-Length", strconv.Itoa(len(data)))
		_, _ = w.Write(data)
	}
}

func (s *Server) serveUpload(w http.ResponseWriter, r *http.Request, id string) {
	data, err := io.ReadAll(r.Body)
	switch {
	case r.ContentLength < 0:
		fail(w, http.StatusLengthRequired)
	case s.options.MaxUpload > 0 && r.ContentLength > s.options.MaxUpload:
		fail(w, http.StatusRequestEntityTooLarge)
	case err != nil:
		fail(w, http.StatusBadRequest)
	case id != "" && id != ID(data):
		fail(w, http.StatusConflict)
	default:
		// The page promises no header here. Drupal's Location lacks the base path.
		if id = s.Put(data); s.options.Form == Drupal {
			w.Header().Set("ETag", `"`+id+`"`)
			w.Header().Set("Location", "/"+id)
		}
		w.WriteHeader(http.StatusCreated)
	}
}

func (s *Server) serveDelete(w http.ResponseWriter, id string) {
	_, found := s.Get(id)
	s.Set(id, nil)
	switch {
	case found:
		w.WriteHeader(http.StatusNoContent)
	case s.options.Form == Drupal:
		fail(w, http.StatusServiceUnavailable)
	default:
		fail(w, http.StatusNotFound)
	}
}

// Package bitcachetest stands in for a Bitcache server, of which none runs on
// today's systems. It keeps its blobs in memory.
package bitcachetest

import (
	"crypto/sha1"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
)

// Form is a way to read the protocol.
type Form string

const (
	// Page is the API as its page describes it.
	Page Form = "page"
	// Drupal is the Drupal module: no ranges, no length in HEAD, no partial
	// index, a line for each store behind it, and 503 for deleting what is absent.
	Drupal Form = "drupal"
)

// Forms are all of them.
var Forms = []Form{Page, Drupal}

// Options say how a Server behaves.
type Options struct {
	Form Form
	// Without lists methods that are not offered, and get 405.
	Without []string
	// User and Password, if set, are needed as Basic authentication.
	User, Password string
	// Header, such as a cookie, is needed in each request, or it gets 403.
	Header http.Header
	// ForbidIndex answers 403 for the index.
	ForbidIndex bool
	// MaxUpload, if set, is the largest body.
	MaxUpload int64
	// Wrap, if set, stands between the client and the server.
	Wrap func(http.Handler) http.Handler
}

// Server listens on loopback until its test ends.
type Server struct {
	// URL ends in "/bitcache".
	URL     string
	options Options

	mu       sync.Mutex
	blobs    map[string][]byte
	unlisted map[string]bool
	requests []string
}

const base = "/bitcache"

// Start starts a Server with no blobs.
func Start(t testing.TB, options Options) *Server {
	s := &Server{options: options, blobs: map[string][]byte{}, unlisted: map[string]bool{}}
	var handler http.Handler = http.HandlerFunc(s.serve)
	if options.Wrap != nil {
		handler = options.Wrap(handler)
	}
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	s.URL = server.URL + base
	return s
}

// ID is the name of the blob with that content.
func ID(data []byte) string { return fmt.Sprintf("%x", sha1.Sum(data)) }

// Put stores a blob, and returns its ID.
func (s *Server) Put(data []byte) string {
	s.Set(ID(data), data)
	return ID(data)
}

// Set stores any bytes under id, or deletes the blob if they are nil.
func (s *Server) Set(id string, data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.blobs[id] = data; data == nil {
		delete(s.blobs, id)
	}
}

// Unlist leaves a blob out of the index.
func (s *Server) Unlist(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unlisted[id] = true
}

// Get returns a blob, and whether there is one.
func (s *Server) Get(id string) ([]byte, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	data, found := s.blobs[id]
	return data, found
}

// Requests returns those since the last call, each as "METHOD /ID".
func (s *Server) Requests() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	requests := slices.Clone(s.requests)
	s.requests = nil
	return requests
}

package standin

import (
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

func (s *Server) mint(c call) string {
	slug, _ := url.PathUnescape(c.get("Slug"))
	if slug == "" || s.resources[c.path+"/"+slug] != nil {
		slug = rand.Text()
	}
	return c.path + "/" + slug
}

func (s *Server) put(c call, path string) {
	old, query := s.resources[path], c.URL.Query()
	binary := strings.Contains(c.get("Link"), "NonRDFSource")
	given, actual := c.get("Digest"), fmt.Sprintf("sha-256=%x", sha256.Sum256(c.body))
	if s.generation == Beta {
		binary = query.Get("mixin") == "fedora:datastream" || old != nil && old.binary
		given, actual = query.Get("checksum"), fmt.Sprintf("urn:sha1:%x", sha1.Sum(c.body))
	}
	switch {
	case given != "" && given != actual:
		c.answer(http.StatusConflict, "Checksum Mismatch")
		return
	case old != nil && old.binary != binary:
		c.answer(http.StatusConflict, "a resource cannot change its kind")
		return
	}
	stored, status := &resource{binary: binary, content: c.body, mediaType: c.get("Content-Type"), properties: props.Set{}}, http.StatusCreated
	if old != nil && !old.deleted {
		if status = http.StatusNoContent; binary {
			stored.properties = old.properties
		}
	} else if parent := s.resources[parentOf(path)]; parent != nil {
		s.touch(parent)
	}
	s.resources[path] = s.touch(stored)
	c.add("Location", c.iri(path))
	c.WriteHeader(status)
}

var clearing = regexp.MustCompile(`^DELETE \{ <> <([^>]*)> \?v \} WHERE`)

// patch knows only the operations that durafs sends.
func (s *Server) patch(c call, r *resource) {
	properties := maps.Clone(r.properties)
	for operation := range strings.SplitSeq(string(c.body), " ;\n") {
		if match := clearing.FindStringSubmatch(operation); match != nil {
			delete(properties, match[1])
			continue
		}
		verb, statements, _ := strings.Cut(strings.TrimSuffix(operation, "} WHERE { }"), " {")
		err := rdf.Scan(strings.NewReader(statements), func(t rdf.Triple) error {
			if t.Predicate == props.MediaType && s.generation == Seven {
				r.mediaType = t.Object.Value
				return nil
			}
			if props.Managed(t) && t.Predicate != props.Filename {
				return fmt.Errorf("%s is managed by the server", t.Predicate)
			}
			properties[t.Predicate] = slices.DeleteFunc(slices.Clone(properties[t.Predicate]), func(o rdf.Term) bool { return o == t.Object })
			if verb == "INSERT" {
				properties.Add(t.Predicate, t.Object)
			}
			return nil
		})
		if err != nil {
			c.answer(http.StatusConflict, err.Error())
			return
		}
	}
	r.properties = properties
	c.add("ETag", `W/"stale"`)
	c.WriteHeader(http.StatusNoContent)
}

func (s *Server) delete(path string) {
	s.each(path, func(below string, r *resource) {
		if s.touch(r).deleted = true; s.generation == Beta && below != path {
			delete(s.resources, below)
		}
	})
}

func (s *Server) transfer(c call) {
	destination, err := url.Parse(c.get("Destination"))
	if err != nil || destination.Host != c.Host {
		c.answer(http.StatusBadGateway, "Destination was not a valid resource path")
		return
	}
	target := strings.TrimPrefix(destination.Path, rootPath)
	if s.resources[target] != nil {
		c.answer(http.StatusPreconditionFailed, "")
		return
	}
	s.each(c.path, func(path string, r *resource) {
		copied := *r
		s.resources[target+strings.TrimPrefix(path, c.path)] = s.touch(&copied)
	})
	if c.Method == "MOVE" {
		s.delete(c.path)
	}
	c.WriteHeader(http.StatusCreated)
}

func (s *Server) lock(c call, r *resource) {
	switch token, locked := s.locks[c.path]; {
	case locked && c.Method == http.MethodDelete && c.get("Lock-Token") == token:
		delete(s.locks, c.path)
		c.WriteHeader(http.StatusNoContent)
	case locked && c.Method == http.MethodGet:
		c.add("Content-Type", "application/n-triples")
		_, _ = fmt.Fprintln(c.ResponseWriter, rdf.Triple{
			Subject: rdf.Link(c.iri(c.path) + "/fcr:lock"), Predicate: props.Fedora + "hasLockToken", Object: rdf.Text(token),
		})
	case locked:
		c.answer(http.StatusConflict, "locked")
	case r == nil || r.deleted || c.Method != http.MethodPost:
		c.answer(http.StatusNotFound, "")
	default:
		s.locks[c.path] = rand.Text()
		c.add("Lock-Token", s.locks[c.path])
		c.WriteHeader(http.StatusCreated)
	}
}

func (s *Server) lockedOut(c call) bool {
	token, locked := s.locks[c.path]
	return locked && c.get("Lock-Token") != token
}

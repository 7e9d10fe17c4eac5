package standin

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

// PageCap is the most children that the beta stand-in sends at once.
const PageCap = 10

func (s *Server) describe(c call, r *resource) {
	c.add("Content-Type", "application/n-triples")
	if s.generation == Beta {
		c.add("ETag", s.tagOf(r))
		c.add("Allow", "MOVE,COPY,DELETE,POST,HEAD,GET,PUT,PATCH,OPTIONS")
	} else {
		c.add("ETag", "W/"+s.tagOf(r))
		c.add("Allow", "DELETE,POST,HEAD,GET,PUT,PATCH,OPTIONS")
		c.add("Accept-External-Content-Handling", "copy,redirect,proxy")
	}
	if !r.binary {
		c.link(props.LDP+"Container", "type")
	}
	s.write(c, c.path, r)
	contains, embed := props.LDP+"contains", "PreferContainedDescriptions"
	if s.generation == Beta {
		contains, embed = props.Fedora+"hasChild", "EmbedResources"
	}
	children := s.page(c)
	for _, path := range children {
		_, _ = fmt.Fprintln(c.ResponseWriter, rdf.Triple{Subject: rdf.Link(c.iri(c.path)), Predicate: contains, Object: rdf.Link(c.iri(path))})
	}
	for _, path := range children {
		if strings.Contains(c.get("Prefer"), embed) {
			s.write(c, path, s.resources[path])
		}
	}
}

func (s *Server) page(c call) (children []string) {
	s.each(c.path, func(path string, r *resource) {
		if path != c.path && parentOf(path) == c.path && !r.deleted {
			children = append(children, path)
		}
	})
	if s.generation == Beta {
		offset, _ := strconv.Atoi(c.URL.Query().Get("offset"))
		children = children[min(offset, len(children)):min(offset+PageCap, len(children))]
	}
	return children
}

func (s *Server) write(c call, path string, r *resource) {
	own := props.Set{props.LastModified: {rdf.Text(r.modified.Format(time.RFC3339Nano))}}
	size := rdf.Term{Value: strconv.Itoa(len(r.content)), Datatype: "http://www.w3.org/2001/XMLSchema#long"}
	switch {
	case !r.binary:
		own.Add(rdf.Type, rdf.Link(props.LDP+"Container"))
	case s.generation == Beta:
		own.Add(props.Size, size)
		own.Add(props.Fedora+"mimeType", rdf.Text(r.mediaType))
		own.Add(props.Fedora+"digest", rdf.Link(fmt.Sprintf("urn:sha1:%x", sha1.Sum(r.content))))
	default:
		own.Add(rdf.Type, rdf.Link(props.Fedora+"Binary"))
		own.Add(props.Size, size)
		own.Add("http://www.loc.gov/premis/rdf/v3/size", size)
		own.Add(props.MediaType, rdf.Text(r.mediaType))
		own.Add(props.Digest, rdf.Link(fmt.Sprintf("urn:sha-512:%x", sha512.Sum512(r.content))))
		own.Add(props.Digest, rdf.Link(fmt.Sprintf("urn:sha-256:%x", sha256.Sum256(r.content))))
	}
	for _, set := range []props.Set{r.properties, own} {
		for predicate, objects := range set {
			for _, object := range objects {
				_, _ = fmt.Fprintln(c.ResponseWriter, rdf.Triple{Subject: rdf.Link(c.iri(path)), Predicate: predicate, Object: object})
			}
		}
	}
}

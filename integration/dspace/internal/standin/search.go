package standin

import (
	"net/http"
	"path"
	"slices"
	"strings"
)

func (s *Server) searchRoutes() map[string]handler {
	return map[string]handler{
		"GET /discover/search/objects": s.search,
		"GET /core/communities/search/top": func(r *request) any {
			return s.list(r, "communities", s.indexed(r, "community", func(o *object) bool { return o.parent == nil }))
		},
	}
}

func (o *object) listed() bool { return !o.withdrawn && !o.unlisted && !o.draft }

func (o *object) isIn(collection string) bool {
	return slices.ContainsFunc(append([]*object{o.parent}, o.mapped...), func(c *object) bool { return c != nil && c.uuid == collection })
}

// indexed neither shows nor counts what the user may not read.
func (s *Server) indexed(r *request, kind string, keep func(*object) bool) []*object {
	return s.all(func(o *object) bool { return o.kind == kind && !o.unindexed && keep(o) && s.may(r.user, "READ", o) })
}

func (s *Server) search(r *request) any {
	title, filtered := strings.CutSuffix(r.param("f.title"), ",equals")
	if title == "AND" {
		return http.StatusUnprocessableEntity
	}
	kind := strings.ToLower(r.param("dsoType"))
	if kind == "" {
		kind = "item"
	}
	found := s.indexed(r, kind, func(o *object) bool {
		return s.inView(r, o) && matches(o, r.param("query")) &&
			(s.objects[r.param("scope")] == nil || o.isIn(r.param("scope"))) &&
			(!filtered || slices.ContainsFunc(o.metadata["dc.title"], func(v value) bool { return v.Value == title }))
	})
	// All tie on the sort key, and an edit moves an item to the end.
	slices.SortStableFunc(found, func(a, b *object) int { return a.modified.Compare(b.modified) })

	// The offset comes from the size asked for, however few are granted.
	page, size := r.paging()
	var hits []fields
	for _, o := range slice(found, page*size, min(size, s.options.SearchCap)) {
		hits = append(hits, fields{"_embedded": fields{"indexableObject": s.render(r, o, "")}})
	}
	return fields{"_embedded": fields{"searchResult": pageOf("objects", hits, len(found), page, size)}}
}

func (s *Server) inView(r *request, o *object) bool {
	switch r.param("configuration") {
	case "supervision":
		return o.draft
	case "administrativeView", "default-relationships":
		return o.listed() || !o.draft && s.administers(r.user, o)
	}
	return o.listed()
}

func matches(o *object, query string) bool {
	for term := range strings.SplitSeq(query, " AND ") {
		switch field, wanted, _ := strings.Cut(term, ":"); field {
		case "location.coll":
			if !o.isIn(wanted) {
				return false
			}
		case "search.resourceid":
			if matched, _ := path.Match(wanted, o.uuid); !matched {
				return false
			}
		}
	}
	return true
}

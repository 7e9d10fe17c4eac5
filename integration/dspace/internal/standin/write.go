package standin

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"
)

func (s *Server) writeRoutes() map[string]handler {
	return map[string]handler{
		"POST /core/communities":        s.createFolder("community", "parent"),
		"POST /core/collections":        s.createFolder("collection", "parent"),
		"POST /core/items":              s.forAdmins(s.createFolder("item", "owningCollection")),
		"POST /core/items/{id}/bundles": s.with("ADD", s.createBundle),
		"PATCH /core/{plural}/{id}":     s.with("WRITE", s.patch),
		"PATCH /core/bitstreams":        s.deleteInBulk,
		"DELETE /core/{plural}/{id}": s.with("DELETE", func(_ *request, o *object) any {
			s.destroy(o)
			return http.StatusNoContent
		}),
		"POST /submission/workspaceitems": s.forAdmins(func(r *request) any {
			s.create("item", s.objects[r.param("owningCollection")], "").draft = true
			return created{fields{"type": "workspaceitem"}}
		}),
		"POST /core/items/{id}/mappedCollections": s.with("ADMIN", func(r *request, item *object) any {
			item.mapped = append(item.mapped, s.objects[r.linked()])
			return http.StatusNoContent
		}),
		"PUT /core/items/{id}/owningCollection": s.with("ADMIN", func(r *request, item *object) any {
			if status := s.reparent(r, item, "collection"); status != http.StatusOK {
				return status
			}
			item.touch()
			return http.StatusOK
		}),
	}
}

// reparent moves o into the linked object, and returns a status.
func (s *Server) reparent(r *request, o *object, parentKind string) int {
	target := s.objects[r.linked()]
	switch {
	case target == nil || target.kind != parentKind:
		return http.StatusUnprocessableEntity
	case !s.may(r.user, "ADD", target):
		return r.denied()
	case target == o.parent:
		return http.StatusBadRequest
	}
	o.detach()
	o.parent, target.children = target, append(target.children, o)
	return http.StatusOK
}

type creation struct {
	Name                    string
	Metadata                metadata
	InArchive, Discoverable bool
}

func (c creation) describe(o *object) {
	for field, values := range c.Metadata {
		for _, v := range values {
			o.metadata.add(field, v)
		}
	}
}

func (s *Server) createFolder(kind, parentParameter string) handler {
	return func(r *request) any {
		var body creation
		parent := s.objects[r.param(parentParameter)]
		switch {
		case json.Unmarshal(r.body, &body) != nil, parent == nil && kind != "community":
			return http.StatusUnprocessableEntity
		case !s.administers(r.user, parent):
			return r.denied()
		case kind == "item" && !body.InArchive:
			return http.StatusBadRequest
		}
		o := s.create(kind, parent, "")
		body.describe(o)
		o.metadata.add("dc.identifier.uri", value{Value: "http://dspace.invalid/handle/" + o.handle})
		for _, action := range map[string][]string{"community": {"READ"}, "collection": {"READ", "DEFAULT_ITEM_READ", "DEFAULT_BITSTREAM_READ"}}[kind] {
			s.allow(o, policy{Action: action, subject: s.anonymous})
		}
		if kind == "item" {
			o.touch()
			o.unlisted = !body.Discoverable
			o.metadata.add("dc.date.accessioned", value{Value: o.modified.Format(time.RFC3339)})
			s.applyDefaults(o, "DEFAULT_ITEM_READ")
		}
		return created{s.render(r, o, "")}
	}
}

func (s *Server) createBundle(r *request, item *object) any {
	var body creation
	if json.Unmarshal(r.body, &body) != nil || slices.ContainsFunc(item.children, func(o *object) bool { return o.title() == body.Name }) {
		return http.StatusBadRequest
	}
	bundle := s.create("bundle", item, strings.TrimSpace(body.Name))
	s.inherit(bundle)
	return created{s.render(r, bundle, "")}
}

func (s *Server) deleteInBulk(r *request) any {
	var patch []operation
	if json.Unmarshal(r.body, &patch) != nil || len(patch) > largestPageSize {
		return http.StatusBadRequest
	}
	var files []*object
	for _, op := range patch {
		file := s.objects[strings.TrimPrefix(op.Path, "/bitstreams/")]
		if file == nil {
			return http.StatusUnprocessableEntity
		} else if !s.may(r.user, "DELETE", file) {
			return r.denied()
		}
		files = append(files, file)
	}
	for _, file := range files {
		s.destroy(file)
	}
	return http.StatusNoContent
}

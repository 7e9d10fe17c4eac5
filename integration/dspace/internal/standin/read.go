package standin

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
)

func (s *Server) readRoutes() map[string]handler {
	routes := map[string]handler{
		"GET ": s.about,
		"GET /core/{plural}": func(r *request) any {
			plural := r.PathValue("plural")
			if plural == "items" && !s.administers(r.user, nil) {
				return r.denied()
			}
			return s.list(r, plural, s.all(func(o *object) bool { return plurals[o.kind] == plural && o.listed() }))
		},
		"GET /core/{plural}/{id}": s.with("SEE", func(r *request, o *object) any { return s.render(r, o, "") }),
		"GET /core/{plural}/{id}/{relation}": s.with("SEE", func(r *request, o *object) any {
			page, size := r.paging()
			return s.relation(r, o, r.PathValue("relation"), "", page, size)
		}),
		"GET /core/bitstreamformats": func(r *request) any { return listOf(r, "bitstreamformats", formats) },
		"GET /core/metadatafields/search/byFieldName": func(r *request) any {
			others := func(field string) bool { return field != r.param("exactName") }
			var found []fields
			for _, field := range slices.DeleteFunc(slices.Clone(registeredFields), others) {
				found = append(found, fields{"element": field})
			}
			return listOf(r, "metadatafields", found)
		},
		"GET /core/bitstreams/search/byItemHandle": s.byItemHandle,
		"GET /dso/find": func(r *request) any { return s.redirect(r, s.objects[r.param("uuid")], r.denied()) },
		"GET /pid/find": func(r *request) any {
			return s.redirect(r, s.byHandle(r.param("id")), http.StatusInternalServerError)
		},
	}
	if s.options.CRIS {
		routes["GET /core/bitstreams/search/byItemId"] = s.byItem(true)
		routes["GET /core/bitstreams/search/showableByItem"] = s.byItem(false)
	}
	return routes
}

func (s *Server) about(*request) any {
	about := fields{"type": "root", "dspaceVersion": fmt.Sprintf("DSpace %d.0", s.options.Major), "dspaceServer": configuredURL}
	if s.options.CRIS {
		about["crisVersion"] = "cris-2024.02.00"
	}
	return about
}

func (s *Server) byHandle(handle string) *object {
	for _, o := range s.all(func(o *object) bool { return o.handle != "" && o.handle == handle }) {
		return o
	}
	return nil
}

func (s *Server) redirect(r *request, o *object, unreadable int) any {
	switch {
	case o == nil || o.deleted:
		return http.StatusNotFound
	case !s.visible(r.user, o):
		return unreadable
	}
	r.header.Set("Location", configuredURL+"/api/core/"+plurals[o.kind]+"/"+o.uuid)
	return http.StatusFound
}

func (s *Server) byItemHandle(r *request) any {
	item := s.byHandle(r.param("handle"))
	if item == nil || item.kind != "item" {
		return http.StatusUnprocessableEntity
	}
	for _, file := range item.files() {
		matches := strconv.Itoa(file.sequence) == r.param("sequence") || file.title() != "" && file.title() == r.param("filename")
		if matches && s.visible(r.user, file) {
			return s.render(r, file, "")
		}
	}
	return http.StatusNoContent
}

func (s *Server) byItem(withHidden bool) handler {
	return func(r *request) any {
		item := s.objects[r.param("uuid")]
		if item == nil {
			return http.StatusUnprocessableEntity
		}
		return s.list(r, "bitstreams", slices.DeleteFunc(item.files(), func(file *object) bool {
			hidden := slices.ContainsFunc(file.metadata["bitstream.hide"], func(v value) bool { return v.Value == "true" || v.Value == "yes" })
			return file.parent.title() != r.param("name") || hidden && !withHidden
		}))
	}
}

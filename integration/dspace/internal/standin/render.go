package standin

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	defaultPageSize = 20
	largestPageSize = 1000
)

// render gives the JSON of o, or nil. at is its place among the embeds asked for.
func (s *Server) render(r *request, o *object, at string) fields {
	if o == nil || plurals[o.kind] != "" && o.kind != "site" && !s.visible(r.user, o) {
		return nil
	}
	rendered := fields{"type": o.kind, "uuid": o.uuid, "name": orNull(o.title()), "handle": orNull(o.handle), "metadata": s.shownMetadata(r, o)}
	switch o.kind {
	case "item":
		rendered["lastModified"], rendered["withdrawn"] = o.modified.Format(time.RFC3339Nano), o.withdrawn
	case "bitstream":
		rendered["sizeBytes"], rendered["sequenceId"] = len(o.data), o.sequence
		rendered["checkSum"] = fields{"checkSumAlgorithm": "MD5", "value": o.md5}
	}
	embedded := fields{}
	for _, embed := range r.URL.Query()["embed"] {
		rest, below := strings.CutPrefix(embed, at)
		name, _, _ := strings.Cut(rest, "/")
		if _, done := embedded[name]; !below || done {
			continue
		}
		// What is forbidden is left out without a word.
		size := embedSize(r, at+name)
		if value := s.relation(r, o, name, at+name+"/", 0, size); !isStatus(value) {
			embedded[name] = value
		}
	}
	if len(embedded) > 0 {
		rendered["_embedded"] = embedded
	}
	return rendered
}

func orNull(text string) any {
	if text == "" {
		return nil
	}
	return text
}

func isStatus(value any) bool {
	_, is := value.(int)
	return is
}

func embedSize(r *request, path string) int {
	for _, setting := range r.URL.Query()["embed.size"] {
		if size, ok := strings.CutPrefix(setting, path+"="); ok {
			return number(size, defaultPageSize)
		}
	}
	return defaultPageSize
}

func number(text string, otherwise int) int {
	n, _ := strconv.Atoi(text)
	return cmp.Or(n, otherwise)
}

// relation gives an object, a page or a status.
func (s *Server) relation(r *request, o *object, name, at string, page, size int) any {
	if o.kind != "bitstream" && !s.may(r.user, "READ", o) {
		return r.denied()
	}
	many := func(list []*object) any { return s.page(r, name, list, at, page, size) }
	one := func(other *object) any {
		if rendered := s.render(r, other, at); rendered != nil {
			return rendered
		}
		return http.StatusNoContent
	}
	switch o.kind + " " + name {
	case "community subcommunities":
		return many(s.indexed(r, "community", func(child *object) bool { return child.parent == o }))
	case "community collections":
		return many(s.indexed(r, "collection", func(child *object) bool { return child.parent == o }))
	case "item bundles", "bundle bitstreams":
		if page > 0 && page*size >= len(o.children) {
			return http.StatusInternalServerError
		}
		return many(o.children)
	case "item mappedCollections":
		return many(o.mapped)
	case "item relationships":
		return many(nil)
	case "item owningCollection", "bundle item", "bitstream bundle":
		return one(o.parent)
	case "bundle primaryBitstream":
		return one(o.primary)
	case "bitstream thumbnail":
		return one(thumbnail(o))
	case "community logo", "collection logo", "item thumbnail":
		return one(nil)
	case "bitstream format":
		return o.format
	}
	return http.StatusNotFound
}

func thumbnail(of *object) *object {
	for _, file := range of.above("item").files() {
		if file.parent.title() == "THUMBNAIL" && strings.HasPrefix(file.title(), of.title()+".") {
			return file
		}
	}
	return nil
}

// page drops what the user may not see only after it has counted and sliced.
func (s *Server) page(r *request, name string, list []*object, at string, number, size int) fields {
	rendered := []fields{}
	for _, o := range slice(list, number*size, size) {
		if shown := s.render(r, o, at); shown != nil {
			rendered = append(rendered, shown)
		}
	}
	return pageOf(name, rendered, len(list), number, size)
}

func slice[T any](list []T, offset, size int) []T {
	return slices.Clone(list[min(offset, len(list)):min(offset+size, len(list))])
}

// pageOf miscounts a page that reaches past the end, and has less than it should.
func pageOf[T any](name string, part []T, total, number, size int) fields {
	if len(part) > 0 && (number+1)*size > total {
		total = number*size + len(part)
	}
	page := fields{"page": fields{"number": number, "size": size, "totalElements": total, "totalPages": (total + size - 1) / size}}
	if len(part) > 0 {
		page["_embedded"] = fields{name: part}
	}
	return page
}

func (r *request) paging() (page, size int) {
	return number(r.param("page"), 0), min(number(r.param("size"), defaultPageSize), largestPageSize)
}

func (s *Server) list(r *request, name string, list []*object) fields {
	page, size := r.paging()
	return s.page(r, name, list, "", page, size)
}

func listOf[T any](r *request, name string, list []T) fields {
	page, size := r.paging()
	return pageOf(name, slice(list, page*size, size), len(list), page, size)
}

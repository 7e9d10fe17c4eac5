package standin

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

var registeredFields = []string{
	"dc.title", "dc.title.alternative", "dc.subject", "dc.description", "dc.description.abstract", "dc.description.provenance",
	"dc.contributor.author", "dc.date.issued", "dc.date.accessioned", "dc.identifier.uri", "dc.format", "bitstream.hide",
}

type value struct {
	Value      string `json:"value"`
	Language   string `json:"language,omitempty"`
	Authority  string `json:"authority,omitempty"`
	Confidence int    `json:"confidence"`
}

type metadata map[string][]value

func (m metadata) clone() metadata {
	copied := metadata{}
	for field, values := range m {
		copied[field] = slices.Clone(values)
	}
	return copied
}

func (m metadata) add(field string, v value) {
	v.Value = strings.Map(func(r rune) rune {
		if r < ' ' && !strings.ContainsRune("\t\r\n", r) {
			return ' '
		}
		return r
	}, strings.TrimFunc(v.Value, func(r rune) bool { return r <= ' ' }))
	m[field] = append(m[field], v)
}

func (s *Server) shownMetadata(r *request, o *object) metadata {
	shown := o.metadata.clone()
	if !s.may(r.user, "WRITE", o) {
		delete(shown, "dc.description.provenance")
	}
	if s.modern() && r.param("projection") != "allLanguages" {
		for field, values := range shown {
			shown[field] = slices.DeleteFunc(values, func(v value) bool { return v.Language != "" && v.Language != "en" })
		}
	}
	maps.DeleteFunc(shown, func(_ string, values []value) bool { return len(values) == 0 })
	return shown
}

type operation struct {
	Op, Path, From string
	Value          json.RawMessage
}

// firstValue takes only the first element of an array.
func (op operation) firstValue() (v value) {
	var list []value
	if json.Unmarshal(op.Value, &list) == nil && len(list) > 0 {
		return list[0]
	}
	_ = json.Unmarshal(op.Value, &v)
	return v
}

func (s *Server) patch(r *request, o *object) any {
	var patch []operation
	if json.Unmarshal(r.body, &patch) != nil {
		return http.StatusUnprocessableEntity
	}
	edited := o.metadata.clone()
	for _, op := range patch {
		ok := true
		switch path := strings.Split(op.Path, "/")[1:]; path[0] {
		case "metadata":
			ok = edited.apply(op, path[1:])
		case "withdrawn":
			o.withdrawn = string(op.Value) == "true"
		case "discoverable":
			o.unlisted = string(op.Value) == "false"
		default:
			ok = o.reorder(op)
		}
		if !ok {
			return http.StatusUnprocessableEntity
		}
	}
	if o.metadata = edited; o.kind == "item" {
		o.touch()
	}
	return s.render(r, o, "")
}

func (m metadata) apply(op operation, path []string) bool {
	if len(path) == 0 || !slices.Contains(registeredFields, path[0]) {
		if op.Op == "replace" {
			clear(m)
		}
		return op.Op == "replace"
	}
	field, place := path[0], strings.Join(path[1:], "/")
	old := m[field]
	index, err := strconv.Atoi(strings.TrimSuffix(place, "/value"))
	switch {
	case op.Op == "add" && place == "-":
		m.add(field, op.firstValue())
	case op.Op == "add":
		delete(m, field)
		m.add(field, op.firstValue())
		m[field] = append(m[field], old...)
	case place == "":
		if delete(m, field); op.Op == "replace" {
			m.add(field, op.firstValue())
		}
	case err != nil || index < 0 || index >= len(old):
		return false
	case op.Op == "remove":
		m[field] = slices.Delete(old, index, index+1)
	case strings.HasSuffix(place, "/value"):
		return json.Unmarshal(op.Value, &old[index].Value) == nil
	default:
		old[index] = op.firstValue()
	}
	return true
}

func (o *object) reorder(op operation) bool {
	index := func(pointer string) int {
		return number(strings.TrimSuffix(strings.TrimPrefix(pointer, "/_links/bitstreams/"), "/href"), 0)
	}
	from, to := index(op.From), index(op.Path)
	if op.Op != "move" || max(from, to) >= len(o.children) {
		return false
	}
	moved := o.children[from]
	o.children = slices.Insert(slices.Delete(o.children, from, from+1), to, moved)
	o.touch()
	return true
}

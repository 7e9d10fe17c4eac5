package standin

import (
	"encoding/json"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
)

type policy struct {
	ID          int    `json:"id"`
	Action      string `json:"action"`
	Start       string `json:"startDate,omitempty"`
	End         string `json:"endDate,omitempty"`
	Type        string `json:"policyType,omitempty"`
	Name        string `json:"name,omitempty"`
	Description string `json:"description,omitempty"`
	Embedded    fields `json:"_embedded"`
	subject     *object
}

func (p *policy) inDate() bool {
	today := time.Now().Format(time.DateOnly)
	return p.Start <= today && (p.End == "" || today <= p.End)
}

func (s *Server) allow(o *object, p policy) *policy {
	s.serial++
	p.ID = s.serial
	o.policies = append(o.policies, &p)
	return &p
}

func (s *Server) granted(user *object, action string, o *object) bool {
	return slices.ContainsFunc(o.policies, func(p *policy) bool {
		return p.Action == action && p.inDate() &&
			(p.subject == s.anonymous || user != nil && (p.subject == user || slices.Contains(p.subject.children, user)))
	})
}

// administers asks for a site administrator if o is nil.
func (s *Server) administers(user, o *object) bool {
	if o == nil {
		return slices.Contains(s.administrators.children, user)
	}
	return s.granted(user, "ADMIN", o) || s.administers(user, o.parent)
}

func (s *Server) may(user *object, action string, o *object) bool {
	if action == "DELETE" && o.kind == "collection" {
		return s.administers(user, o.parent)
	}
	return s.administers(user, o) || s.granted(user, action, o) && !o.withdrawn
}

// visible is true of a file's record even where its content is not readable.
func (s *Server) visible(user, o *object) bool {
	return o.withdrawn || s.may(user, "READ", o) ||
		o.kind == "bitstream" && o.parent != nil && s.may(user, "READ", o.parent) && s.may(user, "READ", o.parent.parent)
}

func (s *Server) mayUpload(user, bundle *object) bool {
	return s.may(user, "ADD", bundle) && s.may(user, "WRITE", bundle) && s.may(user, "ADD", bundle.parent) && s.may(user, "WRITE", bundle.parent)
}

func (s *Server) inherit(child *object) {
	for _, p := range child.parent.policies {
		if p.Action != "ADMIN" && (p.Type != "TYPE_CUSTOM" || s.options.Major >= 10) {
			s.allow(child, *p)
		}
	}
}

// applyDefaults makes the collection's default readers those of o, if it has any.
func (s *Server) applyDefaults(o *object, action string) {
	defaults := slices.DeleteFunc(slices.Clone(o.above("collection").policies), func(p *policy) bool {
		return p.Action != action || !p.inDate() || p.subject.kind != "group"
	})
	if len(defaults) > 0 {
		o.policies = slices.DeleteFunc(o.policies, func(p *policy) bool { return p.Action == "READ" })
	}
	for _, p := range defaults {
		s.allow(o, policy{Action: "READ", Type: "TYPE_INHERITED", subject: p.subject})
	}
}

// welcome resets the readers of a file that has arrived in a bundle.
func (s *Server) welcome(file *object) {
	file.touch()
	if s.options.Major >= 10 && slices.Contains([]string{"TEXT", "LICENSE", "SWORD"}, file.parent.title()) {
		file.policies = nil
		return
	}
	s.inherit(file)
	if !slices.ContainsFunc(file.above("item").policies, func(p *policy) bool { return p.Action == "READ" && !p.inDate() }) {
		s.applyDefaults(file, "DEFAULT_BITSTREAM_READ")
	}
}

func (s *Server) policyRoutes() map[string]handler {
	return map[string]handler{
		"GET /authz/resourcepolicies/search/resource": s.listPolicies,
		"POST /authz/resourcepolicies":                s.createPolicy,
		"DELETE /authz/resourcepolicies/{number}":     s.deletePolicy,
		"GET /authz/authorizations/search/object": func(r *request) any {
			o := s.objects[path.Base(r.param("uri"))]
			if o == nil || !strings.HasPrefix(r.param("uri"), configuredURL) || r.param("feature") != "canCreateBitstream" {
				return http.StatusBadRequest
			}
			if !s.mayUpload(r.user, o) {
				return listOf[fields](r, "authorizations", nil)
			}
			return listOf(r, "authorizations", []fields{{"type": "authorization"}})
		},
	}
}

func (s *Server) listPolicies(r *request) any {
	o := s.objects[r.param("uuid")]
	if o != nil && !s.administers(r.user, o) {
		return r.denied()
	}
	var list []policy
	for i := 0; o != nil && i < len(o.policies); i++ {
		p := *o.policies[i]
		p.Embedded = fields{p.subject.kind: s.render(r, p.subject, "")}
		list = append(list, p)
	}
	return listOf(r, "resourcepolicies", list)
}

func (s *Server) managesPolicies(user, o *object) bool {
	return s.administers(user, nil) || s.options.Major > 7 && s.administers(user, o)
}

func (s *Server) createPolicy(r *request) any {
	o, p := s.objects[r.param("resource")], policy{subject: s.objects[r.param("group")+r.param("eperson")]}
	switch {
	case o == nil || p.subject == nil || json.Unmarshal(r.body, &p) != nil:
		return http.StatusUnprocessableEntity
	case !s.managesPolicies(r.user, o):
		return r.denied()
	}
	return created{*s.allow(o, p)}
}

func (s *Server) deletePolicy(r *request) any {
	numbered := func(p *policy) bool { return strconv.Itoa(p.ID) == r.PathValue("number") }
	owners := s.all(func(o *object) bool { return slices.ContainsFunc(o.policies, numbered) })
	switch {
	case len(owners) == 0:
		return http.StatusNotFound
	case !s.managesPolicies(r.user, owners[0]):
		return r.denied()
	}
	owners[0].policies = slices.DeleteFunc(owners[0].policies, numbered)
	return http.StatusNoContent
}

package standin

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
)

func (s *Server) loginRoutes() map[string]handler {
	return map[string]handler{
		"POST /authn/login": s.logIn,
		"POST /authn/logout": func(r *request) any {
			maps.DeleteFunc(s.tokens, func(_ string, user *object) bool { return user == r.user })
			return http.StatusNoContent
		},
		"GET /authn/status": func(r *request) any {
			return fields{"authenticated": r.user != nil, "_embedded": fields{"eperson": s.render(r, r.user, "")}}
		},
		"GET /authn/status/specialGroups": func(r *request) any { return s.list(r, "specialGroups", nil) },
		"POST /eperson/epersons":          s.forAdmins(s.createAccount("eperson")),
		"POST /eperson/groups":            s.forAdmins(s.createAccount("group")),
		"POST /eperson/groups/{id}/epersons": s.with("ADMIN", func(r *request, group *object) any {
			group.children = append(group.children, s.objects[r.linked()])
			return http.StatusNoContent
		}),
		"GET /eperson/groups/search/byMetadata": s.forAdmins(func(r *request) any {
			return s.list(r, "groups", s.all(func(o *object) bool { return o.kind == "group" && o.title() == r.param("query") }))
		}),
	}
}

func (s *Server) forAdmins(handle handler) handler {
	return func(r *request) any {
		if !s.administers(r.user, nil) {
			return r.denied()
		}
		return handle(r)
	}
}

func (s *Server) logIn(r *request) any {
	user := r.user
	if form, _ := url.ParseQuery(string(r.body)); form.Has("user") {
		user = nil
		for _, person := range s.all(func(o *object) bool { return o.kind == "eperson" && o.title() == form.Get("user") }) {
			if person.password == form.Get("password") {
				user = person
			}
		}
	}
	if user == nil {
		return http.StatusUnauthorized
	}
	token := "Bearer " + rand.Text()
	s.tokens[token] = user
	r.header.Set("Authorization", token)
	replaceCSRF(r)
	return http.StatusOK
}

func replaceCSRF(r *request) {
	token := rand.Text()
	r.header.Set("DSPACE-XSRF-TOKEN", token)
	r.header["Set-Cookie"] = []string{csrfCookie + "=; Max-Age=0", csrfCookie + "=" + token}
}

func (s *Server) createAccount(kind string) handler {
	return func(r *request) any {
		var body struct{ Name, Email, Password string }
		if json.Unmarshal(r.body, &body) != nil {
			return http.StatusUnprocessableEntity
		}
		account := s.create(kind, nil, body.Name+body.Email)
		account.password = body.Password
		return created{s.render(r, account, "")}
	}
}

package dspace

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
)

const (
	policiesPath = "/authz/resourcepolicies"
	readAction   = "READ"
	customType   = "TYPE_CUSTOM"
)

// subject is whom a policy is for. It is zero if the user may not see that.
type subject struct {
	// parameter is "group" or "eperson".
	parameter, uuid string
	everybody       bool
}

// grant is what a policy allows. Dates are ISO 8601 days, or "" for no limit.
type grant struct {
	to                 subject
	action, start, end string
}

// policy is a grant with its labels.
type policy struct {
	grant
	kind, name, description string
	id                      int
}

func (p policy) reads() bool { return p.action == readAction }

func (p policy) sameAs(other policy) bool {
	p.id = other.id
	return p == other
}

// covers reports whether g allows all that other does. Which groups contain
// which is not known, so only everybody covers another subject.
func (g grant) covers(other grant) bool {
	return g.action == other.action && (g.to.everybody || g.to == other.to && g.to != subject{}) &&
		g.start <= other.start && (g.end == "" || other.end != "" && other.end <= g.end)
}

type policies []policy

func (list policies) where(keep func(policy) bool) policies {
	return slices.DeleteFunc(slices.Clone(list), func(p policy) bool { return !keep(p) })
}

func (list policies) readers() policies { return list.where(policy.reads) }

func (list policies) others() policies {
	return list.where(func(p policy) bool { return !p.reads() })
}

func (list policies) cover(other ...policy) bool {
	return !slices.ContainsFunc(other, func(wanted policy) bool {
		return !slices.ContainsFunc(list, func(p policy) bool { return p.covers(wanted.grant) })
	})
}

func (list policies) equivalent(other policies) bool {
	return list.cover(other...) && other.cover(list...)
}

// intersect returns policies that allow only what both lists allow. A policy
// that survives whole keeps its labels, those of list before those of other.
func (list policies) intersect(other policies) (both policies) {
	for _, a := range list {
		for _, b := range other {
			if common, ok := overlap(a, b); ok && !both.cover(common) {
				both = append(both, common)
			}
		}
	}
	return both
}

func overlap(a, b policy) (policy, bool) {
	switch {
	case b.covers(a.grant):
		return a, true
	case a.covers(b.grant):
		return b, true
	case a.action != b.action:
		return policy{}, false
	case a.to.everybody:
		a, b = b, a
	}
	if !b.to.everybody && (a.to != b.to || a.to == subject{}) {
		return policy{}, false
	}
	a.start = max(a.start, b.start)
	if a.end == "" || b.end != "" && b.end < a.end {
		a.end = b.end
	}
	return a, a.end == "" || a.start <= a.end
}

// policyJSON is a policy as the server reads and writes it.
type policyJSON struct {
	ID          int    `json:"id,omitempty"`
	Action      string `json:"action"`
	Start       string `json:"startDate,omitempty"`
	End         string `json:"endDate,omitempty"`
	Kind        string `json:"policyType,omitempty"`
	Name        string `json:"name,omitempty"`
	Description string `json:"description,omitempty"`
	Embedded    struct {
		Group  *object `json:"group"`
		Person *object `json:"eperson"`
	} `json:"_embedded,omitzero"`
}

func (j policyJSON) policy() policy {
	p := policy{grant: grant{action: j.Action, start: j.Start, end: j.End}, kind: j.Kind, name: j.Name, description: j.Description, id: j.ID}
	if group := j.Embedded.Group; group != nil {
		// Group names are unique, and this group cannot be renamed.
		p.to = subject{"group", group.UUID, group.Title == "Anonymous"}
	} else if person := j.Embedded.Person; person != nil {
		p.to = subject{parameter: "eperson", uuid: person.UUID}
	}
	return p
}

// policiesOf needs the rights of an administrator of the object.
func (s *store) policiesOf(ctx context.Context, o *object) (list policies, err error) {
	query := url.Values{"uuid": {o.UUID}, "embed": {"group", "eperson"}}
	found, err := collect[policyJSON](ctx, s, nil, policiesPath+"/search/resource", query)
	for _, encoded := range found {
		list = append(list, encoded.policy())
	}
	return list, err
}

// changePolicies turns the policies of o from current into wanted. It adds
// before it deletes, so whoever is in both is never locked out.
func (s *store) changePolicies(ctx context.Context, o *object, current, wanted policies) error {
	surplus := slices.Clone(current)
	for _, p := range wanted {
		if at := slices.IndexFunc(surplus, p.sameAs); at >= 0 {
			surplus = slices.Delete(surplus, at, at+1)
		} else if err := s.addPolicy(ctx, o, p); err != nil {
			return err
		}
	}
	for _, p := range surplus {
		if err := s.delete(ctx, policiesPath+"/"+strconv.Itoa(p.id)); err != nil {
			return err
		}
	}
	return nil
}

var errOpaque = refusal("an access policy is for a group or person that this user may not see")

func (s *store) addPolicy(ctx context.Context, o *object, p policy) error {
	if p.to == (subject{}) {
		return errOpaque
	}
	body := policyJSON{Action: p.action, Start: p.start, End: p.end, Kind: p.kind, Name: p.name, Description: p.description}
	request := withJSON(http.MethodPost, body, func(ctx context.Context) (bool, error) {
		now, err := s.policiesOf(ctx, o)
		return slices.ContainsFunc(now, p.sameAs), err
	})
	return s.do(ctx, call{Request: request, path: policiesPath, query: url.Values{"resource": {o.UUID}, p.to.parameter: {p.to.uuid}}})
}

package dspace

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
)

// DSpace gives a file that arrives in a bundle the collection's default
// readers. If the item has a READ policy that is out of date, it gives it the
// bundle's readers instead, except for custom ones. Correcting that afterwards
// would leave a restricted file public for a moment, or after a crash for good.
//
// So a shield goes up first: the item gets a lapsed policy, and each of the
// bundle's readers that is too wide is swapped for one that does not pass on.
// The description of each such policy says how to put things back.
const (
	shieldPrefix  = "durafs shield "
	shieldVersion = "1 "
	lapsedDate    = "2000-01-01"
)

// original is what a shield's policy stands in for. The item's has none.
type original struct {
	Replaces    bool   `json:"replaces"`
	Kind        string `json:"policyType,omitempty"`
	Start       string `json:"startDate,omitempty"`
	End         string `json:"endDate,omitempty"`
	Description string `json:"description,omitempty"`
}

func (o original) note() string {
	encoded, _ := json.Marshal(o) // strings always encode
	return shieldPrefix + shieldVersion + string(encoded)
}

func isShield(p policy) bool { return strings.HasPrefix(p.description, shieldPrefix) }

// shielding returns the stand-in for a bundle's policy. It has the same readers,
// unless the server passes on even custom policies; it then has none.
func shielding(p policy, inheritsCustom bool) policy {
	p.description = original{true, p.kind, p.start, p.end, p.description}.note()
	if p.kind = customType; inheritsCustom {
		p.start, p.end = "", lapsedDate
	}
	return p
}

// unshielded returns list as it was before a shield went up.
func unshielded(list policies) (policies, error) {
	restored := list.where(func(p policy) bool { return !isShield(p) })
	for _, p := range list.where(isShield) {
		var was original
		note, known := strings.CutPrefix(p.description, shieldPrefix+shieldVersion)
		if !known || json.Unmarshal([]byte(note), &was) != nil {
			return nil, refusal("policy %d was left by a newer durafs, or was edited: write with that durafs, or delete it", p.id)
		}
		p.kind, p.start, p.end, p.description = was.Kind, was.Start, was.End, was.Description
		if was.Replaces && !slices.ContainsFunc(restored, p.sameAs) {
			restored = append(restored, p)
		}
	}
	return restored, nil
}

// shielded calls arrive, which brings a file into the bundle, so that the file
// has at no time a reader beyond those that are planned.
func (s *store) shielded(ctx context.Context, a *access, arrive func() error) error {
	about, err := s.about(ctx)
	if err != nil {
		return err
	}
	needed := !a.unmanaged && !a.onArrival(about.modern()).equivalent(a.wanted.readers())
	if !needed && !a.leftShield {
		return arrive()
	}
	if needed {
		err = s.raiseShield(ctx, a, about.modern())
	} else {
		err = s.lowerShield(ctx, a.bundle)
	}
	if errors.Is(err, remote.ErrDenied) {
		err = refusal("the file must be kept restricted, and this user may not change access policies")
	}
	if err == nil {
		err = arrive()
	}
	if !needed {
		return err
	}
	if interrupted(ctx, err) || a.unanswered > 0 {
		// The file may yet arrive.
		s.client.Logger().Warn("temporary policies stay until the next upload to the bundle", "bundle", a.bundle.UUID)
		return err
	}
	return errors.Join(err, s.lowerShield(ctx, a.bundle))
}

func (s *store) raiseShield(ctx context.Context, a *access, inheritsCustom bool) error {
	var status struct {
		Embedded struct {
			Person object `json:"eperson"`
		} `json:"_embedded"`
	}
	err := s.trusted(ctx, func(ctx context.Context) (bool, error) {
		err := s.get(ctx, "/authn/status", url.Values{"embed": {"eperson"}}, &status)
		return status.Embedded.Person.UUID == "", err
	})
	if err != nil {
		return err
	}
	lapsed := policy{
		grant: grant{to: subject{parameter: "eperson", uuid: status.Embedded.Person.UUID}, action: readAction, end: lapsedDate},
		kind:  customType, description: original{}.note(),
	}
	if err := s.reshape(ctx, a.bundle.Embedded.Item, func(list policies) policies { return append(list, lapsed) }); err != nil {
		return err
	}
	return s.reshape(ctx, a.bundle, func(list policies) policies {
		for i, p := range list {
			if passesOn(p, inheritsCustom) && !a.wanted.cover(p) {
				list[i] = shielding(p, inheritsCustom)
			}
		}
		return list
	})
}

func (s *store) lowerShield(ctx context.Context, in *object) error {
	asItWas := func(list policies) policies { return list }
	if err := s.reshape(ctx, in, asItWas); err != nil {
		return err
	}
	return s.reshape(ctx, in.Embedded.Item, asItWas)
}

// reshape gives o the policies that edit makes of its unshielded ones.
func (s *store) reshape(ctx context.Context, o *object, edit func(policies) policies) error {
	current, err := s.policiesOf(ctx, o)
	if err != nil {
		return err
	}
	plain, err := unshielded(current)
	if err != nil {
		return err
	}
	return s.changePolicies(ctx, o, current, edit(plain))
}

package dspace

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/durafs/durafs/remote"
)

var bundleOwners = url.Values{"embed": {"item/owningCollection"}}

// access is who may read a file that arrives in a bundle, by upload or move.
type access struct {
	bundle *object
	// unmanaged is set if the user cannot see policies, and none can be too wide.
	unmanaged bool
	// wanted are the file's policies. If they are not carried over from another
	// file, only its readers are meant, and their labels do not matter.
	wanted  policies
	carried bool

	// The policies of the surroundings are as they would be without a shield.
	onItem, onBundle, defaults policies
	// leftShield is set if an interrupted write has left its shield up.
	leftShield bool
	// unanswered counts the uploads that were sent, and have not been seen since.
	unanswered int
}

// everybody stands for default readers that the user cannot see.
var everybody = policy{grant: grant{to: subject{everybody: true}, action: readAction}}

// planAccess works out the policies for a file in a bundle, or refuses. moved
// is the file if it exists already, and replaced the one that it overwrites.
func (s *store) planAccess(ctx context.Context, in, moved, replaced *object) (*access, error) {
	a := &access{bundle: in, carried: moved != nil || replaced != nil}
	seesDefaults, err := s.surroundings(ctx, a)
	switch {
	case errors.Is(err, remote.ErrDenied) && a.carried:
		return nil, errors.Join(s.checkMayAdd(ctx, in), errCannotCarry)
	case errors.Is(err, remote.ErrDenied), err == nil && !seesDefaults && !a.carried:
		a.unmanaged = true
		return a, s.checkPublic(ctx, in)
	case err != nil:
		return nil, err
	}
	ceiling := a.onBundle.readers().intersect(a.onItem.readers())
	if a.carried {
		a.wanted, err = s.carriedPolicies(ctx, moved, replaced, ceiling)
	} else if a.wanted = ceiling; len(a.defaults) > 0 {
		a.wanted = a.defaults.intersect(ceiling)
	}
	if err == nil && slices.ContainsFunc(a.wanted, func(p policy) bool { return p.to == subject{} }) {
		err = errOpaque
	}
	return a, err
}

var errCannotCarry = refusal("only an administrator of the item can carry a file's access policies over")

func (s *store) surroundings(ctx context.Context, a *access) (seesDefaults bool, err error) {
	owner := a.bundle.Embedded.Item
	if !owner.valid() {
		return false, fmt.Errorf("%w: the bundle's item is not readable", remote.ErrDenied)
	}
	onItem, err := s.policiesOf(ctx, owner)
	if err != nil {
		return false, err
	}
	onBundle, err := s.policiesOf(ctx, a.bundle)
	if err != nil {
		return false, err
	}
	a.leftShield = slices.ContainsFunc(slices.Concat(onItem, onBundle), isShield)
	if a.onItem, err = unshielded(onItem); err != nil {
		return false, err
	}
	if a.onBundle, err = unshielded(onBundle); err != nil {
		return false, err
	}
	var onCollection policies
	if owner.Embedded.Owner.valid() {
		onCollection, err = s.policiesOf(ctx, owner.Embedded.Owner)
	}
	if !owner.Embedded.Owner.valid() || errors.Is(err, remote.ErrDenied) {
		a.defaults = policies{everybody}
		return false, nil
	}
	for _, p := range onCollection {
		if p.action == "DEFAULT_BITSTREAM_READ" {
			p.action, p.kind = readAction, "TYPE_INHERITED"
			a.defaults = append(a.defaults, p)
		}
	}
	return true, err
}

// carriedPolicies are those of the file that is moved or replaced, and with
// both the readers that they share. What everybody could read before a move
// is afterwards no more public than ceiling.
func (s *store) carriedPolicies(ctx context.Context, moved, replaced *object, ceiling policies) (policies, error) {
	var lists []policies
	for _, file := range []*object{replaced, moved} {
		if file == nil {
			continue
		}
		list, err := s.policiesOf(ctx, file)
		if errors.Is(err, remote.ErrDenied) {
			return nil, errCannotCarry
		} else if err != nil {
			return nil, err
		}
		lists = append(lists, list.where(func(p policy) bool { return !isShield(p) }))
	}
	switch carried := lists[0]; {
	case len(lists) == 2:
		return append(carried.others(), carried.readers().intersect(lists[1].readers())...), nil
	case moved != nil:
		public := func(p policy) bool { return p.reads() && p.to.everybody }
		named := carried.where(func(p policy) bool { return !public(p) })
		return append(named, carried.where(public).intersect(ceiling)...), nil
	default:
		return carried, nil
	}
}

func (s *store) checkMayAdd(ctx context.Context, in *object) error {
	allowed, err := s.allows(ctx, "canCreateBitstream", in)
	if err == nil && !allowed {
		return fmt.Errorf("%w: this user may not add files to the bundle %q", remote.ErrDenied, in.Title)
	}
	return err
}

// checkPublic lets a user who cannot see policies add a file, if everybody can
// read its item and bundle.
func (s *store) checkPublic(ctx context.Context, in *object) error {
	if err := s.checkMayAdd(ctx, in); err != nil {
		return err
	}
	ctx = anonymously(ctx)
	seen, err := s.fetch(ctx, in)
	if err != nil && !forbidden(err) {
		return err
	}
	if err == nil && seen.Embedded.Item.valid() {
		// A site may give rights to everybody at this machine's address.
		privileges, err := s.count(ctx, "/authn/status/specialGroups", nil)
		if err != nil || privileges == 0 {
			return err
		}
	}
	return refusal("the item or bundle may be restricted, and only an administrator of its collection can keep a new file as private")
}

// onArrival returns every reader that the server might give to the file.
func (a *access) onArrival(inheritsCustom bool) (readers policies) {
	dated := func(p policy) bool { return p.start != "" || p.end != "" }
	surelyDefaults := false
	for _, p := range a.defaults {
		if p.to.parameter != "eperson" {
			surelyDefaults = surelyDefaults || !dated(p) && p != everybody
			p.start, p.end = "", ""
			readers = append(readers, p)
		}
	}
	if inheritsCustom || !surelyDefaults || slices.ContainsFunc(a.onItem.readers(), dated) {
		readers = append(readers, a.onBundle.where(func(p policy) bool { return passesOn(p, inheritsCustom) })...)
	}
	return readers
}

func passesOn(p policy, inheritsCustom bool) bool {
	return p.reads() && (inheritsCustom || p.kind != customType)
}

// grant gives a file that has arrived the policies that were planned.
func (s *store) grant(ctx context.Context, a *access, file *object) error {
	if a.unmanaged {
		return nil
	}
	current, err := s.policiesOf(ctx, file)
	if err != nil {
		return err
	}
	settled := current.readers().equivalent(a.wanted.readers()) && !slices.ContainsFunc(current, isShield)
	if !a.carried {
		// DSpace 10 leaves the files of its restricted bundles without any policy.
		if settled || len(current) == 0 && s.server.Load().major() >= 10 {
			return nil
		}
		return s.changePolicies(ctx, file, current.readers(), a.wanted)
	}
	err = s.changePolicies(ctx, file, current, a.wanted)
	if errors.Is(err, remote.ErrDenied) && settled && current.equivalent(a.wanted) {
		return nil // only labels differ, and older servers leave those to site administrators
	}
	return err
}

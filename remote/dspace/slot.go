package dspace

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// slot is a name in a bundle that a file is about to take.
type slot struct {
	at   *node
	name string
	// base is the UUID of the file that may be replaced, or "".
	base string
	// moving is the UUID of the file that is moved here, or "".
	moving string
	files  *listing
}

// findBundle returns the bundle at a path, with its item.
func (s *store) findBundle(ctx context.Context, folder string) (*node, error) {
	return within(ctx, s, folder, func(at *node) (*node, error) {
		if err := checkBundle(at); err != nil {
			return nil, err
		}
		now, err := s.refetch(ctx, at, bundleOwners)
		return &node{object: now, name: at.name, parent: at.parent}, err
	})
}

func (s *store) findSlot(ctx context.Context, to remote.Target) (*slot, error) {
	folder, name := treepath.Split(to.Path)
	target := &slot{name: name}
	if to.Base != nil {
		target.base = to.Base.ID
		if title, known := to.Base.Facts[titleField]; title != name && (known || tagOf(name) == target.base) {
			return nil, refusal("%q is not the title of the file, and would not be the name of a new version: rename it first", name)
		}
	}
	err := checkName(name, remote.File)
	if err == nil {
		target.at, err = s.findBundle(ctx, folder)
	}
	return target, err
}

func (s *store) look(ctx context.Context, target *slot) (err error) {
	target.files, err = s.load(ctx, target.at)
	return err
}

// old returns the file to replace, or nil if it is no longer there.
func (t *slot) old() *object {
	if old := t.files.byUUID(t.base); old != nil && old.Title == t.name {
		return old
	}
	return nil
}

// newcomers are the files that claim the name, besides the one to replace
// and the one that is moved.
func (t *slot) newcomers() []*object {
	return slices.DeleteFunc(t.files.claiming(t.name), func(file *object) bool { return file == t.old() || file.UUID == t.moving })
}

// checkUnchanged refuses a name that holds anything but what the caller saw.
func (t *slot) checkUnchanged() error {
	switch {
	case len(t.newcomers()) > 0 && t.files.find(t.name) == nil:
		return fmt.Errorf("%w: the bundle has a hidden file, or several files, named %q", remote.ErrChanged, t.name)
	case len(t.newcomers()) > 0, t.base != "" && t.old() == nil:
		return fmt.Errorf("%w: %q", remote.ErrChanged, t.name)
	}
	return nil
}

// errLost is a file that the server accepted and does not list, as happens
// when another client writes to the bundle at the same moment.
var errLost = errors.New("the server dropped the file from its bundle")

// takeOver completes the change once file has the slot's name. The old file
// goes last, and only if nobody else has claimed the name meanwhile.
func (s *store) takeOver(ctx context.Context, target *slot, file *object) (*object, error) {
	if err := s.look(ctx, target); err != nil {
		return nil, err
	}
	listed, old := target.files.byUUID(file.UUID), target.old()
	switch {
	case listed == nil:
		return nil, errLost
	case slices.ContainsFunc(target.newcomers(), func(other *object) bool { return other != listed }), listed.Title != target.name:
		return nil, fmt.Errorf("%w: another client wrote %q at the same time", remote.ErrChanged, target.name)
	case old == nil:
		return listed, nil
	}
	if primary := target.files.folder.Embedded.Primary; primary != nil && primary.UUID == old.UUID {
		if err := s.link(ctx, target.at.path()+"/primaryBitstream", file.path(), nil); err != nil {
			return nil, err
		}
	}
	return listed, s.delete(ctx, old.path())
}

// lineUp puts file where the one to replace is in the bundle's order.
func (s *store) lineUp(ctx context.Context, target *slot, file *object) error {
	locked(s.memory, func() bool { return s.memory.replaced.Add(file.UUID, target.base) })
	inPlace := func() bool {
		distance := target.files.position(file.UUID) - target.files.position(target.base)
		return distance == 1 || distance == -1
	}
	from, to := target.files.position(file.UUID), target.files.position(target.base)
	if from < 0 {
		return errLost
	} else if inPlace() {
		return nil
	}
	const pointer = "/_links/bitstreams/%d/href"
	patch := []operation{{Op: "move", From: fmt.Sprintf(pointer, from), Path: fmt.Sprintf(pointer, to)}}
	return s.do(ctx, call{path: target.at.path(), Request: withJSON(http.MethodPatch, patch, func(ctx context.Context) (bool, error) {
		err := s.look(ctx, target)
		return err == nil && inPlace(), err
	})})
}

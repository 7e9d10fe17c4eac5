package dspace

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// node is an object at a place in the tree. An item may have several places.
type node struct {
	*object
	name   string
	parent *node
}

// errStale is a remembered name that no longer means the same object.
var errStale = fmt.Errorf("%w: it was renamed or deleted", remote.ErrNotFound)

// isAlias is true of a node that is reached by its handle or UUID.
func (n *node) isAlias() bool {
	return n.parent != nil && (n.parent.Kind == index || n.Kind == index || n.Kind == bitstream && n.parent.Kind != bundle)
}

// above returns n or its nearest ancestor of a kind, or nil.
func (n *node) above(wanted kind) *node {
	for n != nil && n.Kind != wanted {
		n = n.parent
	}
	return n
}

// matches reports whether now still goes by the name of n.
func (n *node) matches(now *object) bool {
	return n.parent == nil || n.isAlias() || now.Title == n.Title
}

func (s *store) root(ctx context.Context) (*node, error) {
	root := locked(s.memory, func() *object { return s.memory.root })
	if root != nil {
		return &node{object: root}, nil
	}
	var err error
	switch {
	case s.address.handle != "":
		root, err = s.byHandle(ctx, s.address.handle)
	case s.address.uuid != "":
		root, err = s.byUUID(ctx, s.address.uuid)
	default:
		root = &object{Kind: site}
	}
	if err != nil {
		return nil, fmt.Errorf("the root %s: %w", s.address.handle+s.address.uuid, err)
	}
	if root.Kind == bitstream {
		return nil, fmt.Errorf("%w: the root %s is a file: mount its bundle or item", remote.ErrInvalid, root.UUID)
	}
	return &node{object: locked(s.memory, func() *object {
		s.memory.root = root.identity()
		return s.memory.root
	})}, nil
}

// resolve finds a folder, from memory as far as it can, unless afresh is set.
func (s *store) resolve(ctx context.Context, folder string, afresh bool) (*node, error) {
	at, err := s.root(ctx)
	if err != nil || folder == "" {
		return at, err
	}
	for name := range strings.SplitSeq(folder, "/") {
		child := s.memory.child(at.object, name)
		if child == nil || afresh {
			if child, err = s.lookUp(ctx, at, name); err != nil {
				return nil, err
			}
		}
		if child.Kind == bitstream {
			return nil, fmt.Errorf("%w: %q is no folder", remote.ErrNotFound, name)
		}
		at = &node{object: child, name: name, parent: at}
	}
	return at, nil
}

// within calls use with a folder, and again if memory had misled it.
func within[T any](ctx context.Context, s *store, folder string, use func(*node) (T, error)) (result T, err error) {
	for _, afresh := range []bool{false, true} {
		var at *node
		if at, err = s.resolve(ctx, folder, afresh); err == nil {
			result, err = use(at)
		}
		if !errors.Is(err, errStale) {
			break
		}
	}
	return result, err
}

// lookUp asks the server what name means in parent.
func (s *store) lookUp(ctx context.Context, parent *node, name string) (child *object, err error) {
	switch {
	case parent.parent == nil && (name == handleFolder || name == uuidFolder):
		return &object{Kind: index, UUID: name}, nil
	case parent.Kind == index:
		child, err = s.lookUpAlias(ctx, parent, name)
	default:
		var found *listing
		if found, err = s.candidates(ctx, parent, name); err == nil {
			child = found.find(name)
		}
		if was := s.memory.formerly(parent.object, name); err == nil && child == nil && was != nil {
			child, err = s.fetch(ctx, was)
		}
		if err == nil && child == nil && parent.Kind == item && parent.isAlias() {
			child, err = s.fileOfItem(ctx, parent.object, name)
		}
	}
	if err != nil {
		return nil, err
	}
	s.memory.bind(parent.object, name, child)
	if child == nil {
		return nil, fmt.Errorf("%w: %q", remote.ErrNotFound, name)
	}
	return child, nil
}

// candidates lists at least those children that decide what name means.
func (s *store) candidates(ctx context.Context, parent *node, name string) (*listing, error) {
	if parent.Kind == collection {
		return s.searchByName(ctx, parent, name)
	}
	return s.load(ctx, parent)
}

// locate finds what a path means now.
func (s *store) locate(ctx context.Context, entryPath string) (*node, error) {
	folder, name := treepath.Split(entryPath)
	return within(ctx, s, folder, func(parent *node) (*node, error) {
		if entryPath != "" {
			child, err := s.lookUp(ctx, parent, name)
			return &node{object: child, name: name, parent: parent}, err
		}
		if parent.Kind == site {
			return parent, nil
		}
		root, err := s.fetch(ctx, parent.object)
		return &node{object: root}, err
	})
}

func (s *store) Stat(ctx context.Context, entryPath string, _ remote.Kind) (remote.Entry, error) {
	found, err := s.locate(ctx, entryPath)
	if err != nil {
		return remote.Entry{}, err
	}
	return s.entry(entryPath, found.object), nil
}

func (s *store) List(ctx context.Context, folder string, visit func(remote.Entry) error) error {
	found, err := within(ctx, s, folder, func(at *node) (*listing, error) { return s.loadForWalk(ctx, at) })
	if err != nil {
		return err
	}
	for name, child := range found.named {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := visit(s.entry(path.Join(folder, name), child)); err != nil {
			return err
		}
	}
	return nil
}

// MayHide includes tagged names, which go on working once a twin is gone.
func (s *store) MayHide(entryPath string) bool {
	first, _, _ := strings.Cut(entryPath, "/")
	return first == handleFolder || first == uuidFolder || tagOf(path.Base(entryPath)) != ""
}

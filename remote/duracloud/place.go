package duracloud

import (
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/names"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// level is what kind of thing a path names.
type level uint8

const (
	allStores level = iota
	allSpaces
	wholeSpace
	inSpace
)

// place is a path, and what it stands for in DuraCloud.
type place struct {
	rest.Ref
	path  string
	level level
	// fixed is set for the folder that the URL names, which always exists.
	fixed bool
	// beside is set where the path can only mean a folder.
	beside bool
}

// inside is the prefix of the IDs in a folder.
func (p place) inside() rest.Ref {
	if p.level == inSpace {
		return p.With(p.ID + "/")
	}
	return p.Ref
}

func (p place) child(name string) string { return treepath.Join(p.path, name) }

func notFound(path string) error { return fmt.Errorf("%w: %q", remote.ErrNotFound, path) }

// top resolves the store and the space of path, and returns the names after them.
func (s *store) top(path string) (at place, below []string) {
	at, below = place{Ref: s.root, path: path}, treepath.Names(path)
	if s.options.AllStores {
		if len(below) == 0 {
			return place{fixed: true}, nil
		}
		at.Store, below = below[0], below[1:]
	}
	at.fixed = len(below) == 0
	switch {
	case at.ID != "":
		at.level = inSpace
	case at.Space != "":
		at.level = wholeSpace
	case at.fixed:
		at.level = allSpaces
	default:
		at.level, at.Space, below = wholeSpace, below[0], below[1:]
	}
	return at, below
}

// resolve makes a request only for a name that was too long to show whole.
func (s *store) resolve(ctx context.Context, path string) (place, error) {
	at, below := s.top(path)
	if len(below) > 0 && (rest.IsRoute(at.Space) || !rest.Addressable(at.Space)) {
		return place{}, notFound(path)
	}
	for _, name := range below {
		parsed, ok := names.Parse(name)
		if !ok {
			return place{}, notFound(path)
		}
		if parsed.Long {
			var err error
			if parsed.Segment, err = s.longSegment(ctx, at, name, parsed); err != nil {
				return place{}, err
			}
		}
		at.ID = at.inside().ID + parsed.Segment
		at.level, at.beside = inSpace, parsed.Beside
	}
	return at, nil
}

var errFound = errors.New("found")

func (s *store) longSegment(ctx context.Context, folder place, name string, parsed names.Name) (string, error) {
	key := folder.With(folder.inside().ID + name)
	if segment, ok := s.longNames.Get(key); ok {
		return segment, nil
	}
	var found string
	_, err := s.scan(ctx, folder.inside(), parsed.Segment, func(c child) error {
		if names.Show(c.segment, parsed.Beside) != name {
			return nil
		}
		found = c.segment
		return errFound
	})
	switch {
	case err == nil:
		return "", notFound(folder.path)
	case !errors.Is(err, errFound):
		return "", err
	}
	s.longNames.Add(key, found)
	return found, nil
}

func (s *store) ImpliesFolder(path string) bool {
	_, below := s.top(path)
	return len(below) > 0
}

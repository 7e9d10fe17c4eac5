package fedora

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
)

// statPast describes p as it was at the time of Options.At.
func (s *store) statPast(ctx context.Context, p place) (remote.Entry, error) {
	now, err := s.look(ctx, p)
	if err != nil {
		return remote.Entry{}, err
	}
	if now.Status == http.StatusNotFound {
		return s.statPastGhost(ctx, p)
	}
	var mementos []memento
	if !now.description.Is(pairtreeType) {
		if mementos, err = s.mementos(ctx, p); err != nil {
			return remote.Entry{}, err
		}
	}
	later := slices.IndexFunc(mementos, func(m memento) bool { return s.isLater(m.time) })
	if later < 0 {
		later = len(mementos)
	}
	// Fedora 6 makes a version with each change, and the others only on
	// request. There the next one may be what stood at the time.
	next := now
	if later < len(mementos) && s.dialect < fedora6 && now.kind == remote.File {
		if next, err = s.look(ctx, p.at(mementos[later].label)); err != nil {
			return remote.Entry{}, err
		}
	}
	switch {
	case next.exists() && !s.isLater(next.entry.Stored) && (s.dialect < fedora6 || later == len(mementos)):
		return next.entry, nil
	case later > 0 && (s.dialect == fedora6 || now.kind == remote.File):
		return s.stat(ctx, p.at(mementos[later-1].label), now.kind)
	case !now.exists(), s.isLater(now.description.Time(props.Created)), s.dialect == fedora6 && len(mementos) > 0 && now.kind == remote.File:
		return remote.Entry{}, s.errNotYet(p)
	case now.kind == remote.Folder:
		return now.entry, nil
	}
	return remote.Entry{}, fmt.Errorf("%s has changed since %s, and no version of that time was kept", p.url, s.options.At.Format(time.RFC3339))
}

func (s *store) isLater(t time.Time) bool { return t.Truncate(time.Second).After(s.options.At) }

func (s *store) errNotYet(p place) error {
	return fmt.Errorf("%w: %s at %s", remote.ErrNotFound, p.url, s.options.At.Format(time.RFC3339))
}

// statPastGhost finds a ghost if something lay below it at the time.
func (s *store) statPastGhost(ctx context.Context, p place) (remote.Entry, error) {
	children, err := s.everChildren(ctx, p)
	if err != nil {
		return remote.Entry{}, err
	}
	for _, segments := range children {
		below := s.below(p, segments...)
		if s.checkReachable(below) != nil {
			continue
		}
		if _, err := s.statPast(ctx, below); isOutage(ctx, err) {
			return remote.Entry{}, err
		} else if !errors.Is(err, remote.ErrNotFound) {
			return s.ghostEntry(p), nil
		}
	}
	return remote.Entry{}, s.errNotYet(p)
}

func (s *store) listPast(ctx context.Context, folder place, visit func(remote.Entry) error) error {
	if entry, err := s.statPast(ctx, folder); err != nil {
		return err
	} else if entry.Kind != remote.Folder {
		return errBinary
	}
	children, err := s.everChildren(ctx, folder)
	if err != nil {
		return err
	}
	var places []place
	seen := map[string]bool{}
	for _, segments := range children {
		if !seen[segments[0]] {
			seen[segments[0]] = true
			places = append(places, s.below(folder, segments[0]))
		}
	}
	return s.describeEach(ctx, places, func(entry remote.Entry) error {
		s.listedPast.Store(entry.Path, nil)
		return visit(entry)
	}, s.statPast)
}

package fedora

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
)

// A ghost is a step on the way to a child that lies several segments below its
// container. Fedora 6 answers 404 for it, so only that container's listing
// tells it from a free name.

// An index is trusted for a time that keeps listing to a tenth of all work.
const (
	shortestTrust = 2 * time.Second
	trustFactor   = 10
)

// ghostIndex holds the children below each ghost of one container.
type ghostIndex struct {
	children       map[string][][]string
	begun, expires time.Time
}

func newGhostIndex() *ghostIndex {
	return &ghostIndex{children: map[string][][]string{}, begun: time.Now()}
}

func (g *ghostIndex) add(segments []string) {
	for depth := 1; depth < len(segments); depth++ {
		ghost := strings.Join(segments[:depth], "/")
		g.children[ghost] = append(g.children[ghost], segments[depth:])
	}
}

func (g *ghostIndex) finish() *ghostIndex {
	g.expires = time.Now().Add(max(shortestTrust, trustFactor*time.Since(g.begun)))
	return g
}

// ghostChildren gives the segments from p to each child, if p is a ghost.
func (s *store) ghostChildren(ctx context.Context, p place) ([][]string, error) {
	if s.dialect != fedora6 {
		return nil, nil
	}
	for above := p; !above.isRoot(); {
		above = above.parent()
		index, err := s.indexOf(ctx, above)
		switch {
		case err == nil:
			return index.children[strings.Join(p.segments[len(above.segments):], "/")], nil
		case errors.Is(err, errBinary), errors.Is(err, remote.ErrDenied):
			return nil, nil
		case !errors.Is(err, remote.ErrNotFound):
			return nil, err
		}
	}
	return nil, nil
}

func (s *store) indexOf(ctx context.Context, container place) (*ghostIndex, error) {
	if index, ok := s.indexes.Get(container.url); ok && time.Now().Before(index.expires) {
		return index, nil
	}
	index := newGhostIndex()
	err := s.contained(ctx, container, false, func(c child) error {
		index.add(c.segments)
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.indexes.Add(container.url, index.finish())
	return index, nil
}

// forgetGhosts drops the indexes that a change at p may have outdated.
func (s *store) forgetGhosts(p place) {
	s.indexes.Remove(p.url)
	for !p.isRoot() {
		p = p.parent()
		if index, ok := s.indexes.Peek(p.url); ok && len(index.children) > 0 {
			s.indexes.Remove(p.url)
		}
	}
}

package fedora

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// noteGroup remembers the archival group that p is, or belongs to.
func (s *store) noteGroup(p place, links links) {
	if iri := links.target("archival-group"); iri != "" {
		group := s.root
		if s.connected.Load() {
			segments, _ := s.relative(s.root, iri)
			group = s.below(s.root, segments...)
		}
		s.groups.LoadOrStore(group.url, semaphore.NewWeighted(1))
	} else if links.hasType(archivalGroupType) {
		s.groups.LoadOrStore(p.url, semaphore.NewWeighted(1))
	}
}

// takeTurn lets one change at a time into an archival group, where each locks
// the whole group. Others would be refused after sending all their bytes.
func (s *store) takeTurn(ctx context.Context, p place) (release func(), err error) {
	if s.dialect == fedora6 && !p.isRoot() && !s.parents.Contains(p.parent().url) {
		// Only a HEAD shows the group, and listings need none.
		if _, err := s.head(ctx, p.parent()); isOutage(ctx, err) {
			return nil, err
		}
		s.parents.Add(p.parent().url, struct{}{})
	}
	for {
		if group, known := s.groups.Load(p.url); known {
			turn := group.(*semaphore.Weighted)
			return func() { turn.Release(1) }, turn.Acquire(ctx, 1)
		}
		if p.isRoot() {
			return func() {}, nil
		}
		p = p.parent()
	}
}

package fedora

import (
	"context"
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

// stampLayout is how Fedora names a version, in UTC.
const stampLayout = "20060102150405"

// memento is an old version.
type memento struct {
	// label is its name below "fcr:versions": the stamp, except on Fedora 4.
	label string
	time  time.Time
}

func (m memento) stamp() string { return m.time.UTC().Format(stampLayout) }

// mementos lists the versions of p, oldest first, and the last of each second.
func (s *store) mementos(ctx context.Context, p place) ([]memento, error) {
	if s.dialect == beta {
		return nil, nil
	}
	if !s.isAdmin {
		// Some releases of Fedora 6 apply the root's access rules to a resource
		// for minutes, if its versions are the first thing that they are asked for.
		if _, err := s.head(ctx, p); isOutage(ctx, err) {
			return nil, err
		}
	}
	var found []memento
	err := s.fetch(ctx, rdfRequest(p.url+"/fcr:versions", preferNames), func() { found = nil }, func(triple rdf.Triple) error {
		if m, ok := s.mementoIn(triple); ok {
			found = append(found, m)
		}
		return nil
	})
	if errors.Is(err, remote.ErrNotFound) {
		return nil, nil
	}
	slices.SortFunc(found, func(a, b memento) int { return b.time.Compare(a.time) })
	found = slices.CompactFunc(found, func(a, b memento) bool { return a.stamp() == b.stamp() })
	slices.Reverse(found)
	return found, err
}

// countVersions includes those that Fedora 5 keeps of a file's description alone.
func (s *store) countVersions(ctx context.Context, p place, kind remote.Kind) (int, error) {
	mementos, err := s.mementos(ctx, p)
	if err == nil && len(mementos) == 0 && s.dialect == fedora5 && kind == remote.File {
		mementos, err = s.mementos(ctx, place{url: s.descriptionURL(p, kind)})
	}
	return len(mementos), err
}

func (s *store) mementoIn(triple rdf.Triple) (m memento, ok bool) {
	var err error
	switch {
	case s.dialect > fedora4 && isContainment(triple):
		m.label = path.Base(triple.Object.Value)
		m.time, err = time.Parse(stampLayout, m.label)
	case s.dialect == fedora4 && triple.Predicate == props.Created && strings.Contains(triple.Subject.Value, "/fcr:versions/"):
		m.label, _ = url.PathUnescape(path.Base(triple.Subject.Value))
		m.time, err = time.Parse(time.RFC3339Nano, triple.Object.Value)
	}
	return m, m.label != "" && err == nil
}

// everChildren gives the segments to each child that folder holds now, or in
// one of its versions.
func (s *store) everChildren(ctx context.Context, folder place) ([][]string, error) {
	children, err := s.childrenOf(ctx, folder)
	if err != nil && !errors.Is(err, remote.ErrNotFound) || s.dialect < fedora6 {
		return children, err
	}
	// The versions of a ghost's container list the ghost's children.
	container := folder
	mementos, err := s.mementos(ctx, container)
	for err == nil && len(mementos) == 0 && !container.isRoot() {
		container = container.parent()
		mementos, err = s.mementos(ctx, container)
	}
	if err != nil {
		return nil, err
	}
	between := folder.segments[len(container.segments):]
	for _, m := range mementos {
		former, err := s.childrenOf(ctx, container.at(m.label))
		if err != nil && !errors.Is(err, remote.ErrNotFound) {
			return nil, err
		}
		for _, segments := range former {
			if len(segments) > len(between) && slices.Equal(segments[:len(between)], between) {
				children = append(children, segments[len(between):])
			}
		}
		slices.SortFunc(children, slices.Compare)
		children = slices.CompactFunc(children, slices.Equal)
	}
	return children, nil
}

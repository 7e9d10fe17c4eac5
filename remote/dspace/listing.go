package dspace

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
)

// listing is a folder with its children.
type listing struct {
	// folder is as fresh as the children, except for a site or collection.
	folder *object
	// all has the server's order, and also what the mount leaves out.
	all   []*object
	named map[string]*object
}

// find returns the child that name means, or nil.
func (l *listing) find(name string) *object {
	if child := l.named[name]; child != nil {
		return child
	}
	if child := l.byUUID(tagOf(name)); child != nil && l.named[child.Title] == child && taggedName(child) == name {
		return child
	}
	return nil
}

func (l *listing) position(uuid string) int {
	return slices.IndexFunc(l.all, func(child *object) bool { return child.UUID == uuid })
}

func (l *listing) byUUID(uuid string) *object {
	if at := l.position(uuid); at >= 0 {
		return l.all[at]
	}
	return nil
}

// claiming returns the children that have name as their title or their name.
func (l *listing) claiming(name string) []*object {
	meant := l.find(name)
	return slices.DeleteFunc(slices.Clone(l.all), func(child *object) bool { return child.Title != name && child != meant })
}

// distinct drops what is repeated or malformed.
func distinct(objects []*object) []*object {
	seen := make(map[string]bool, len(objects))
	return slices.DeleteFunc(objects, func(o *object) bool {
		if !o.valid() || seen[o.UUID] {
			return true
		}
		seen[o.UUID] = true
		return false
	})
}

// contents are the relations that bring a folder's children along. Embedded
// lists have no size limit, and one reply cannot shift as pages can.
var contents = map[kind]url.Values{
	community: {"embed": {"subcommunities", "collections"}, "embed.size": {"subcommunities=1000", "collections=1000"}},
	item:      {"embed": {"bundles"}, "embed.size": {"bundles=1000"}},
	bundle: {
		"embed":      {"bitstreams/format", "primaryBitstream", "item/owningCollection"},
		"embed.size": {"bitstreams=1000000"},
	},
}

var wholeItem = url.Values{"embed": {"bundles/bitstreams/format"}, "embed.size": {"bundles=1000", "bundles/bitstreams=1000000"}}

// load lists a folder as it is now.
func (s *store) load(ctx context.Context, at *node) (*listing, error) {
	return s.loadWith(ctx, at, contents[at.Kind])
}

// loadForWalk is load for a caller who is likely to list the subfolders next.
func (s *store) loadForWalk(ctx context.Context, at *node) (*listing, error) {
	if kept := s.memory.takeOver(at.UUID); kept != nil {
		return s.name(ctx, &listing{folder: kept, all: distinct(kept.Embedded.Bitstreams.elements())})
	}
	if at.Kind != item {
		return s.load(ctx, at)
	}
	changes := locked(s.memory, func() int { return s.memory.changes })
	found, err := s.loadWith(ctx, at, wholeItem)
	if err == nil {
		s.memory.handOver(slices.DeleteFunc(slices.Clone(found.all), lacksFiles), changes)
	}
	return found, err
}

// lacksFiles is true of a bundle that did not come with all of its files.
func lacksFiles(o *object) bool {
	files := o.Embedded.Bitstreams
	return files == nil || files.Counts == nil || files.Counts.Pages > 1
}

func (s *store) loadWith(ctx context.Context, at *node, query url.Values) (found *listing, err error) {
	if at.Kind == index {
		return &listing{folder: at.object}, nil
	}
	err = s.trusted(ctx, func(ctx context.Context) (bool, error) {
		found = &listing{folder: at.object}
		if query != nil {
			if found.folder, err = s.refetch(ctx, at, query); err != nil {
				return false, err
			}
		}
		return true, s.fill(ctx, found)
	})
	if err != nil {
		return nil, err
	}
	s.memory.supersede(found)
	if found, err = s.name(ctx, found); err == nil {
		s.memory.bindAll(at.object, found.named)
	}
	return found, err
}

// refetch returns errStale unless the object is still what at stands for.
func (s *store) refetch(ctx context.Context, at *node, query url.Values) (*object, error) {
	var now object
	switch err := s.get(ctx, at.path(), query, &now); {
	case errors.Is(err, remote.ErrNotFound):
		return nil, errStale
	case err != nil:
		return nil, err
	case !at.matches(&now), now.Embedded.Item != nil && at.above(item) != nil && !at.above(item).matches(now.Embedded.Item):
		return nil, errStale
	}
	return &now, now.validate()
}

func (s *store) fill(ctx context.Context, l *listing) (err error) {
	add := func(embedded *page[*object], path string, query url.Values) {
		if err == nil {
			children, failure := collect(ctx, s, embedded, path, query)
			l.all, err = append(l.all, children...), failure
		}
	}
	switch folder := l.folder; folder.Kind {
	case site:
		add(nil, "/core/communities/search/top", nil)
	case community:
		add(folder.Embedded.Subcommunities, folder.path()+"/subcommunities", nil)
		add(folder.Embedded.Collections, folder.path()+"/collections", nil)
	case collection:
		err = s.fillCollection(ctx, l)
	case item:
		add(folder.Embedded.Bundles, folder.path()+"/bundles", nil)
	case bundle:
		add(folder.Embedded.Bitstreams, folder.path()+"/bitstreams", url.Values{"embed": {"format"}})
	}
	l.all = distinct(l.all)
	return err
}

// name decides which children are shown, and as what.
func (s *store) name(ctx context.Context, l *listing) (*listing, error) {
	shown := l.all
	switch l.folder.Kind {
	case item:
		for _, child := range l.all {
			child.Embedded.Item = l.folder
		}
	case bundle:
		for _, child := range l.all {
			child.Embedded.Bundle = l.folder
		}
		var err error
		if shown, err = s.shown(ctx, l.folder, l.all); err != nil {
			return nil, err
		}
		// While we overwrite a file, its name stays with the old version.
		shown = slices.DeleteFunc(shown, func(file *object) bool {
			old := s.memory.predecessor(file)
			return old != "" && l.byUUID(old) != nil && l.byUUID(old).Title == file.Title
		})
	}
	l.named = nameAll(shown)
	return l, nil
}

// shown returns those of a bundle's files that the mount lists.
func (s *store) shown(ctx context.Context, in *object, files []*object) ([]*object, error) {
	files = slices.Clone(files)
	if !s.options.ShowHidden {
		files = slices.DeleteFunc(files, func(file *object) bool { return strings.HasPrefix(file.Title, uploadPrefix) })
	}
	// Only DSpace-CRIS hides files, and only those that have this field.
	mayBeHidden := func(file *object) bool { return len(file.Metadata["bitstream.hide"]) > 0 }
	if !slices.ContainsFunc(files, mayBeHidden) || !in.Embedded.Item.valid() {
		return files, nil
	}
	endpoint := "/core/bitstreams/search/showableByItem"
	if s.options.ShowHidden {
		endpoint = "/core/bitstreams/search/byItemId"
	}
	var showable listing
	err := s.trusted(ctx, func(ctx context.Context) (doubtful bool, err error) {
		showable.all, err = collect[*object](ctx, s, nil, endpoint, url.Values{"uuid": {in.Embedded.Item.UUID}, "name": {in.Title}})
		return true, err
	})
	if errors.Is(err, remote.ErrNotFound) {
		return files, nil
	} else if err != nil {
		return nil, err
	}
	showable.all = distinct(showable.all)
	return slices.DeleteFunc(files, func(file *object) bool { return mayBeHidden(file) && showable.byUUID(file.UUID) == nil }), nil
}

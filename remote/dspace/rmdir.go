package dspace

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/durafs/durafs/remote"
)

// RemoveFolder must prove emptiness, since the server deletes recursively and
// a listing leaves out what is private, withdrawn or still being submitted.
func (s *store) RemoveFolder(ctx context.Context, path string) error {
	if path == "" {
		return refusal("the root cannot be removed")
	}
	now, done, err := s.hold(ctx, remote.Entry{Path: path, Kind: remote.Folder})
	if err != nil {
		return err
	}
	defer done()
	err = s.trusted(ctx, func(ctx context.Context) (bool, error) { return true, s.checkEmpty(ctx, now) })
	if err != nil {
		return err
	}
	defer s.memory.bind(now.parent.object, now.name, nil)
	return s.delete(ctx, now.path())
}

func (s *store) checkEmpty(ctx context.Context, now *node) error {
	switch now.Kind {
	case bundle:
		if err := s.checkNone(ctx, now, "bitstreams"); err != nil || now.above(item) == nil {
			return err
		}
		owner, err := s.fetch(ctx, now.above(item).object)
		if err != nil {
			return err
		}
		return checkOwned(now.above(item), owner)
	case item:
		if err := s.checkNone(ctx, now, "bundles", "mappedCollections", "relationships"); err != nil {
			return err
		}
		return checkOwned(now, now.object)
	case collection:
		return s.checkEmptyCollection(ctx, now)
	case community:
		if err := s.checkNone(ctx, now, "subcommunities", "collections"); err != nil {
			return err
		}
		return s.checkNothingUnseen(ctx, now, community, collection)
	}
	return refusal("a %s is no folder to remove", now.Kind)
}

func notEmpty(now *node, what string) error {
	return fmt.Errorf("%w: the %s %q has %s, seen or not", remote.ErrNotEmpty, now.Kind, now.Title, what)
}

func (s *store) checkNone(ctx context.Context, now *node, relations ...string) error {
	for _, relation := range relations {
		if total, err := s.count(ctx, now.path()+"/"+relation, nil); err != nil {
			return err
		} else if total > 0 {
			return notEmpty(now, relation)
		}
	}
	return nil
}

func (s *store) checkEmptyCollection(ctx context.Context, now *node) error {
	for _, view := range [][2]string{
		{"administrativeView", "items"},
		{"default-relationships", "older versions of items"},
		{"supervision", "drafts or items in workflow"},
	} {
		query := url.Values{"configuration": {view[0]}, "scope": {now.UUID}, "query": {"location.coll:" + now.UUID}}
		if view[0] != "supervision" {
			query.Set("dsoType", "ITEM")
		}
		if found, err := s.search(ctx, query, 0, 1); err != nil {
			return err
		} else if found.total > 0 {
			return notEmpty(now, view[1])
		}
	}
	return s.checkNothingUnseen(ctx, now, item)
}

// checkNothingUnseen makes sure that the search index, which alone lists what
// is in a community or collection, has withheld none of these kinds of object.
func (s *store) checkNothingUnseen(ctx context.Context, now *node, kinds ...kind) error {
	// Only a site administrator sees everything, and only they may list all items.
	if _, err := s.count(ctx, endpoints[item], nil); errors.Is(err, remote.ErrDenied) {
		return refusal("only a site administrator can tell that a %s is empty", now.Kind)
	} else if err != nil {
		return err
	}
	for _, kind := range kinds {
		stored, err := s.count(ctx, endpoints[kind], nil)
		if err != nil {
			return err
		}
		indexed, err := s.search(ctx, url.Values{"dsoType": {string(kind)}}, 0, 1)
		if err != nil {
			return err
		}
		if indexed.total < stored {
			return refusal("the site's search index lacks %d of its objects, so the %s may not be empty: reindex it", stored-indexed.total, now.Kind)
		}
	}
	return s.checkNoExtras(ctx, now)
}

func (s *store) checkNoExtras(ctx context.Context, now *node) error {
	extras := []string{"logo"}
	if now.Kind == collection {
		extras = append(extras, "itemtemplate")
	}
	for _, extra := range extras {
		reply, err := s.send(ctx, call{path: now.path() + "/" + extra})
		switch {
		case err != nil:
			return err
		case reply.Status == http.StatusOK:
			return notEmpty(now, "its own "+extra)
		case reply.Status != http.StatusNoContent && reply.Status != http.StatusNotFound:
			return reply.Err()
		}
	}
	return nil
}

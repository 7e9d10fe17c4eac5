package dspace

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	searchPath = "/discover/search/objects"
	// searchPageSize is the server's usual cap. It skips items if asked for more.
	searchPageSize = 100
	// lowestCap is the least to which a site is believed to lower that cap.
	lowestCap = 10
	// longestPrefix is the part of a UUID before its first dash.
	longestPrefix = 8
)

// errQuery is a search that the site's configuration or Solr's syntax rejects.
var errQuery = errors.New("the search was rejected")

type hit struct {
	Embedded struct {
		Object *object `json:"indexableObject"`
	} `json:"_embedded"`
}

type searchReply struct {
	Embedded struct {
		Result page[hit] `json:"searchResult"`
	} `json:"_embedded"`
}

func (r *searchReply) validate() error { return r.Embedded.Result.validate() }

// hits is one page of a search. An object is nil if the user may not read it.
type hits struct {
	objects []*object
	total   int
}

func (s *store) search(ctx context.Context, query url.Values, number, size int) (hits, error) {
	paged := url.Values{"page": {strconv.Itoa(number)}, "size": {strconv.Itoa(size)}}
	maps.Copy(paged, query)
	for attempt := 1; ; attempt++ {
		var found searchReply
		reply, err := s.send(ctx, call{path: searchPath, query: paged, into: &found})
		switch {
		case err != nil:
			return hits{}, err
		case reply.Status == http.StatusUnprocessableEntity, reply.Status == http.StatusBadRequest && query.Has("f.title"):
			return hits{}, reply.As(errQuery)
		case reply.Status == http.StatusBadRequest && attempt < 4:
			// This is how the server reports trouble with Solr.
			if err := httpx.Sleep(ctx, s.client.Timeout()/200<<attempt); err != nil {
				return hits{}, err
			}
			continue
		case reply.Status == http.StatusBadRequest, reply.Status == http.StatusNotFound, reply.Status == http.StatusNoContent:
			return hits{}, reply.As(remote.ErrUnavailable)
		case !reply.OK():
			return hits{}, reply.Err()
		}
		result := hits{total: found.Embedded.Result.Counts.Total}
		for _, hit := range found.Embedded.Result.elements() {
			result.objects = append(result.objects, hit.Embedded.Object)
		}
		if width := int64(len(result.objects)); width > s.widestPage.Load() {
			s.widestPage.Store(width)
		}
		return result, nil
	}
}

// itemsOf asks for the items of a collection whose UUIDs match a pattern. The
// scope alone will not do: a stale one is ignored, and then all items match.
func (s *store) itemsOf(in *object, uuidPattern string) url.Values {
	query := url.Values{"dsoType": {"ITEM"}, "scope": {in.UUID}, "query": {"location.coll:" + in.UUID}}
	if uuidPattern != "*" {
		query.Set("query", query.Get("query")+" AND search.resourceid:"+uuidPattern)
	}
	if s.options.ShowHidden && s.session.exists() {
		query.Set("configuration", "administrativeView")
	}
	return query
}

func (s *store) fillCollection(ctx context.Context, l *listing) (err error) {
	if l.all, err = s.itemsByPrefix(ctx, l.folder, ""); err != nil || len(l.all) > 0 {
		return err
	}
	// A deleted collection looks like an empty one.
	_, err = s.refetch(ctx, &node{object: l.folder}, nil)
	return err
}

// itemsByPrefix lists the items whose UUIDs start with prefix. Pages have no
// cursor, so an edit meanwhile can shift an item out of sight. The count shows
// that, and the work is then divided until each part fits on one page.
func (s *store) itemsByPrefix(ctx context.Context, in *object, prefix string) ([]*object, error) {
	query := s.itemsOf(in, prefix+"*")
	query.Set("sort", "dc.date.accessioned,ASC")
	items, complete, err := s.allPages(ctx, query)
	if errors.Is(err, errQuery) {
		query.Del("sort") // a site may have removed that key
		items, complete, err = s.allPages(ctx, query)
	}
	switch {
	case err != nil || complete:
		return items, err
	case len(prefix) == longestPrefix:
		return nil, fmt.Errorf("%w: the search index gives no complete list of %q", remote.ErrUnavailable, in.Title)
	}
	items = nil
	for _, digit := range "0123456789abcdef" {
		part, err := s.itemsByPrefix(ctx, in, prefix+string(digit))
		if err != nil {
			return nil, err
		}
		items = append(items, part...)
	}
	return items, nil
}

func (s *store) allPages(ctx context.Context, query url.Values) (items []*object, complete bool, err error) {
	first, err := s.firstPage(ctx, query)
	// The first page shows the cap, which the site may have lowered.
	size := len(first.objects)
	if err != nil || size >= first.total || size == 0 {
		return distinct(first.objects), size > 0 || first.total <= searchPageSize, err
	}
	pages := make([]hits, min((first.total+size-1)/size, 1<<20))
	pages[0] = first
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(s.client.Connections())
	for number := 1; number < len(pages) && ctx.Err() == nil; number++ {
		group.Go(func() (err error) {
			pages[number], err = s.search(ctx, query, number, size)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, false, err
	}
	withheld, steady := 0, true
	for _, page := range pages {
		readable := slices.DeleteFunc(slices.Clone(page.objects), func(o *object) bool { return !o.valid() })
		withheld += len(page.objects) - len(readable)
		steady = steady && page.total == first.total
		items = append(items, readable...)
	}
	items = distinct(items)
	return items, steady && len(items)+withheld == first.total, nil
}

// firstPage corrects the total. Where a lowered cap cuts the page short, and
// the true total is under the size asked for, the server reports the cap.
func (s *store) firstPage(ctx context.Context, query url.Values) (hits, error) {
	widest := int(s.widestPage.Load())
	first, err := s.search(ctx, query, 0, searchPageSize)
	if width := len(first.objects); err == nil && width == first.total && width >= max(lowestCap, widest) && width < searchPageSize {
		var counted hits
		counted, err = s.search(ctx, query, 0, 1)
		first.total = counted.total
	}
	return first, err
}

// searchByName finds the items that decide what name means in a collection,
// without listing them all.
func (s *store) searchByName(ctx context.Context, at *node, name string) (*listing, error) {
	found := &listing{folder: at.object}
	if !utf8.ValidString(name) {
		return found, nil
	}
	byTitle := s.itemsOf(at.object, "*")
	byTitle.Set("f.title", name+",equals")
	queries := []url.Values{byTitle}
	if uuid := tagOf(name); uuid != "" {
		queries = append(queries, s.itemsOf(at.object, uuid))
	}
	// The filter takes these for a range, or does not keep them.
	reliable := !strings.HasPrefix(name, "[") && strings.TrimSpace(name) == name && !strings.ContainsFunc(name, unicode.IsControl)
	err := s.trusted(ctx, func(ctx context.Context) (bool, error) {
		found.all = nil
		for _, query := range queries {
			result, err := s.search(ctx, query, 0, lowestCap)
			if err != nil {
				return false, err
			}
			found.all, reliable = append(found.all, result.objects...), reliable && result.total <= len(result.objects)
		}
		return true, nil
	})
	found.all = distinct(found.all)
	found.named = nameAll(found.all)
	// A site's filter may be missing, or index other fields than the usual one.
	missed := found.find(name) == nil && s.memory.child(at.object, name) != nil
	switch {
	case errors.Is(err, errQuery), err == nil && (!reliable || missed):
		return s.load(ctx, at)
	case err == nil && len(found.all) == 0:
		_, err = s.refetch(ctx, at, nil)
	}
	return found, err
}

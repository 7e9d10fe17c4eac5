package dspace

import (
	"context"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// registryAge is how long an administrator's new field or format may go unseen.
const registryAge = time.Minute

// format is an entry of the site's registry of file formats.
type format struct {
	ID         int      `json:"id"`
	MediaType  string   `json:"mimetype"`
	Extensions []string `json:"extensions"`
	Internal   bool     `json:"internal"`
}

func (f *format) fits(name string) bool {
	extension := strings.TrimPrefix(path.Ext(name), ".")
	return slices.ContainsFunc(f.Extensions, func(known string) bool { return strings.EqualFold(known, extension) })
}

func (f *format) unknown() bool { return f.MediaType == httpx.OctetStream && len(f.Extensions) == 0 }

// goesWithoutSaying is true of a format that nobody needed to set.
func (f *format) goesWithoutSaying(name string) bool { return f.unknown() || f.fits(name) }

// registry remembers the site's formats and metadata fields.
type registry struct {
	mu      sync.Mutex
	formats []format
	loaded  time.Time
	fields  *simplelru.LRU[string, fieldAnswer]
}

type fieldAnswer struct {
	exists bool
	at     time.Time
}

func newRegistry() *registry { return &registry{fields: newLRU[fieldAnswer](10_000)} }

func (s *store) formats(ctx context.Context) ([]format, error) {
	r := s.registry
	r.mu.Lock()
	formats, loaded := r.formats, r.loaded
	r.mu.Unlock()
	if time.Since(loaded) < registryAge {
		return formats, nil
	}
	formats, err := collect[format](ctx, s, nil, "/core/bitstreamformats", nil)
	if err == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.formats, r.loaded = formats, time.Now()
	}
	return formats, err
}

// formatFor picks the format of a media type, or with none the one that the
// name suggests. Several formats may share a type.
func (s *store) formatFor(ctx context.Context, name, mediaType string) (*format, error) {
	formats, err := s.formats(ctx)
	if err != nil {
		return nil, err
	}
	typed := func(f format) bool { return strings.EqualFold(f.MediaType, mediaType) }
	for _, suits := range []func(format) bool{
		func(f format) bool { return f.fits(name) && (mediaType == "" || typed(f)) },
		func(f format) bool { return mediaType == "" && f.unknown() },
		func(f format) bool { return typed(f) && !f.Internal },
		typed,
	} {
		if at := slices.IndexFunc(formats, suits); at >= 0 {
			return &formats[at], nil
		}
	}
	return nil, fmt.Errorf("%w: the site's format registry has no type %q", remote.ErrInvalid, mediaType)
}

func (s *store) checkField(ctx context.Context, field string) error {
	r := s.registry
	r.mu.Lock()
	answer, _ := r.fields.Get(field)
	r.mu.Unlock()
	if !answer.exists && time.Since(answer.at) > registryAge && isFieldName(field) {
		found, err := s.count(ctx, "/core/metadatafields/search/byFieldName", url.Values{"exactName": {field}})
		if err != nil {
			return err
		}
		answer = fieldAnswer{exists: found > 0, at: time.Now()}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.fields.Add(field, answer)
	}
	if !answer.exists {
		return fmt.Errorf("%w: the site's metadata registry has no field %q", remote.ErrInvalid, field)
	}
	return nil
}

package fedora

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
	"github.com/durafs/durafs/remote/internal/httpx"
)

func (s *store) SetAttributes(ctx context.Context, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	p, end, err := s.begin(ctx, entry.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	defer end()
	if err := props.Check(entry.Attributes, attributes); err != nil {
		return remote.Entry{}, err
	}
	seen, err := s.look(ctx, p)
	switch {
	case err != nil:
		return remote.Entry{}, err
	case seen.description.Is(pairtreeType), !seen.exists() && s.ghosts.Contains(p.url):
		return remote.Entry{}, errGhost(p)
	case !seen.is(entry):
		return remote.Entry{}, fmt.Errorf("%w: %s", remote.ErrChanged, p.url)
	}
	wanted := attributes.Rebase(entry.Attributes, seen.entry.Attributes)
	return s.setAttributes(ctx, p, seen, wanted, mediaTypeFor(p, seen, wanted))
}

// is reports whether the resource is that version of entry.
func (s sight) is(entry remote.Entry) bool {
	return s.kind == entry.Kind && (s.kind == remote.Folder || s.entry.Version == entry.Version)
}

func (s *store) setAttributes(ctx context.Context, p place, seen sight, wanted remote.Attributes, mediaType string) (remote.Entry, error) {
	change, err := seen.description.Plan(wanted, seen.entry.Digests)
	if err != nil {
		return remote.Entry{}, err
	}
	// The beta API takes a type only with content, and on Fedora 4 the type of
	// external content is its address.
	chosen := wanted.Xattrs[remote.MediaTypeXattr]
	if seen.kind == remote.File && s.dialect != beta && (s.dialect > fedora4 || seen.OK()) {
		change.SetText(seen.description.Set, props.MediaType, mediaType)
	} else if chosen != "" && seen.kind == remote.File && chosen != seen.description.MediaType() {
		return remote.Entry{}, fmt.Errorf("%w: the type of %s changes only with its content", errors.ErrUnsupported, p.url)
	}
	entry, err := s.amend(ctx, p, seen.kind, seen.description, change)
	if err == nil && entry.Version != seen.entry.Version {
		return remote.Entry{}, fmt.Errorf("%w: %s", remote.ErrChanged, p.url)
	}
	return entry, err
}

// amend changes some properties, and reads the resource back: a PATCH can
// succeed and change nothing.
func (s *store) amend(ctx context.Context, p place, kind remote.Kind, old description, change props.Change) (remote.Entry, error) {
	if err := s.patch(ctx, p, kind, change.Update(old.Set)); err != nil {
		return remote.Entry{}, err
	}
	d, err := s.describe(ctx, p, kind)
	if errors.Is(err, remote.ErrNotFound) {
		return remote.Entry{}, fmt.Errorf("%w: %s has just been deleted", remote.ErrChanged, p.url)
	} else if err != nil {
		return remote.Entry{}, err
	}
	if name := change.Missing(d.Set); name != "" {
		return remote.Entry{}, fmt.Errorf("%w: the property %q of %s is not as it was just set", remote.ErrChanged, name, p.url)
	}
	if entry := d.entry(p, kind); entry.Described {
		return entry, nil
	}
	return s.stat(ctx, p, remote.Unknown)
}

func (s *store) patch(ctx context.Context, p place, kind remote.Kind, update *rdf.Update) error {
	if update.Empty() {
		return nil
	}
	return s.apply(ctx, s.patchRequest(p, kind, update.String()))
}

func (s *store) patchRequest(p place, kind remote.Kind, update string) httpx.Request {
	return httpx.Request{
		Method: http.MethodPatch,
		URL:    s.descriptionURL(p, kind),
		Header: http.Header{"Content-Type": {"application/sparql-update"}},
	}.WithBytes([]byte(update))
}

package duracloud

import (
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/internal/xattrmap"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

func (s *store) SetAttributes(ctx context.Context, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	if entry.Kind == remote.Folder {
		return remote.Entry{}, fmt.Errorf("%w: a DuraCloud folder has no properties", errors.ErrUnsupported)
	}
	at, err := s.resolveStored(ctx, entry.Path)
	if err != nil {
		return remote.Entry{}, changedIfGone(err)
	}
	set := s.setPlain
	if isChunked(&entry) {
		set = s.setChunked
	}
	updated, err := set(ctx, at, entry, attributes)
	return updated, changedIfGone(err)
}

// resolveStored is resolve for a change to something that exists.
func (s *store) resolveStored(ctx context.Context, path string) (place, error) {
	if s.config.ReadOnly {
		return place{}, fmt.Errorf("%w: %q", remote.ErrReadOnly, path)
	}
	return s.resolve(ctx, path)
}

func (s *store) setPlain(ctx context.Context, at place, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	item, err := s.api.Head(ctx, at.Ref)
	if err != nil {
		return remote.Entry{}, err
	}
	meta, err := s.rebasedMeta(entry, s.plainEntry(at, item), attributes)
	if err == nil && !meta.Equal(item.Meta) {
		err = s.api.SetMeta(ctx, at.Ref, item, meta)
		item.Stored = now()
	}
	item.Meta = meta
	return s.plainEntry(at, item), err
}

func (s *store) setChunked(ctx context.Context, at place, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	file, err := s.fetchManifest(ctx, at.Ref)
	if err != nil {
		return remote.Entry{}, err
	}
	current := s.chunkedEntry(at, file)
	meta, err := s.rebasedMeta(entry, current, attributes)
	if err != nil {
		return remote.Entry{}, err
	}
	if xattrmap.SameType(meta.Type, current.MediaType) {
		meta.Type = file.item.Type
		if !meta.Equal(file.item.Meta) {
			err = s.api.SetMeta(ctx, manifestOf(at.Ref), file.item, meta)
		}
		updated := &chunkedFile{Manifest: file.Manifest, item: file.item}
		updated.item.Meta, updated.item.Stored = meta, now()
		return s.chunkedEntry(at, updated), err
	}
	// The type of a chunked file stands in the text of its manifest.
	if file, err = s.putManifest(ctx, at.Ref, *file.Manifest, meta, &file.item, s.stillManifest(at.Ref, file)); err != nil {
		return remote.Entry{}, err
	}
	return s.chunkedEntry(at, file), nil
}

// rebasedMeta applies to current the changes that lead from seen to attributes.
func (s *store) rebasedMeta(seen, current remote.Entry, attributes remote.Attributes) (rest.Meta, error) {
	if current.Version != seen.Version {
		return rest.Meta{}, fmt.Errorf("%w: %q", remote.ErrChanged, seen.Path)
	}
	attributes = attributes.Rebase(seen.Attributes, current.Attributes)
	meta, err := s.newMeta(current.ID, current.Digests.Get(remote.MD5), attributes, &current)
	if err == nil && meta.Cost() > metaOf(&current).Cost() {
		err = meta.Check()
	}
	return meta, err
}

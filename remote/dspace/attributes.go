package dspace

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/durafs/durafs/remote"
)

func (s *store) SetAttributes(ctx context.Context, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	if err := s.checkAttributes(ctx, entry.Path, entry.Kind, entry.Attributes, attributes); err != nil {
		return remote.Entry{}, err
	}
	now, done, err := s.hold(ctx, entry)
	if err != nil {
		return remote.Entry{}, err
	}
	defer done()
	before, after := entry.Attributes.Xattrs, attributes.Xattrs
	wanted := now.Metadata.edited(before, after)
	if now.titleIsName() && len(wanted[titleField]) == 0 {
		wanted[titleField] = now.Metadata[titleField]
	}
	if err := s.checkRetitle(ctx, now, wanted[titleField]); err != nil {
		return remote.Entry{}, err
	}
	var wantedFormat *format
	if mediaType := after[remote.MediaTypeXattr]; mediaType != before[remote.MediaTypeXattr] {
		if wantedFormat, err = s.formatFor(ctx, now.Title, mediaType); err != nil {
			return remote.Entry{}, err
		}
	}
	described, err := s.describe(ctx, now.object, wantedFormat, wanted)
	if err != nil {
		return remote.Entry{}, err
	}
	if described.Title != now.Title && now.parent != nil && !now.isAlias() {
		s.memory.retitle(now)
	}
	return s.entry(entry.Path, described), nil
}

// hold takes the turn to change an entry, and returns it as it is then.
func (s *store) hold(ctx context.Context, entry remote.Entry) (now *node, done func(), err error) {
	now, err = s.locate(ctx, entry.Path)
	switch {
	case errors.Is(err, remote.ErrNotFound) && entry.Kind == remote.File, err == nil && entry.ID != "" && now.UUID != entry.ID:
		return nil, nil, fmt.Errorf("%w: %q was deleted or replaced", remote.ErrChanged, entry.Path)
	case err != nil:
		return nil, nil, err
	case !now.valid():
		return nil, nil, refusal("%q is no object of the repository", "/"+entry.Path)
	}
	if done, err = s.takeTurns(ctx, now.object); err != nil {
		return nil, nil, err
	}
	if now.object, err = s.fetch(ctx, now.object); err != nil {
		done()
		return nil, nil, err
	}
	return now, done, nil
}

// takeTurns makes the caller the only writer of each object, or of its item.
func (s *store) takeTurns(ctx context.Context, objects ...*object) (done func(), err error) {
	if s.readOnly {
		return nil, errReadOnly
	}
	var keys []string
	for _, o := range objects {
		if o.Embedded.Bundle != nil {
			o = o.Embedded.Bundle
		}
		if o.Embedded.Item != nil {
			o = o.Embedded.Item
		}
		keys = append(keys, o.UUID)
	}
	free, err := s.turns.take(ctx, keys...)
	return func() {
		s.memory.changed()
		free()
	}, err
}

// checkRetitle keeps a new dc.title from making an object nameless or a twin.
func (s *store) checkRetitle(ctx context.Context, now *node, titles []value) error {
	switch {
	case len(titles) == 0 && len(now.Metadata[titleField]) > 0:
		return refusal("dc.title is the name of %q, and cannot be removed", now.name)
	case len(titles) == 0 || titles[0].Text == now.Title:
		return nil
	case now.titleIsName():
		if err := checkName(titles[0].Text, remote.Folder); err != nil {
			return err
		}
	}
	if now.parent == nil || now.isAlias() {
		return nil
	}
	return s.checkFree(ctx, now.parent, titles[0].Text)
}

func (s *store) checkFree(ctx context.Context, parent *node, name string) error {
	siblings, err := s.candidates(ctx, parent, name)
	if err == nil && len(siblings.claiming(name)) > 0 {
		return fmt.Errorf("%w: %q", remote.ErrExists, name)
	}
	return err
}

// describe gives an object its metadata, in one transaction, and before that
// its format, unless that is nil. It returns the object as it is then.
func (s *store) describe(ctx context.Context, o *object, wantedFormat *format, wanted metadata) (*object, error) {
	if _, err := o.Metadata.patchTo(wanted); err != nil {
		return nil, err
	}
	if wantedFormat != nil && (o.Embedded.Format == nil || o.Embedded.Format.ID != wantedFormat.ID) {
		err := s.link(ctx, o.path()+"/format", "/core/bitstreamformats/"+strconv.Itoa(wantedFormat.ID), nil)
		if err != nil {
			return nil, err
		}
		// That has also cleared dc.format.
		if o, err = s.fetch(ctx, o); err != nil {
			return nil, err
		}
	}
	return s.patchMetadata(ctx, o, wanted)
}

func (s *store) patchMetadata(ctx context.Context, o *object, wanted metadata) (*object, error) {
	patch, err := o.Metadata.patchTo(wanted)
	if len(patch) == 0 {
		return o, err
	}
	fields, now := o.Metadata.differing(wanted), &object{}
	applied := func() bool {
		return !slices.ContainsFunc(fields, func(field string) bool {
			return !slices.Equal(texts(now.Metadata[field]), texts(wanted[field]))
		})
	}
	request := withJSON(http.MethodPatch, patch, func(ctx context.Context) (bool, error) {
		fetched, err := s.fetch(ctx, o)
		if err != nil {
			return false, err
		}
		*now = *fetched
		return applied(), nil
	})
	reply, err := s.send(ctx, call{Request: request, path: o.path(), into: now})
	switch {
	case err != nil:
		return nil, err
	case reply.Status == http.StatusBadRequest, reply.Status == http.StatusUnprocessableEntity:
		return nil, reply.As(remote.ErrInvalid)
	case !reply.OK():
		return nil, reply.Err()
	case !applied():
		return nil, fmt.Errorf("%w: the server stored other values of %v than it was given", remote.ErrInvalid, fields)
	}
	now.Embedded = o.Embedded
	return now, nil
}

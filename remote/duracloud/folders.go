package duracloud

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// markerName is the empty item that keeps an empty folder in being. It is not
// "d/", which the Retrieval Tool would bring back as a file.
const markerName = ".durafs-folder"

func markerOf(folder rest.Ref) rest.Ref { return folder.With(folder.ID + "/" + markerName) }

func isEmpty(item rest.Item) bool { return item.Size == 0 }

func (s *store) noteMarker(folder rest.Ref, present bool) {
	if present {
		s.unmarked.Remove(folder)
	} else {
		s.unmarked.Add(folder, struct{}{})
	}
}

func (s *store) MakeFolder(ctx context.Context, path string) (remote.Entry, error) {
	exists := fmt.Errorf("%w: %q", remote.ErrExists, path)
	if path == "" {
		return remote.Entry{}, exists
	}
	at, err := s.admit(ctx, remote.Plan{Path: path, Kind: remote.Folder})
	if err != nil {
		return remote.Entry{}, err
	}
	if at.level == wholeSpace {
		if _, err := s.Stat(ctx, path, remote.Folder); err == nil {
			return remote.Entry{}, exists
		} else if !errors.Is(err, remote.ErrNotFound) {
			return remote.Entry{}, err
		}
		return folderEntry(path), s.api.CreateSpace(ctx, at.Ref)
	}
	found, err := s.probe(ctx, at.Ref, true)
	switch {
	case err != nil:
		return remote.Entry{}, err
	case found.plain || found.chunked:
		return remote.Entry{}, exists
	case found.folder:
		return folderEntry(path), nil
	}
	return s.unmarking(ctx, at.Ref, func() (remote.Entry, error) {
		defer s.noteMarker(at.Ref, true)
		return folderEntry(path), s.api.Put(ctx, markerOf(at.Ref), rest.Upload{MD5: rest.Sum(nil)}, rest.Guard{})
	})
}

// unmarking runs create, and then removes the markers of the folders above
// ref. It looks for them meanwhile, which adds no round trip.
func (s *store) unmarking(ctx context.Context, ref rest.Ref, create func() (remote.Entry, error)) (remote.Entry, error) {
	var (
		looks   sync.WaitGroup
		created = make(chan struct{})
		err     error
	)
	for end := strings.LastIndexByte(ref.ID, '/'); end > 0; end = strings.LastIndexByte(ref.ID[:end], '/') {
		folder := ref.With(ref.ID[:end])
		if _, known := s.unmarked.Get(folder); known {
			continue
		}
		looks.Go(func() {
			marker, fault := s.api.Peek(ctx, markerOf(folder))
			if <-created; err != nil {
				return
			}
			if fault == nil && isEmpty(marker) {
				fault = s.api.Delete(ctx, markerOf(folder), marker.ETag)
			}
			s.noteMarker(folder, unlessGone(fault) != nil)
			s.tidy(markerOf(folder), unlessGone(fault))
		})
	}
	entry, err := create()
	close(created)
	looks.Wait()
	return entry, err
}

func (s *store) RemoveFolder(ctx context.Context, path string) error {
	at, err := s.resolveStored(ctx, path)
	switch {
	case err != nil:
		return unlessGone(err)
	case at.fixed || rest.IsRoute(at.Space) || !rest.Addressable(at.Space):
		return fmt.Errorf("%w: %q cannot be removed", remote.ErrRefused, path)
	case at.level == wholeSpace:
		return s.api.DeleteEmptySpace(ctx, at.Ref)
	}
	markers, err := s.onlyMarkers(ctx, at)
	for _, marker := range markers {
		if err := s.api.Delete(ctx, at.With(marker), rest.Sum(nil)); err != nil {
			return err
		}
	}
	return err
}

// onlyMarkers returns the markers of a folder that holds nothing else.
func (s *store) onlyMarkers(ctx context.Context, at place) (markers []string, err error) {
	for after := ""; ; after = markers[len(markers)-1] {
		ids, err := s.api.Page(ctx, at.inside(), after, 3)
		if err != nil {
			return nil, unlessGone(err)
		}
		if len(ids) == 0 {
			return markers, nil
		}
		for _, id := range ids {
			if id != at.inside().ID && id != markerOf(at.Ref).ID {
				return nil, s.notEmpty(at, id)
			}
			if item, err := s.api.Head(ctx, at.With(id)); unlessGone(err) != nil {
				return nil, err
			} else if !isEmpty(item) {
				return nil, s.notEmpty(at, id)
			}
			markers = append(markers, id)
		}
	}
}

func (s *store) notEmpty(at place, id string) error {
	if s.hidden(id) && chunks.Reserved(id) {
		return fmt.Errorf("%w: %q holds %q, which --raw-chunks shows", remote.ErrNotEmpty, at.path, id)
	}
	return fmt.Errorf("%w: %q holds %q", remote.ErrNotEmpty, at.path, id)
}

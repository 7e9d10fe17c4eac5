package duracloud

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// probeSize is enough IDs to get past a name's usual neighbours in one page.
const probeSize = 64

func (s *store) Stat(ctx context.Context, path string, expect remote.Kind) (remote.Entry, error) {
	at, err := s.resolve(ctx, path)
	switch {
	case err != nil:
		return remote.Entry{}, err
	case path == "":
		return folderEntry(path), nil
	case at.fixed:
		return s.statTop(ctx, at, allStores, at.Store)
	case at.level == wholeSpace:
		return s.statTop(ctx, at, allSpaces, at.Space)
	}
	return s.find(ctx, at, expect)
}

// statTop goes by the list of stores or spaces, since other calls give 403 or
// 404 for too many reasons.
func (s *store) statTop(ctx context.Context, at place, within level, name string) (remote.Entry, error) {
	siblings, err := s.topNames(ctx, within, at.Store)
	if err != nil {
		return remote.Entry{}, err
	}
	if !slices.Contains(siblings, name) {
		return remote.Entry{}, notFound(at.path)
	}
	return folderEntry(at.path), nil
}

func errRoute(space string) error {
	return fmt.Errorf("%w: the URL of the space %q is a part of DuraCloud's API", rest.ErrUnservable, space)
}

// find describes a place within a space.
func (s *store) find(ctx context.Context, at place, expect remote.Kind) (remote.Entry, error) {
	if len(at.ID) > rest.MaxIDLength || !utf8.ValidString(at.ID) || strings.Contains(at.ID, "\x00") {
		return remote.Entry{}, notFound(at.path)
	}
	mayBeFile := !at.beside && !s.hidden(at.ID)
	if expect == remote.File && mayBeFile && !rest.Doubtful(at.ID) && rest.Addressable(at.ID) && lastSegment(at.ID) != "" {
		item, err := s.api.Peek(ctx, at.Ref)
		if !errors.Is(err, remote.ErrNotFound) && !errors.Is(err, remote.ErrDenied) {
			return s.plainEntry(at, item), err
		}
	}
	// A form that is listed and then gone may have been replaced by another.
	for range 3 {
		found, err := s.probe(ctx, at.Ref, mayBeFile && lastSegment(at.ID) != "")
		if err != nil {
			return remote.Entry{}, err
		}
		if mayBeFile && (found.plain || found.chunked) {
			entry, err := s.describe(ctx, at, found.plain)
			if errors.Is(err, remote.ErrNotFound) {
				continue
			}
			if isSlashMarker := err == nil && entry.Size == 0 && lastSegment(at.ID) == ""; !isSlashMarker {
				return entry, err
			}
		}
		if found.folder {
			return folderEntry(at.path), nil
		}
		return remote.Entry{}, notFound(at.path)
	}
	return remote.Entry{}, fmt.Errorf("%w: %s keeps changing", remote.ErrUnavailable, at.Ref)
}

func (s *store) describe(ctx context.Context, at place, plain bool) (remote.Entry, error) {
	if plain {
		item, err := s.api.Head(ctx, at.Ref)
		return s.plainEntry(at, item), err
	}
	file, err := s.fetchManifest(ctx, at.Ref)
	if errors.Is(err, remote.ErrCold) {
		file, err = s.measureCold(ctx, at.Ref)
	}
	if err != nil {
		return remote.Entry{}, err
	}
	return s.chunkedEntry(at, file), nil
}

// forms are the ways in which an ID is in use.
type forms struct {
	plain, chunked, folder bool
}

// probe finds the forms of an ID, usually with one listing. It goes on only
// while neighbours such as "ID.txt" stand between it and an answer. With
// fileWins, a file is answer enough, and folder may then be wrongly unset.
func (s *store) probe(ctx context.Context, ref rest.Ref, fileWins bool) (found forms, err error) {
	manifest, inside := ref.ID+chunks.ManifestSuffix, ref.ID+"/"
	for marker := ""; ; {
		ids, err := s.api.Page(ctx, ref, marker, probeSize)
		if err != nil {
			return forms{}, err
		}
		found.plain = found.plain || slices.Contains(ids, ref.ID)
		found.chunked = found.chunked || slices.Contains(ids, manifest) && s.mayBeChunked(ref.ID)
		found.folder = slices.ContainsFunc(ids, func(id string) bool { return strings.HasPrefix(id, inside) })
		if found.plain && found.chunked {
			s.twins.Add(ref, struct{}{})
		}
		if len(ids) == 0 {
			s.noteMarker(ref, false)
			return found, nil
		}
		last := ids[len(ids)-1]
		if last >= inside+markerName {
			s.noteMarker(ref, slices.Contains(ids, inside+markerName))
		}
		switch {
		case last >= inside, fileWins && (found.chunked || found.plain && len(ids) < probeSize):
			return found, nil
		case last < manifest:
			marker = max(last, justBefore(manifest))
		default:
			marker = max(last, justBefore(inside))
		}
	}
}

// justBefore returns a marker that id is the first to follow, or nearly so.
// id ends in an ASCII character.
func justBefore(id string) string {
	return id[:len(id)-1] + string(rune(id[len(id)-1]-1)) + rest.Last
}

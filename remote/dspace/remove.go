package dspace

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// bulkSize is a tenth of the server's limit, so that it answers in good time.
const bulkSize = 100

func (s *store) Remove(ctx context.Context, file remote.Entry) error {
	return s.RemoveAll(ctx, []remote.Entry{file})
}

func (s *store) RemoveAll(ctx context.Context, files []remote.Entry) error {
	byFolder := map[string][]remote.Entry{}
	for _, file := range files {
		folder, _ := treepath.Split(file.Path)
		byFolder[folder] = append(byFolder[folder], file)
	}
	for _, folder := range slices.Sorted(maps.Keys(byFolder)) {
		at, err := s.findBundle(ctx, folder)
		if errors.Is(err, remote.ErrRefused) {
			return refusal("a file is deleted in its bundle, not by its handle or UUID")
		}
		if err == nil {
			err = s.removeFrom(ctx, at, byFolder[folder])
		}
		if err != nil && !errors.Is(err, remote.ErrNotFound) {
			return err
		}
	}
	return nil
}

func (s *store) removeFrom(ctx context.Context, at *node, files []remote.Entry) error {
	done, err := s.takeTurns(ctx, at.object)
	if err != nil {
		return err
	}
	defer done()
	if owner := at.Embedded.Item; owner != nil {
		if err := checkOwned(at.above(item), owner); err != nil {
			return err
		}
	}
	present, err := s.load(ctx, at)
	if err != nil {
		return err
	}
	var doomed []*object
	for _, file := range files {
		_, name := treepath.Split(file.Path)
		now := present.byUUID(file.ID)
		if now != nil && s.answersTo(at, now, name) {
			doomed = append(doomed, now)
		} else if present.find(name) != nil {
			return fmt.Errorf("%w: %q was replaced", remote.ErrChanged, file.Path)
		}
	}
	for batch := range slices.Chunk(doomed, bulkSize) {
		if err := s.deleteFiles(ctx, at, batch); err != nil {
			return err
		}
	}
	return nil
}

// answersTo reports whether the caller may know a file of a bundle by name.
func (s *store) answersTo(in *node, file *object, name string) bool {
	was := s.memory.formerly(in.object, name)
	return file.Title == name || taggedName(file) == name || was != nil && was.UUID == file.UUID
}

func (s *store) deleteFiles(ctx context.Context, at *node, files []*object) error {
	if len(files) == 1 {
		return s.delete(ctx, files[0].path())
	}
	patch := make([]operation, len(files))
	for i, file := range files {
		patch[i] = operation{Op: "remove", Path: "/bitstreams/" + file.UUID}
	}
	request := withJSON(http.MethodPatch, patch, func(ctx context.Context) (bool, error) {
		now, err := s.load(ctx, at)
		return err == nil && !slices.ContainsFunc(files, func(file *object) bool { return now.byUUID(file.UUID) != nil }), err
	})
	reply, err := s.send(ctx, call{Request: request, path: endpoints[bitstream]})
	if err != nil || reply.OK() {
		return err
	}
	// The patch is all or nothing, and a site may have lowered its limit.
	half := len(files) / 2
	if err := s.deleteFiles(ctx, at, files[:half]); err != nil {
		return err
	}
	return s.deleteFiles(ctx, at, files[half:])
}

package duracloud

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

func (s *store) Remove(ctx context.Context, file remote.Entry) error {
	at, err := s.resolveStored(ctx, file.Path)
	if err != nil {
		return unlessGone(err)
	}
	if at.level != inSpace || at.fixed || file.Kind == remote.Folder {
		return fmt.Errorf("%w: %q is no file", remote.ErrRefused, file.Path)
	}
	expect := remote.File
	if isChunked(&file) {
		expect = remote.Unknown
	}
	current, err := s.find(ctx, at, expect)
	switch gone := errors.Is(err, remote.ErrNotFound) || err == nil && current.Kind == remote.Folder; {
	case gone && isChunked(&file):
		// An earlier call may have stopped after the manifest.
		return s.removeLeftovers(ctx, at.Ref, file)
	case gone:
		return nil
	case err != nil:
		return err
	case current.Version != file.Version:
		return fmt.Errorf("%w: %s", remote.ErrChanged, at.Ref)
	case isChunked(&file):
		return s.removeChunked(ctx, at.Ref, func(ctx context.Context) error {
			current, err := s.describe(ctx, at, false)
			if err == nil && current.Version != file.Version {
				return fmt.Errorf("%w: %s", remote.ErrChanged, at.Ref)
			}
			return unlessGone(err)
		})
	}
	return s.api.Delete(ctx, at.Ref, file.Version)
}

func unlessGone(err error) error {
	if errors.Is(err, remote.ErrNotFound) {
		return nil
	}
	return err
}

// removeLeftovers deletes the chunks of a file that is gone, but no newer ones.
func (s *store) removeLeftovers(ctx context.Context, ref rest.Ref, file remote.Entry) error {
	ids, err := s.chunkIDs(ctx, ref)
	if err != nil {
		return unlessGone(err)
	}
	return s.deleteEach(ctx, ref, ids, func(chunk rest.Item) bool { return !chunk.Stored.After(file.Stored.Add(time.Second)) })
}

// removeChunked deletes the manifest first, so that the file is whole or gone.
// still is asked last of all whether that is the version to delete.
func (s *store) removeChunked(ctx context.Context, ref rest.Ref, still func(context.Context) error) error {
	ids, err := s.chunkIDs(ctx, ref)
	if err != nil {
		return unlessGone(err)
	}
	manifest, missing := s.api.Head(ctx, manifestOf(ref))
	if err := cmp.Or(unlessGone(missing), still(ctx)); err != nil {
		return err
	}
	s.manifests.Remove(ref)
	if missing == nil {
		if err := s.api.Delete(ctx, manifestOf(ref), manifest.ETag); err != nil {
			return err
		}
		// After a lost reply, a newer manifest may be there, and use these chunks.
		if _, err := s.api.Head(ctx, manifestOf(ref)); !errors.Is(err, remote.ErrNotFound) {
			return err
		}
	}
	s.twins.Remove(ref)
	// The file is gone, so its chunks must follow even if the caller gives up.
	s.tidy(ref, s.deleteEach(context.WithoutCancel(ctx), ref, ids, nil))
	return nil
}

// tidy logs the failure of work that the file does not depend on.
func (s *store) tidy(ref rest.Ref, err error) {
	if err != nil {
		s.api.HTTP.Logger().Warn("unused items remain; --raw-chunks shows the chunks among them",
			"space", ref.Space, "id", ref.ID, "cause", err)
	}
}

// chunkIDs lists all chunks that bear the ID of a file.
func (s *store) chunkIDs(ctx context.Context, ref rest.Ref) (found []string, err error) {
	err = s.api.Walk(ctx, ref.With(ref.ID+chunks.Infix), func(last string) string { return last }, func(ids []string) error {
		for _, id := range ids {
			if file, _, ok := chunks.ParseID(id); ok && file == ref.ID {
				found = append(found, id)
			}
		}
		return nil
	})
	return found, err
}

// deleteIf deletes an item, if it exists and meets a condition, which may be nil.
func (s *store) deleteIf(ctx context.Context, ref rest.Ref, condition func(rest.Item) bool) error {
	item, err := s.api.Head(ctx, ref)
	if err != nil || condition != nil && !condition(item) {
		return unlessGone(err)
	}
	return s.api.Delete(ctx, ref, item.ETag)
}

func (s *store) deleteEach(ctx context.Context, space rest.Ref, ids []string, condition func(rest.Item) bool) error {
	return inParallel(ctx, s.api.HTTP.Connections(), len(ids), func(ctx context.Context, i int) error {
		return s.deleteIf(ctx, space.With(ids[i]), condition)
	})
}

// inParallel does jobs 0 to count-1, and stops at the first that fails.
func inParallel(ctx context.Context, limit, count int, job func(context.Context, int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(limit)
	for i := range count {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return job(ctx, i)
		})
	}
	return group.Wait()
}

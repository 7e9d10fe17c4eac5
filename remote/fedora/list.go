package fedora

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
)

func (s *store) List(ctx context.Context, folder string, visit func(remote.Entry) error) error {
	if isHistory(folder) {
		return s.listHistory(ctx, folder, visit)
	}
	p, err := s.locate(ctx, folder)
	if err != nil {
		return err
	}
	if !s.options.At.IsZero() {
		return s.listPast(ctx, p, visit)
	}
	return s.list(ctx, p, visit)
}

func (s *store) list(ctx context.Context, folder place, visit func(remote.Entry) error) error {
	var undescribed []place
	index, between := newGhostIndex(), map[string]bool{}
	err := s.eachChild(ctx, folder, s.isAdmin, func(c child) error {
		index.add(c.segments)
		p := s.below(folder, c.segments[0])
		if len(c.segments) > 1 {
			if between[p.url] {
				return nil
			}
			between[p.url] = true
			return visit(s.ghostEntry(p))
		}
		if kind := c.description.kind(); kind != remote.Unknown {
			if entry := c.description.entry(p, kind); entry.Described {
				return visit(entry)
			}
		}
		undescribed = append(undescribed, p)
		return nil
	})
	if err != nil {
		return err
	}
	if s.dialect == fedora6 {
		s.indexes.Add(folder.url, index.finish())
	}
	return s.describeEach(ctx, undescribed, visit, func(ctx context.Context, p place) (remote.Entry, error) {
		return s.stat(ctx, p, remote.File)
	})
}

// describeEach asks about places in parallel, and visits them one at a time.
// One that cannot be described is still shown, and one that is gone is not.
func (s *store) describeEach(ctx context.Context, places []place, visit func(remote.Entry) error,
	describe func(context.Context, place) (remote.Entry, error),
) error {
	var visiting sync.Mutex
	var stopped error
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(s.client.Connections())
	for _, p := range places {
		if groupCtx.Err() != nil {
			break
		}
		group.Go(func() error {
			entry, err := remote.Entry{}, s.checkReachable(p)
			if err == nil {
				entry, err = describe(groupCtx, p)
			}
			switch {
			case isOutage(groupCtx, err):
				return err
			case errors.Is(err, remote.ErrNotFound):
				return nil
			case err != nil:
				entry = remote.Entry{Path: p.path, Kind: remote.File, Regular: true}
			}
			visiting.Lock()
			defer visiting.Unlock()
			if stopped == nil {
				stopped = visit(entry)
			}
			return stopped
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

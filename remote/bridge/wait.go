package bridge

import (
	"context"
	"fmt"

	"github.com/durafs/durafs/remote"
)

// background runs work, unless the Store is closed.
func (s *store) background(work func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil {
		s.workers.Go(work)
	}
}

// change runs do under the lock, and wakes all who wait.
func (s *store) change(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
	close(s.changed)
	s.changed = make(chan struct{})
}

func locked[T any](s *store, read func() T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return read()
}

var errClosed = fmt.Errorf("%w: durafs is shutting down", remote.ErrUnavailable)

// wait returns once done is closed.
func (s *store) wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.ctx.Done():
		return errClosed
	}
}

// await tries done now and after each change.
func (s *store) await(ctx context.Context, done func() (bool, error)) error {
	for {
		changed := locked(s, func() chan struct{} { return s.changed })
		if finished, err := done(); finished || err != nil {
			return err
		}
		if err := s.wait(ctx, changed); err != nil {
			return err
		}
	}
}

package vfs

import (
	"context"
	"slices"
)

// A change holds the nodes that it works on, for as long as its requests take.
// Holding a node keeps other changes off it, and renames off the folders above
// it. Holding a tree also keeps all changes and lookups out of what lies below.
// A call takes all its holds at once, and no more while it has them.

// holds is the state of one node.
type holds struct {
	// busy is a hold on the node, and frozen one on its tree.
	busy, frozen bool
	// adopting is set while the node's staged file moves to the cache.
	adopting bool
	// passing counts holds below the node, and wanted calls that wait for its tree.
	passing, wanted int
}

// signal wakes all who wait for a change of state. It is guarded by mu.
type signal struct{ waiting chan struct{} }

func (s *signal) next() <-chan struct{} {
	if s.waiting == nil {
		s.waiting = make(chan struct{})
	}
	return s.waiting
}

func (s *signal) fire() {
	if s.waiting != nil {
		close(s.waiting)
		s.waiting = nil
	}
}

// until returns, under mu, once ready is true.
func (fs *FS) until(ctx context.Context, s *signal, ready func() bool) (err error) {
	for err == nil && !ready() {
		changed := s.next()
		fs.unlocked(func() {
			select {
			case <-changed:
			case <-ctx.Done():
				err = ctx.Err()
			case <-fs.ctx.Done():
				err = fs.ctx.Err()
			}
		})
	}
	return err
}

// inFrozenTree reports whether n, or a folder above it, is held as a tree.
func (n *node) inFrozenTree() bool {
	return n != nil && (n.frozen || n.parent.inFrozenTree())
}

func (n *node) inWantedTree() bool {
	return n != nil && (n.wanted > 0 || n.parent.inWantedTree())
}

// hold takes a hold on n, and on those of others that are not nil, with all
// below them. It also waits for renames of those paths that an outage has left
// unfinished.
func (fs *FS) hold(ctx context.Context, n *node, others ...*node) (release func(), err error) {
	others = slices.DeleteFunc(others, func(other *node) bool { return other == nil })
	held := append([]*node{n}, others...)
	trees := slices.DeleteFunc(others, func(other *node) bool { return other.folder == nil })

	var above []*node
	var paths []string
	fs.locked(func() {
		if err = fs.awaitFree(ctx, held, trees); err != nil {
			return
		}
		for _, n := range held {
			for folder := n.parent; folder != nil; folder = folder.parent {
				above = append(above, folder)
			}
			if fs.outbox.Moving() {
				paths = append(paths, n.path())
			}
		}
		markHeld(held, trees, above, true)
	})
	if err != nil {
		return nil, err
	}
	release = func() {
		fs.outbox.Touch()
		fs.mu.Lock()
		defer fs.mu.Unlock()
		markHeld(held, trees, above, false)
		fs.freed.fire()
	}
	for _, path := range paths {
		if err := fs.outbox.FinishMoves(ctx, path); err != nil {
			release()
			return nil, err
		}
	}
	return release, nil
}

// awaitFree lets a call that wants a tree go before new calls within it.
func (fs *FS) awaitFree(ctx context.Context, held, trees []*node) error {
	for _, tree := range trees {
		tree.wanted++
		defer func() {
			tree.wanted--
			fs.freed.fire()
		}()
	}
	taken := func(n *node) bool {
		return n.busy || n.adopting || n.inFrozenTree() || len(trees) == 0 && n.inWantedTree()
	}
	return fs.until(ctx, &fs.freed, func() bool {
		return !slices.ContainsFunc(held, taken) && !slices.ContainsFunc(trees, func(tree *node) bool { return tree.passing > 0 })
	})
}

func markHeld(held, trees, above []*node, on bool) {
	for _, n := range held {
		n.busy = on
	}
	for _, tree := range trees {
		tree.frozen = on
	}
	for _, folder := range above {
		if on {
			folder.passing++
		} else {
			folder.passing--
		}
	}
}

// holding runs do with a hold on n.
func (fs *FS) holding(ctx context.Context, n *node, do func() error) error {
	release, err := fs.hold(ctx, n)
	if err != nil {
		return err
	}
	defer release()
	return do()
}

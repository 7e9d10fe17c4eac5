package cache

import (
	"context"
	"fmt"
	"os"
	"syscall"

	"github.com/durafs/durafs/remote"
)

// Pin fetches and verifies entry, and keeps it from eviction until Unpin or
// Drop. progress, if not nil, is told each further count of bytes. A file that
// does not fit fails with [syscall.ENOSPC].
func (c *Cache) Pin(ctx context.Context, entry remote.Entry, progress func(bytes int64)) error {
	if _, pinned, limit := c.Usage(); !c.Pinned(entry) && pinned+Footprint(entry.Size)+overhead > limit {
		return fmt.Errorf("%q does not fit in the cache beside the other pins: %w", entry.Path, syscall.ENOSPC)
	}
	r := c.Open(entry)
	defer r.Close()
	err := r.readAll(ctx, func(data []byte) error {
		if progress != nil {
			progress(int64(len(data)))
		}
		return nil
	})
	if err != nil || entry.Size == 0 {
		return err
	}
	return c.folder.change(func() error {
		if !c.Holds(entry) {
			return fmt.Errorf("the cache could not keep all of %q: %w", entry.Path, syscall.ENOSPC)
		}
		key := c.key(entry)
		if err := c.folder.move(looseDir, key, pinnedDir, key); err != nil && !c.Pinned(entry) {
			return fmt.Errorf("pinning %q: %w", entry.Path, err)
		}
		return nil
	})
}

// Pinned reports whether entry is kept from eviction.
func (c *Cache) Pinned(entry remote.Entry) bool {
	_, err := os.Lstat(c.folder.path(pinnedDir, c.key(entry)))
	return err == nil || entry.Size == 0
}

// Unpin lets entry be evicted again.
func (c *Cache) Unpin(entry remote.Entry) {
	key := c.key(entry)
	_ = c.folder.change(func() error { // It was not pinned.
		c.folder.freed.Store(true)
		return c.folder.move(pinnedDir, key, looseDir, key)
	})
}

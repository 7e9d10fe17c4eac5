package cache

import "github.com/durafs/durafs/remote"

const (
	// prefetchSize is the largest file that is fetched on a guess.
	prefetchSize   = 1 * mib
	maxWanted      = 512
	maxPrefetchers = 32
)

// Prefetch fetches a small file that may soon be read. It returns at once, and
// ignores large files and those past the end of its queue.
func (c *Cache) Prefetch(entry remote.Entry) {
	if entry.Size <= 0 || entry.Size > min(prefetchSize, c.folder.limit) {
		return
	}
	parallel := min(max(c.store.Traits().Connections, 1), maxPrefetchers)
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.wanted) == maxWanted || c.ctx.Err() != nil {
		return
	}
	c.wanted = append(c.wanted, entry)
	if c.prefetchers < parallel {
		c.prefetchers++
		c.workers.Go(c.runPrefetcher)
	}
}

func (c *Cache) runPrefetcher() {
	for entry, ok := c.nextWanted(); ok; entry, ok = c.nextWanted() {
		if c.Holds(entry) {
			continue
		}
		r := c.Open(entry)
		r.speculative = true
		_ = r.readAll(c.ctx, func([]byte) error { return nil }) // A real read will report it.
		r.Close()
	}
}

// nextWanted takes a file off the queue, or retires the prefetcher.
func (c *Cache) nextWanted() (remote.Entry, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.wanted) == 0 || c.ctx.Err() != nil {
		c.wanted = nil
		c.prefetchers--
		return remote.Entry{}, false
	}
	entry := c.wanted[0]
	c.wanted = c.wanted[1:]
	return entry, true
}

// Package cache reads files from a repository through blocks on local disk,
// reads ahead, and checks what it hands out against the recorded digest.
//
// All readers of one version share a file, which keeps these invariants:
//   - A block has one CRC32C for the life of the file, wherever its bytes come
//     from. So what readers were given is what was hashed.
//   - The read that completes a file returns only once the digest has matched.
//   - Damage is final for the readers that are open: they may hold wrong bytes,
//     and the kernel hides a failed read-ahead. Later readers start afresh.
//   - Nothing on disk is trusted unchecked, and no read depends on the disk.
//
// Lock order: file.mu, then Cache.mu or spill.mu; folder.mu, then slot.mu. No
// lock is held across a request, nor file.mu across disk access.
package cache

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/durafs/durafs/remote"
)

var errClosed = errors.New("the cache is closed")

// Options say where blocks are kept.
type Options struct {
	// Dir may be shared with other mounts, and deleted at any time.
	Dir string
	// Size bounds the disk space that blocks take in Dir, pins included.
	Size   int64
	Logger *slog.Logger
}

// Cache is safe for concurrent use.
type Cache struct {
	store    remote.Store
	location string
	folder   *folder
	spill    *spill

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	// streams counts the readers that share the read-ahead budget.
	streams atomic.Int64
	// wholeFiles counts the latest readers in a row that read a long file whole.
	wholeFiles atomic.Int64

	mu          sync.Mutex
	files       map[string]*file
	wanted      []remote.Entry
	prefetchers int
}

// New takes the same time however much the cache holds.
func New(store remote.Store, options Options) (*Cache, error) {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	folder, err := openFolder(options)
	if err != nil {
		return nil, err
	}
	c := &Cache{store: store, location: store.Traits().Location, folder: folder, spill: newSpill(), files: map[string]*file{}}
	c.ctx, c.stop = context.WithCancel(context.Background())
	if folder.needsTrim() {
		c.spawn(folder.trim)
	}
	return c, nil
}

// Close ends all requests and waits for them. Readers then fail.
func (c *Cache) Close() error {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.workers.Wait()
	return nil
}

// Usage is the disk space taken in the folder, by all mounts that share it.
// used includes pinned.
func (c *Cache) Usage() (used, pinned, limit int64) {
	usage := c.folder.peek()
	return usage.used, usage.pinned, c.folder.limit
}

// Holds reports whether all of entry is on disk.
func (c *Cache) Holds(entry remote.Entry) bool {
	whole, _ := c.inspect(entry)
	return whole
}

// Verified reports whether all of entry is on disk, and matched its digest.
func (c *Cache) Verified(entry remote.Entry) bool {
	whole, sealed := c.inspect(entry)
	return whole && sealed
}

func (c *Cache) inspect(entry remote.Entry) (whole, sealed bool) {
	if entry.Size == 0 {
		return true, checkEmpty(entry) == nil
	}
	if checkSize(entry) != nil {
		return false, false
	}
	handle, err := c.folder.open(c.key(entry))
	if err != nil {
		return false, false
	}
	defer handle.Close()
	table := readTable(handle, layoutOf(entry.Size))
	return table.whole(), table.sealed
}

// Drop forgets entry, even if it is pinned. Open readers keep what they have.
func (c *Cache) Drop(entry remote.Entry) {
	f := c.acquire(entry)
	defer c.release(f)
	c.discard(f)
}

// Rename keeps the blocks, pin and open readers of from for to, which has the
// same content.
func (c *Cache) Rename(from, to remote.Entry) {
	if from.Size != to.Size {
		return
	}
	f := c.acquire(from)
	defer c.release(f)
	f.entry.Store(&to)
	key := c.key(to)
	if key == c.key(from) {
		return
	}
	f.slot.rename(key)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.unlist(f)
	f.key = key
	if c.files[key] == nil {
		c.files[key] = f
	}
}

// acquire returns the state that all users of entry share, with no I/O.
func (c *Cache) acquire(entry remote.Entry) *file {
	key := c.key(entry)
	c.mu.Lock()
	defer c.mu.Unlock()
	f := c.files[key]
	if f == nil {
		f = newFile(c, key, entry)
		c.files[key] = f
	}
	f.entry.Store(&entry)
	f.users++
	return f
}

func (c *Cache) release(f *file) {
	c.mu.Lock()
	f.users--
	last := f.users == 0
	if last {
		c.unlist(f)
	}
	c.mu.Unlock()
	if last {
		f.close()
	}
}

// discard deletes f from disk, and lets the next reader start afresh.
func (c *Cache) discard(f *file) {
	f.slot.drop()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unlist(f)
}

func (c *Cache) unlist(f *file) {
	if c.files[f.key] == f {
		delete(c.files, f.key)
	}
}

// spawn runs work in the background, unless the cache is closed.
func (c *Cache) spawn(work func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() == nil {
		c.workers.Go(work)
	}
}

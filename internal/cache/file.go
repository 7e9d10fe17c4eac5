package cache

import (
	"context"
	"fmt"
	"hash"
	"sync"
	"sync/atomic"

	"github.com/durafs/durafs/remote"
)

// state is what is known of one block.
type state uint8

const (
	// onDisk and inMemory say where to look. The block may be gone from there.
	onDisk state = 1 << iota
	inMemory
	// fixed means that the block's checksum can no longer change.
	fixed
	// suspect means that the disk gave wrong bytes for it, and may again.
	suspect
	// inherited means that it was on disk before the file was opened.
	inherited
	// touched means that a reader has asked for it.
	touched
)

// file is one version of a file, for as long as anyone has it open.
type file struct {
	layout
	cache  *Cache
	slot   slot
	entry  atomic.Pointer[remote.Entry]
	digest remote.Digest
	ctx    context.Context
	stop   context.CancelFunc
	loaded sync.Once

	// key and users are guarded by Cache.mu.
	key   string
	users int

	mu        sync.Mutex
	checksums []uint32
	states    []state
	fetches   []*fetch
	// changed, if anyone waits, is closed at the next progress or failure.
	changed chan struct{}
	// spilled is set once a block has gone to memory.
	spilled bool
	// untouched counts the blocks that no reader has asked for, and unseen
	// those of them that were not inherited either.
	untouched, unseen int

	// hash belongs to the goroutine that has set hashing. It has taken the
	// blocks before hashed, and goes on up to hashGoal.
	hash             hash.Hash
	hashing          bool
	hashed, hashGoal int
	verified         bool
	damage           error
}

func newFile(c *Cache, key string, entry remote.Entry) *file {
	f := &file{cache: c, key: key, digest: digestOf(entry)}
	if checkSize(entry) == nil {
		f.layout = layoutOf(entry.Size)
	}
	f.slot = slot{folder: c.folder, layout: f.layout, key: key}
	f.ctx, f.stop = context.WithCancel(c.ctx)
	return f
}

// load comes before any use of the blocks.
func (f *file) load() {
	f.loaded.Do(func() {
		saved := f.slot.load()
		f.mu.Lock()
		defer f.mu.Unlock()
		f.checksums, f.states = saved.sums, make([]state, f.blocks)
		f.verified, f.untouched = saved.sealed, f.blocks
		for i, present := range saved.present {
			if present {
				f.states[i] = onDisk | inherited
			} else {
				f.unseen++
			}
			if saved.sealed {
				f.states[i] |= fixed
			}
		}
		f.hash = f.digest.Algorithm.New()
	})
}

func (f *file) close() {
	f.stop()
	f.slot.close()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.spilled {
		f.cache.spill.forget(f)
	}
}

// local reports whether a block can be had without a request. f.mu is held.
func (f *file) local(block int) bool {
	if f.states[block]&inMemory != 0 && !f.cache.spill.get(spillKey{f, block}, nil) {
		f.states[block] &^= inMemory
	}
	return f.states[block]&(onDisk|inMemory) != 0
}

// readLocal fills data with the blocks from first up to end, as far as they
// can be had without a request. It returns the first block that it lacks.
func (f *file) readLocal(data []byte, first, end int) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	block := first
	for block < end {
		rest := data[f.length(first, block):]
		switch {
		case f.states[block]&inMemory != 0 && f.cache.spill.get(spillKey{f, block}, rest):
			block++
		case f.states[block]&onDisk != 0:
			block = f.readDisk(rest, block, end)
		default:
			return block
		}
	}
	return block
}

// readDisk reads a run of blocks in one call, with f.mu released meanwhile.
// It returns the first block that was not read right.
func (f *file) readDisk(data []byte, first, limit int) int {
	end := first + 1
	for end < limit && f.states[end]&(onDisk|inMemory) == onDisk {
		end++
	}
	data = data[:f.length(first, end)]
	f.mu.Unlock()
	n := int64(f.slot.read(data, first))
	sums := f.sums(data)
	f.mu.Lock()

	good := end
	for block := end - 1; block >= first; block-- {
		if f.length(first, block+1) <= n && sums[block-first] == f.checksums[block] {
			f.states[block] |= fixed
		} else {
			f.states[block] = f.states[block]&^onDisk | suspect
			good = block
		}
	}
	return good
}

// accept keeps a run of blocks that came from the repository.
func (f *file) accept(first int, data []byte) error {
	sums := f.sums(data)
	fresh, doubted, err := f.fix(first, sums)
	if err != nil || !fresh {
		return err
	}
	stored := f.slot.write(first, data, presentTable(sums)) == nil

	f.mu.Lock()
	defer f.mu.Unlock()
	for block := first; block < first+len(sums); block++ {
		if stored {
			f.states[block] |= onDisk
		}
		if (!stored || doubted) && f.ctx.Err() == nil {
			f.cache.spill.put(spillKey{f, block}, f.cut(data, first, block))
			f.states[block] |= inMemory
			f.spilled = true
		}
	}
	return nil
}

// fix records the checksums of a run. It reports whether the run brings
// anything new, and whether the disk has failed any of it before.
func (f *file) fix(first int, sums []uint32) (fresh, doubted bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, sum := range sums {
		block := first + i
		if f.checksums[block] != sum {
			if f.states[block]&fixed != 0 {
				return false, false, fmt.Errorf("%q is %w: the repository sent other bytes at offset %d than before",
					f.entry.Load().Path, remote.ErrDamaged, f.offset(block))
			}
			f.states[block] &^= onDisk
		}
		f.checksums[block] = sum
		f.states[block] |= fixed
		fresh = fresh || !f.local(block)
		doubted = doubted || f.states[block]&suspect != 0
	}
	return fresh, doubted, nil
}

// wait releases f.mu until something changes.
func (f *file) wait(ctx context.Context) error {
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	changed := f.changed
	f.mu.Unlock()
	defer f.mu.Lock()
	select {
	case <-changed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-f.ctx.Done():
		return errClosed
	}
}

func (f *file) broadcast() {
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

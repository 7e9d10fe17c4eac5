package cache

import (
	"context"
	"encoding/hex"
	"fmt"
	"hash"
	"slices"

	"github.com/durafs/durafs/remote"
)

// digestOf returns the digest to check entry against, which may be none.
func digestOf(entry remote.Entry) remote.Digest {
	if len(entry.Digests) == 0 {
		return remote.Digest{}
	}
	return entry.Digests[0]
}

func compare(path string, computed hash.Hash, recorded remote.Digest) error {
	if got := hex.EncodeToString(computed.Sum(nil)); got != recorded.Hex {
		return fmt.Errorf("%q is %w: its %s is %s, but the repository recorded %q",
			path, remote.ErrDamaged, recorded.Algorithm, got, recorded.Hex)
	}
	return nil
}

func checkEmpty(entry remote.Entry) error {
	digest := digestOf(entry)
	if computed := digest.Algorithm.New(); computed != nil {
		return compare(entry.Path, computed, digest)
	}
	return nil
}

// unverified reports whether a check is possible and still due. f.mu is held.
func (f *file) unverified() bool { return f.hash != nil && !f.verified && f.damage == nil }

// touch notes a read, and reports whether it must wait for the digest: when
// with it all of the file has been read, or fetched. The kernel may ask for the
// end just before the blocks that precede it, so that waits too. f.mu is held.
func (f *file) touch(first, end int) bool {
	unseen := f.unseen
	for block := first; block < end; block++ {
		if f.states[block]&touched == 0 {
			f.untouched--
			if f.states[block]&inherited == 0 {
				f.unseen--
			}
			f.states[block] |= touched
		}
	}
	nearlyAll := f.untouched <= min(f.count(2*reorderSlack), f.blocks/2)
	return f.untouched == 0 || (unseen > 0 && f.unseen == 0) || (end == f.blocks && nearlyAll)
}

// progress wakes all who wait for blocks, the hasher included. f.mu is held.
func (f *file) progress() {
	f.broadcast()
	f.hashUpTo(f.hashGoal)
}

// hashUpTo lets the hasher follow the blocks as they come. f.mu is held.
func (f *file) hashUpTo(goal int) {
	f.hashGoal = max(f.hashGoal, min(goal, f.blocks))
	if !f.hashing && f.canHash() {
		f.hashing = true
		f.cache.spawn(f.runHasher)
	}
}

func (f *file) canHash() bool {
	return f.unverified() && f.hashed < f.hashGoal && f.local(f.hashed) && f.ctx.Err() == nil
}

// runHasher makes no requests: it ends when it runs out of local blocks.
func (f *file) runHasher() {
	piece := f.count(pieceSize)
	buffer, giveBack := borrow(f.length(0, piece))
	defer giveBack()
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.canHash() {
		first := f.hashed
		f.mu.Unlock()
		end := f.readLocal(buffer, first, min(first+piece, f.blocks))
		f.hash.Write(buffer[:f.length(first, end)])
		if end == f.blocks {
			f.conclude()
		}
		f.mu.Lock()
		f.hashed = end
		f.broadcast()
	}
	f.hashing = false
	f.broadcast()
}

// conclude acts on the digest of the whole file.
func (f *file) conclude() {
	if err := compare(f.entry.Load().Path, f.hash, f.digest); err != nil {
		f.condemn(err)
		return
	}
	f.mu.Lock()
	rows := table{sums: slices.Clone(f.checksums), present: make([]bool, f.blocks), sealed: true}
	for block, state := range f.states {
		rows.present[block] = state&onDisk != 0
	}
	f.mu.Unlock()
	_ = f.slot.write(0, nil, rows) // Without its seal the file is hashed again.
	f.mu.Lock()
	defer f.mu.Unlock()
	f.verified = true
}

// condemn fails all open readers, since nobody knows which bytes were wrong.
// In a verified file it is the new ones, and they were never accepted.
func (f *file) condemn(damage error) {
	f.mu.Lock()
	settled := f.verified || f.damage != nil
	f.mu.Unlock()
	if settled {
		return
	}
	f.cache.discard(f)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.damage = damage
	f.stop()
	f.broadcast()
}

// verify waits for the verdict, and fetches what the hasher lacks. f.mu is held.
func (f *file) verify(ctx context.Context, r *Reader) error {
	for f.unverified() {
		f.hashUpTo(f.blocks)
		var err error
		if f.hashing {
			err = f.wait(ctx)
		} else if err = f.ctx.Err(); err == nil {
			window := f.cache.share()
			err = f.await(ctx, f.hashed, min(f.hashed+f.count(window), f.blocks), r.demand(window, true))
		}
		if err != nil && f.damage == nil {
			return err
		}
	}
	return f.damage
}

// keepPace holds a reader back while the hasher is close behind it and blocks
// are in memory, or they would be pushed out and fetched twice. f.mu is held.
func (f *file) keepPace(ctx context.Context, block int) error {
	for f.spilled && f.hashing && f.hashed < block && block-f.hashed <= f.count(spillSize) {
		if err := f.wait(ctx); err != nil {
			return err
		}
	}
	return nil
}

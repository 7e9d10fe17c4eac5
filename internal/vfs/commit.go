package vfs

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/remote"
)

const (
	// writeBackDelay lets the chmod or rename that follows a close join its upload.
	writeBackDelay = 50 * time.Millisecond
	// renamePatience is how long a temporary file waits for its rename.
	renamePatience = 10 * time.Second
)

var (
	rsyncTemporary = regexp.MustCompile(`(?s)^\..+\.[A-Za-z0-9]{6}$`)
	sedTemporary   = regexp.MustCompile(`^sed[A-Za-z0-9]{6}$`)
)

// occasion is why a file is committed.
type occasion uint8

const (
	// atClose may be the close of a duplicate, with the writing still to come.
	atClose occasion = iota
	// atCompletion is a call after which the file is to be as it is now.
	atCompletion
	// atTruncation is the same for a call that came through no descriptor.
	atTruncation
	// atRelease has no caller that could be told of an error.
	atRelease
)

// Flush is close(2). Each duplicate of a descriptor hears how its writes have
// fared: the first to be closed may be a child's, which does not listen.
func (h *Handle) Flush(ctx context.Context) error {
	var wrote bool
	if h.fs.locked(func() { wrote = h.wrote }); !wrote {
		return nil
	}
	return h.holdAndCommit(ctx, atClose)
}

// holdAndCommit also holds the source of a copy, which the server would copy
// in whatever version it has by then.
func (h *Handle) holdAndCommit(ctx context.Context, when occasion) error {
	if err := h.fs.detachCopies(ctx, h.node); err != nil {
		return err
	}
	var origin *node
	h.fs.locked(func() {
		if d := h.node.draft; d != nil {
			origin = d.origin
		}
	})
	release, err := h.fs.hold(ctx, h.node, origin)
	if err != nil {
		return err
	}
	defer release()
	if (when == atRelease || when == atTruncation) && h.yield() {
		return nil
	}
	return h.commit(ctx, when)
}

// Sync is fsync(2). It returns once the repository has the file.
func (h *Handle) Sync(ctx context.Context) error {
	if err := h.holdAndCommit(ctx, atCompletion); err != nil {
		return err
	}
	if err := h.fs.fsync(ctx, h.node); err != nil {
		return err
	}
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	return h.node.failure
}

// commit hands the held file to the outbox, and waits if the mode says so.
func (h *Handle) commit(ctx context.Context, when occasion) error {
	fs, n := h.fs, h.node
	fs.mu.Lock()
	d, failure, gone := n.draft, n.failure, n.fate == unlinked
	unfinished := d != nil && d.phase == writing && (h.dirty || when != atClose)
	queued := d != nil && d.phase == sealed
	staysEmpty := unfinished && when == atClose && d.size == 0 && d.broken == nil && n.fate == attached
	h.dirty = h.dirty && staysEmpty
	broken := h.broken
	if unfinished && d.broken == nil && broken != nil {
		d.broken, staysEmpty = broken, false
	}
	fs.mu.Unlock()
	switch {
	case failure != nil:
		return failure
	case gone || !unfinished && (!queued || broken != nil):
		return broken
	case staysEmpty:
		return fs.acknowledgeEmpty(d)
	case unfinished:
		if err := fs.seal(d, when); err != nil {
			fs.abandon(n, err)
			return err
		}
	}
	// A copy has no bytes of its own to fall back on, so it is never left queued.
	if d.source != nil || when != atRelease && !fs.options.WriteBack && !d.awaitsRename {
		return fs.outbox.Demand(ctx, d.job)
	}
	return nil
}

func (fs *FS) acknowledgeEmpty(d *draft) error {
	if !d.closedEmpty.IsZero() {
		fs.locked(func() { d.closedEmpty = time.Now() })
		return nil
	}
	digests, err := d.file.Digests()
	if err == nil {
		fs.locked(func() { d.digests, d.closedEmpty = digests, time.Now() })
		err = fs.saveRecord(d)
	}
	if err != nil {
		fs.abandon(d.node, err)
	}
	return err
}

// seal journals a held draft as complete.
func (fs *FS) seal(d *draft, when occasion) error {
	n := d.node
	if d.broken != nil {
		return fmt.Errorf("a write to it failed: %w", d.broken)
	}
	if err := fs.settleClone(fs.ctx, d); err != nil {
		return err
	}
	digests, err := d.file.Digests()
	if err != nil {
		return err
	}
	if d.source != nil {
		digests = d.source.Digests
	}
	fs.locked(func() { d.digests = digests })
	if err := fs.relocate(n, false); err != nil {
		return err
	}

	fs.mu.Lock()
	if n.fate == stale {
		fs.mu.Unlock()
		return fmt.Errorf("%w since it was opened", remote.ErrChanged)
	}
	d.awaitsRename = (when == atClose || when == atRelease) && d.source == nil && n.stored == nil && fs.temporary(n.name)
	job := fs.enqueue(d, n.slot, outbox.NewJob(d.record(), fs.putTerms(d, n.slot)))
	fs.mu.Unlock()

	delay := outbox.OnDemand
	switch {
	case d.awaitsRename:
		delay = renamePatience
	case d.source != nil:
	case fs.options.WriteBack:
		delay = writeBackDelay
	case when == atRelease:
		delay = 0
	}
	if err = fs.outbox.Add(job, delay); err != nil {
		fs.locked(func() {
			d.slot.dequeue(job)
			fs.enter(d, writing)
		})
	}
	return err
}

// temporary reports whether a new file of that name is about to be renamed.
func (fs *FS) temporary(name string) bool {
	return name[0] == '.' && rsyncTemporary.MatchString(name) ||
		name[0] == 's' && fs.store.Traits().Catalogued && sedTemporary.MatchString(name)
}

// putTerms runs under mu.
func (fs *FS) putTerms(d *draft, s *slot) outbox.Terms {
	return outbox.Terms{Looked: s.looked, Follows: s.lastJob(), Done: func(outcome outbox.Outcome) { fs.putEnded(d, outcome) }}
}

// enqueue notes, under mu, that job is about to store d in s.
func (fs *FS) enqueue(d *draft, s *slot, job *outbox.Job) *outbox.Job {
	d.job, d.slot, d.closedEmpty = job, s, time.Time{}
	s.queue = append(s.queue, queued{job, d})
	fs.enter(d, sealed)
	return job
}

func (fs *FS) putEnded(d *draft, outcome outbox.Outcome) {
	var local *remote.Attributes
	if outcome.Err == nil {
		local = fs.saveAttributes(*outcome.Entry, outcome.Record.Attributes)
		if old := d.replaces; old != nil && !fs.pins.Covers(old.Path) {
			fs.cache.Drop(*old)
		}
	}
	fs.mu.Lock()
	n := d.node
	d.slot.dequeue(d.job)
	switch {
	case outcome.Err == nil:
		d.slot.settle(outcome.Entry)
		fs.enter(d, delivered)
		if n.draft == d && n.slot == d.slot {
			n.local = local
		} else if n.draft == d {
			fs.enter(d, discarded) // Its name has passed to another node.
		}
		n.parent.confirm()
	case errors.Is(outcome.Err, outbox.ErrWithdrawn):
		fs.enter(d, discarded)
	default:
		if fs.enter(d, discarded); outcome.Kept {
			fs.enter(d, kept)
		}
		if n.draft == d {
			fs.fail(n, outcome.Err)
		}
	}
	fs.mu.Unlock()
	fs.collect(d)
}

// confirm notes, under mu, that a folder and those above it have content, which
// a listing that is under way may not show.
func (dir *node) confirm() {
	for now := time.Now(); dir != nil; dir = dir.parent {
		dir.changed = now
	}
}

// abandon keeps what is still being written to n for "durafs recover".
func (fs *FS) abandon(n *node, cause error) {
	fs.mu.Lock()
	d := n.draft
	if d == nil || d.phase != writing || n.fate == unlinked {
		fs.mu.Unlock()
		return
	}
	record := d.record()
	if fs.enter(d, kept); d.source != nil {
		fs.enter(d, discarded) // The source is all that a copy would keep.
	}
	fs.fail(n, cause)
	fs.mu.Unlock()
	if record.Source == nil {
		fs.outbox.Keep(record, cause)
	}
	fs.collect(d)
}

// fail has the name of n show, under mu, what it did before n was written.
func (fs *FS) fail(n *node, cause error) {
	n.failure = cause
	if n.fate != attached {
		return
	}
	dir, s := n.parent, n.slot
	fs.detach(n, stale)
	if len(s.queue) == 0 {
		dir.forget(time.Now())
	} else if earlier := s.queue[len(s.queue)-1].draft; earlier != nil {
		earlier.node = fs.newNode(dir, n.name, remote.File, s)
		earlier.node.draft, earlier.node.own = earlier, n.own
	} else {
		fs.vacate(dir, n.name, s)
	}
}

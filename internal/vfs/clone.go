package vfs

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/remote"
)

// clone is set while a draft is the start of a stored file, and has no bytes of
// its own. If it is all of that file when it is closed, the server copies it.
type clone struct {
	source *remote.Entry
	origin *node
}

// CopyFrom is copy_file_range(2). It fails with ENOTSUP for anything but the
// next part of a copy of a whole stored file; the kernel then reads and writes.
func (h *Handle) CopyFrom(ctx context.Context, from *Handle, fromOffset, offset, length int64) (copied int64, err error) {
	fs, n, origin := h.fs, h.node, from.node
	if _, can := fs.store.(remote.Copier); !can || fromOffset != offset {
		return 0, syscall.ENOTSUP
	}
	err = fs.holding(ctx, n, func() error {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		d, source := n.draft, origin.stored
		if !origin.copyable() || from.rendition != nil || d == nil || d.phase != writing || d.broken != nil || n.fate != attached ||
			d.size != offset || offset > 0 && (d.source == nil || d.origin != origin || !transfer.SameContent(*d.source, *source)) {
			return syscall.ENOTSUP
		}
		if copied = min(length, source.Size-offset); copied <= 0 {
			return nil
		}
		acknowledged := !d.closedEmpty.IsZero()
		d.clone, d.size, d.digests, d.closedEmpty = clone{source, origin}, offset+copied, nil, time.Time{}
		d.attributes.Modified = time.Now()
		h.soil()
		if acknowledged {
			fs.unlocked(func() { err = fs.saveRecord(d) })
		}
		return err
	})
	return max(copied, 0), err
}

// copyable reports, under mu, whether the repository holds n as programs see it.
func (n *node) copyable() bool {
	return n.fate == attached && n.stored != nil && !n.moved && !n.pending()
}

// settleClone makes sure that a held draft is a whole copy that the server can
// make, or has bytes of its own.
func (fs *FS) settleClone(ctx context.Context, d *draft) error {
	fs.followOrigin(d)
	fs.mu.Lock()
	ready := d.source == nil || d.size == d.source.Size && d.origin.copyable() && d.origin.is(d.source) && !fs.offline()
	fs.mu.Unlock()
	if ready {
		return nil
	}
	return fs.materialise(ctx, d)
}

// materialise gives a held clone its own bytes.
func (fs *FS) materialise(ctx context.Context, d *draft) (err error) {
	var source *remote.Entry
	var job *outbox.Job
	var current phase
	fs.locked(func() { source, job, current = d.source, d.job, d.phase })
	switch {
	case source == nil:
		return nil
	case current == sealed:
		return fs.outbox.Demand(ctx, job)
	case current != writing:
		fs.collect(d)
		return nil
	}
	if err = fs.saveRecord(d); err == nil {
		err = fs.fetch(ctx, *source, d.file)
	}
	if err != nil {
		return errors.Join(err, d.file.Truncate(0))
	}
	if err = d.file.Truncate(d.size); err == nil {
		fs.locked(func() { d.clone = clone{} })
	}
	return err
}

// detachCopies gives their own bytes to the open copies of n, which is about to
// be replaced or deleted. The caller has no hold.
func (fs *FS) detachCopies(ctx context.Context, n *node) error {
	var copies []*draft
	fs.locked(func() {
		for d := range fs.unfinished {
			if n != nil && d.origin == n {
				copies = append(copies, d)
			}
		}
	})
	for _, d := range copies {
		if err := fs.detachCopy(ctx, d, n); err != nil {
			return err
		}
	}
	return nil
}

func (fs *FS) detachCopy(ctx context.Context, d *draft, origin *node) error {
	release, err := fs.hold(ctx, d.node, origin)
	if err != nil {
		return err
	}
	defer release()
	var open bool
	if fs.locked(func() { open = d.phase == writing }); !open {
		return nil
	}
	fs.followOrigin(d)
	return fs.materialise(ctx, d)
}

// followOrigin finds the source of a held copy again after a rename.
func (fs *FS) followOrigin(d *draft) {
	if d.source != nil {
		_ = fs.relocate(d.origin, false) // If it fails, so does the copy.
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if d.source != nil && !d.origin.moved && d.origin.is(d.source) {
		d.source = d.origin.stored
	}
}

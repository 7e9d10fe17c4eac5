package vfs

import (
	"context"
	"errors"
	"math"
	"syscall"
	"time"

	"github.com/durafs/durafs/remote"
	"golang.org/x/sys/unix"
)

// checkStep is how much a file grows between two checks of its size.
const checkStep = 1 << 20

// WriteOptions say where a write comes from.
type WriteOptions struct {
	// Mapped is the write-out of pages that were changed through a mapping.
	Mapped bool
	// DropPrivileges clears the set-user-ID and set-group-ID bits.
	DropPrivileges bool
}

// Write writes all of p. Once it has failed, the file will not be stored.
func (h *Handle) Write(ctx context.Context, p []byte, offset int64, options WriteOptions) error {
	fs, n := h.fs, h.node
	return fs.holding(ctx, n, func() error {
		if h.broken != nil {
			return h.broken
		}
		var mapped bool
		fs.locked(func() {
			mapped = options.Mapped && (n.draft == nil || n.draft.phase != writing || n.draft.mapped || !n.draft.closedEmpty.IsZero())
		})
		err := h.change(ctx, true, offset+int64(len(p)), func(d *draft) error {
			_, err := d.file.WriteAt(p, offset)
			return err
		})
		fs.mu.Lock()
		defer fs.mu.Unlock()
		d := n.draft
		if err != nil && !errors.Is(err, context.Canceled) {
			h.broken = err
			if d != nil && d.phase == writing {
				d.broken, h.dirty = err, true
			}
		}
		if err == nil {
			d.mapped = mapped
			if options.DropPrivileges {
				dropPrivileges(&d.attributes)
			}
		}
		return err
	})
}

// change applies do to the draft of the held file, which may grow to size.
func (h *Handle) change(ctx context.Context, whole bool, size int64, do func(*draft) error) error {
	fs, n := h.fs, h.node
	if err := fs.checkSize(ctx, n, size); err != nil {
		return err
	}
	d, err := fs.edit(ctx, n, whole)
	if d == nil {
		return err
	}
	if err == nil {
		err = do(d)
	}
	size = d.file.Size()
	fs.mu.Lock()
	defer fs.mu.Unlock()
	d.size, d.attributes.Modified, d.mapped, h.dirty = size, time.Now(), false, true
	if err != nil && !whole {
		d.broken = err // It has lost its old content, and nobody asked for what it has now.
	}
	return err
}

func (fs *FS) checkSize(ctx context.Context, n *node, size int64) error {
	fs.mu.Lock()
	d := n.draft
	if size <= max(n.size(), checkStep) || d != nil && size <= d.checked || n.fate != attached {
		fs.mu.Unlock()
		return nil
	}
	plan := n.plan()
	fs.mu.Unlock()
	plan.Size = size
	err := fs.check(ctx, plan)
	if err == nil && d != nil {
		// The rest of the step is refused at close, if the limit lies within it.
		fs.locked(func() { d.checked = size + min(checkStep, math.MaxInt64-size) })
	}
	return err
}

// empty is the truncation that comes with an open.
func (h *Handle) empty(ctx context.Context) error {
	return h.change(ctx, false, 0, func(d *draft) error {
		h.fs.locked(func() { d.broken = nil })
		return d.file.Truncate(0)
	})
}

// truncate needs a hold.
func (h *Handle) truncate(ctx context.Context, size int64) error {
	var same bool
	h.fs.locked(func() { same = size == h.node.size() })
	switch {
	case same:
		return nil
	case size == 0:
		return h.empty(ctx)
	}
	return h.change(ctx, true, size, func(d *draft) error { return d.file.Truncate(size) })
}

// Allocate is fallocate(2).
func (h *Handle) Allocate(ctx context.Context, mode uint32, offset, length int64) error {
	if mode&^(unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_ZERO_RANGE) != 0 {
		return syscall.ENOTSUP
	}
	size := offset + length
	if mode&unix.FALLOC_FL_PUNCH_HOLE != 0 {
		size = 0
	}
	return h.fs.holding(ctx, h.node, func() error {
		return h.change(ctx, true, size, func(d *draft) error { return d.file.Allocate(mode, offset, length) })
	})
}

// Owner is who makes a file or folder.
type Owner struct{ UID, GID uint32 }

func (fs *FS) newAttributes(fileType, mode uint32, owner Owner) remote.Attributes {
	return remote.Attributes{
		Modified: time.Now(),
		Mode:     unlessDefault(mode&0o7777, fs.defaultMode(fileType)),
		UID:      unlessDefault(owner.UID, fs.options.UID),
		GID:      unlessDefault(owner.GID, fs.options.GID),
	}
}

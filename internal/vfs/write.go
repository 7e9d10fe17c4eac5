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
	release, err := h.fs.hold(ctx, h.node)
	if err == nil {
		defer release()
		err = h.write(ctx, p, offset, options)
	}
	if err != nil && !errors.Is(err, context.Canceled) {
		h.fs.locked(func() { h.broken, h.wrote = err, true })
	}
	return err
}

func (h *Handle) write(ctx context.Context, p []byte, offset int64, options WriteOptions) (err error) {
	fs, n := h.fs, h.node
	var closed bool
	fs.locked(func() {
		d := n.draft
		err, closed = h.broken, d == nil || d.phase != writing || d.mapped || !d.closedEmpty.IsZero()
	})
	if err != nil {
		return err
	}
	err = h.change(ctx, true, offset+int64(len(p)), func(d *draft) error {
		_, err := d.file.WriteAt(p, offset)
		return err
	})
	fs.mu.Lock()
	defer fs.mu.Unlock()
	switch d := n.draft; {
	case err == nil:
		d.mapped = options.Mapped && closed
		if options.DropPrivileges {
			dropPrivileges(&d.attributes)
		}
	case d != nil && d.phase == writing && !errors.Is(err, context.Canceled):
		d.broken = err
		h.soil()
	}
	return err
}

// soil runs under mu.
func (h *Handle) soil() {
	h.dirty, h.wrote = true, true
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
	d.size, d.attributes.Modified, d.mapped = size, time.Now(), false
	h.soil()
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

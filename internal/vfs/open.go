package vfs

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/cache"
	"github.com/durafs/durafs/internal/stage"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/remote"
)

// writerHorizon is how old the version may be that a writer starts from.
const writerHorizon = time.Second

// Handle is an open file.
type Handle struct {
	fs   *FS
	node *node
	// KeepCache lets the kernel use pages from before this open, and Direct
	// keeps it from using any.
	KeepCache, Direct bool

	// readers are of the versions that the node has had. The last one reads source.
	readers []*cache.Reader
	source  remote.Entry
	// rendition is content that the server has made for this reader alone.
	rendition *remote.Entry
	hasRead   bool

	// dirty is set from a write until the commit that follows it, and wrote for good.
	dirty, wrote bool
	// broken is the error of a write, after which nothing may be stored.
	broken error
}

// Open takes the flags of open(2).
func (fs *FS) Open(ctx context.Context, id uint64, flags int) (*Handle, error) {
	truncates := flags&syscall.O_TRUNC != 0
	writes := truncates || flags&syscall.O_ACCMODE != syscall.O_RDONLY
	h, plan, err := fs.newHandle(ctx, id, writes)
	if err != nil {
		return nil, err
	}
	if writes {
		err = fs.check(ctx, plan)
	}
	if err == nil && truncates {
		err = fs.holding(ctx, h.node, func() error { return h.empty(ctx) })
	} else if err == nil {
		err = h.prepareReading(ctx, flags&syscall.O_ACCMODE != syscall.O_WRONLY)
	}
	if err != nil {
		h.Release()
		return nil, err
	}
	return h, nil
}

func (fs *FS) newHandle(ctx context.Context, id uint64, writes bool) (h *Handle, plan remote.Plan, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n, err := fs.node(id)
	switch {
	case err != nil:
	case n.kind == remote.Folder:
		err = syscall.EISDIR
	case writes:
		if err = fs.mayDestroy(n); err == nil {
			err = fs.refresh(ctx, n, time.Now().Add(-writerHorizon))
		}
	case n.moved:
		err = fs.refresh(ctx, n, fs.horizon())
	}
	if err == nil {
		err = fs.until(ctx, &fs.freed, func() bool { return !n.adopting })
	}
	if err == nil && (n.fate == stale || fs.nodes[id] == nil || n.fate == unlinked && len(n.handles) == 0 && (writes || n.size() > 0)) {
		err = syscall.ESTALE // The kernel looks for what has the name now.
	}
	if err != nil {
		return nil, plan, err
	}
	return fs.attachHandle(n), n.plan(), nil
}

func (fs *FS) attachHandle(n *node) *Handle {
	h := &Handle{fs: fs, node: n}
	n.handles = append(n.handles, h)
	return h
}

// prepareReading does what must come before the first read or partial write.
func (h *Handle) prepareReading(ctx context.Context, reads bool) (err error) {
	fs, n := h.fs, h.node
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if d := n.draft; d != nil {
		if d.unchecked {
			fs.unlocked(func() { err = stage.Check(fs.journal.BytesPath(d.id), d.size, d.digests) })
			d.unchecked = err != nil
		}
		return err
	}
	if n.stored == nil || !reads {
		return nil
	}
	entry, opened, verified := *n.stored, *n.stored, false
	fs.unlocked(func() {
		if verified = fs.cache.Verified(entry); !verified {
			opened, err = fs.openStored(ctx, entry)
		}
	})
	if err != nil {
		return err
	}
	// Pages from before the content was verified may be of a damaged transfer.
	h.KeepCache, n.trusted = n.trusted && verified, verified
	if !transfer.SameContent(entry, opened) {
		h.rendition, h.Direct = &opened, true
		fs.options.Invalidate(n.id)
	}
	h.source, h.readers = entry, append(h.readers, fs.cache.Open(opened))
	return nil
}

// openStored returns the entry to read for file.
func (fs *FS) openStored(ctx context.Context, file remote.Entry) (remote.Entry, error) {
	if opener, needed := fs.store.(remote.Opener); needed && file.Size > 0 && !fs.cache.Holds(file) {
		return opener.Open(ctx, file)
	}
	return file, nil
}

// fetch writes all of file, verified, to staged.
func (fs *FS) fetch(ctx context.Context, file remote.Entry, staged *stage.File) error {
	opened, err := fs.openStored(ctx, file)
	if err != nil {
		return err
	}
	if !transfer.SameContent(file, opened) {
		return fmt.Errorf("%w: the server hands out an altered copy, so the file can only be replaced whole", remote.ErrRefused)
	}
	return fs.cache.Copy(ctx, opened, staged)
}

// Release is the last close. It stores what no close has: a file that stayed
// empty, and pages that were written through a mapping.
func (h *Handle) Release() {
	fs, n := h.fs, h.node
	var dirty bool
	fs.locked(func() { dirty = h.dirty })
	if dirty {
		if err := h.holdAndCommit(fs.ctx, atRelease); err != nil {
			fs.abandon(n, err)
		}
	}
	fs.mu.Lock()
	n.handles = slices.DeleteFunc(n.handles, func(other *Handle) bool { return other == h })
	d, readers, last := n.draft, h.readers, len(n.handles) == 0
	if last && d != nil && d.phase == writing && n.fate != attached {
		fs.enter(d, discarded)
	}
	if h.rendition != nil {
		fs.options.Invalidate(n.id)
	}
	fs.dropIfUnused(n)
	fs.mu.Unlock()

	for _, reader := range readers {
		reader.Close()
	}
	if last && d != nil {
		d.file.Rest()
		fs.collect(d)
	}
}

// yield leaves the commit to another descriptor, if one is still writing.
func (h *Handle) yield() bool {
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	others := slices.ContainsFunc(h.node.handles, func(other *Handle) bool { return other != h && other.dirty })
	h.dirty = h.dirty && !others
	return others
}

package vfs

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/remote"
)

// Change is a call of truncate, chmod, chown or utimens.
type Change struct {
	Size           *int64
	Mode, UID, GID *uint32
	Modified       *time.Time
	// DropPrivileges clears the set-user-ID and set-group-ID bits.
	DropPrivileges bool
}

// SetAttr applies change. h is the descriptor that it came through, or nil.
func (fs *FS) SetAttr(ctx context.Context, id uint64, h *Handle, change Change) (attr Attr, err error) {
	if change.Size != nil && h == nil {
		return fs.truncatePath(ctx, id, change)
	}
	var n *node
	if h != nil {
		n = h.node
	} else if fs.locked(func() { n, err = fs.node(id) }); err != nil {
		return attr, err
	}
	err = fs.holding(ctx, n, func() error {
		if change.Size != nil {
			if err := h.truncate(ctx, *change.Size); err != nil {
				return err
			}
		}
		return fs.amend(ctx, n, func(attributes *remote.Attributes) error { return fs.apply(n, change, attributes) })
	})
	fs.locked(func() { attr = fs.attr(n) })
	return attr, err
}

// truncatePath opens, truncates and closes.
func (fs *FS) truncatePath(ctx context.Context, id uint64, change Change) (Attr, error) {
	h, err := fs.Open(ctx, id, syscall.O_WRONLY)
	if err != nil {
		return Attr{}, err
	}
	defer h.Release()
	attr, err := fs.SetAttr(ctx, id, h, change)
	if err != nil {
		return attr, err
	}
	return attr, h.holdAndCommit(ctx, atTruncation)
}

func (fs *FS) apply(n *node, change Change, attributes *remote.Attributes) error {
	kind := fileType(n.kind, *attributes)
	if change.Mode != nil && kind != syscall.S_IFLNK {
		attributes.Mode = unlessDefault(*change.Mode&0o7777, fs.defaultMode(kind))
	}
	if change.UID != nil {
		attributes.UID = unlessDefault(*change.UID, fs.options.UID)
	}
	if change.GID != nil {
		attributes.GID = unlessDefault(*change.GID, fs.options.GID)
	}
	if change.DropPrivileges && kind == regularFile {
		dropPrivileges(attributes)
	}
	if change.Modified != nil {
		if year := change.Modified.UTC().Year(); year < 2 || year > 9999 {
			return fmt.Errorf("a time in the year %d %w", year, remote.ErrInvalid)
		}
		attributes.Modified = *change.Modified
	}
	return nil
}

func dropPrivileges(attributes *remote.Attributes) {
	attributes.Mode.Value &^= syscall.S_ISUID
	if attributes.Mode.Value&syscall.S_IXGRP != 0 {
		attributes.Mode.Value &^= syscall.S_ISGID
	}
}

// amend changes the attributes of a held node: in its draft, in the job that is
// storing it, or in the repository. edit runs under mu.
func (fs *FS) amend(ctx context.Context, n *node, edit func(*remote.Attributes) error) error {
	var before, after remote.Attributes
	var plan remote.Plan
	var err error
	fs.locked(func() {
		before = n.attributes()
		after = before
		if err = edit(&after); err == nil && !after.Equal(before) {
			err = fs.mayAmend(n)
		}
		plan = n.plan()
	})
	if err != nil || after.Equal(before) {
		return err
	}
	plan.Attributes = after
	if !fs.storable(n.kind, after).Equal(fs.storable(n.kind, before)) {
		if err := fs.check(ctx, plan); err != nil {
			return err
		}
	}
	if done, err := fs.amendPending(ctx, n, after); done || err != nil {
		return err
	}
	return fs.amendStored(n, before, after)
}

func (fs *FS) mayAmend(n *node) error {
	switch {
	case fs.options.ReadOnly:
		return syscall.EROFS
	case n.failure != nil:
		return n.failure
	case n.fate == stale && !n.pending():
		return syscall.ESTALE
	case fs.options.AppendOnly && n.kind == remote.File && !n.own:
		return errAppendOnly
	}
	return nil
}

// amendPending reports false if the repository has the node by now.
func (fs *FS) amendPending(ctx context.Context, n *node, after remote.Attributes) (bool, error) {
	fs.mu.Lock()
	d, job, path, gone := n.draft, n.lastJob(), n.path(), n.fate == unlinked
	writing := d != nil && d.phase == writing
	switch {
	case d != nil && d.phase != delivered && (writing || gone):
		d.attributes = after
	case gone && n.stored != nil:
		entry := *n.stored
		entry.Attributes = after
		n.stored, n.local = &entry, nil
	}
	fs.mu.Unlock()
	switch {
	case gone:
		return true, nil
	case writing:
		return true, fs.renewRecord(d)
	case job == nil || n.kind == remote.Folder && transfer.Implied(fs.store, path):
		return false, nil
	}

	amended, err := fs.outbox.Amend(job, after)
	if err != nil {
		return false, err
	}
	if !amended {
		return false, fs.outbox.Wait(ctx, path, 0)
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if d != nil {
		d.attributes = after
	} else if n.lastJob() == job {
		n.local = &after
	}
	if d != nil && !fs.options.WriteBack && !d.awaitsRename {
		fs.unlocked(func() { err = fs.outbox.Demand(ctx, job) })
	}
	return true, err
}

func (fs *FS) amendStored(n *node, before, after remote.Attributes) error {
	was, wanted := fs.storable(n.kind, before), fs.storable(n.kind, after)
	changes := !wanted.Equal(was)
	var entry remote.Entry
	var described bool
	fs.locked(func() { described = n.stored != nil && n.stored.Described })
	err := fs.relocate(n, changes && !described)
	if err == nil {
		entry, err = fs.storedEntry(n)
	}
	if err != nil {
		return err
	}
	if changes {
		if entry, err = fs.setAttributes(n, entry, wanted.Rebase(was, transfer.Moving(fs.store.Traits(), entry))); err != nil {
			return err
		}
	}
	local := fs.saveAttributes(entry, after)
	fs.locked(func() { n.local = local })
	return nil
}

func (fs *FS) setAttributes(n *node, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	updated, err := fs.store.SetAttributes(fs.ctx, entry, attributes)
	if err != nil {
		return entry, fs.refused(n, err)
	}
	if entry.Kind == remote.File {
		fs.cache.Rename(entry, updated)
	}
	fs.pins.Stored(updated)
	fs.locked(func() { n.settle(&updated) })
	return updated, nil
}

// storedEntry returns what the repository holds for a held node that has no jobs.
func (fs *FS) storedEntry(n *node) (remote.Entry, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	switch {
	case n.failure != nil:
		return remote.Entry{}, n.failure
	case n.fate != attached || n.stored == nil:
		return remote.Entry{}, syscall.ESTALE
	}
	return *n.stored, nil
}

// refused returns the error of a change to n, and doubts n if the repository
// may no longer hold it as it is known.
func (fs *FS) refused(n *node, err error) error {
	if errors.Is(err, remote.ErrChanged) || errors.Is(err, remote.ErrNotFound) {
		fs.locked(func() { fs.doubt(n) })
	} else if errors.Is(err, remote.ErrUnavailable) {
		var path string
		fs.locked(func() { path = n.path() })
		fs.Forget(path)
	}
	return err
}

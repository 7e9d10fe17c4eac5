package vfs

import (
	"context"
	"fmt"
	"syscall"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// makeChild runs create with a hold on a folder in which name is free, and may
// be given to what plan describes.
func (fs *FS) makeChild(ctx context.Context, folder uint64, name string, plan remote.Plan, create func(dir *node, path string) error) (err error) {
	var dir *node
	fs.locked(func() {
		if dir, err = fs.directory(folder); err == nil {
			_, err = fs.named(ctx, dir, name)
		}
	})
	if err != nil {
		return err
	}
	return fs.holding(ctx, dir, func() error {
		if fs.locked(func() { plan.Path, err = treepath.Join(dir.path(), name), dir.mayTake(name) }); err != nil {
			return err
		}
		if err := fs.check(ctx, plan); err != nil {
			return err
		}
		return create(dir, plan.Path)
	})
}

// mayTake runs under mu.
func (dir *node) mayTake(name string) error {
	if dir.children[name] != nil {
		return syscall.EEXIST
	}
	return dir.gone()
}

// vacancy returns, under mu, the slot of a name that has no node.
func (dir *node) vacancy(name string) *slot {
	if s := dir.vacant[name]; s != nil {
		return s
	}
	if l := dir.whole; l != nil && l.find(name) == nil {
		return &slot{looked: l.asked}
	}
	return &slot{}
}

// Create makes an empty file, and opens it.
func (fs *FS) Create(ctx context.Context, folder uint64, name string, mode uint32, owner Owner) (*Handle, Attr, error) {
	return fs.createFile(ctx, folder, name, fs.newAttributes(regularFile, mode, owner))
}

func (fs *FS) createFile(ctx context.Context, folder uint64, name string, attributes remote.Attributes) (h *Handle, attr Attr, err error) {
	err = fs.makeChild(ctx, folder, name, remote.Plan{Kind: remote.File, Attributes: attributes}, func(dir *node, _ string) error {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		if err := dir.mayTake(name); err != nil {
			return err
		}
		n := fs.newNode(dir, name, remote.File, dir.vacancy(name))
		n.own, n.draft = true, fs.newDraft(n, attributes)
		fs.enter(n.draft, writing)
		h = fs.attachHandle(n)
		h.soil()
		attr = fs.introduce(n)
		return nil
	})
	return h, attr, err
}

// MakeFile is mknod(2) for a regular file.
func (fs *FS) MakeFile(ctx context.Context, folder uint64, name string, mode uint32, owner Owner) (Attr, error) {
	return fs.makeWhole(ctx, folder, name, fs.newAttributes(regularFile, mode, owner))
}

// Symlink makes a file whose content is target, and which says so.
func (fs *FS) Symlink(ctx context.Context, folder uint64, name, target string, owner Owner) (Attr, error) {
	if !fs.store.Traits().FileStat {
		return Attr{}, fmt.Errorf("%w: this repository cannot hold a symlink", remote.ErrRefused)
	}
	attributes := fs.newAttributes(syscall.S_IFLNK, 0o777, owner)
	attributes.LinkTarget = target
	return fs.makeWhole(ctx, folder, name, attributes)
}

func (fs *FS) makeWhole(ctx context.Context, folder uint64, name string, attributes remote.Attributes) (Attr, error) {
	h, attr, err := fs.createFile(ctx, folder, name, attributes)
	if err != nil {
		return attr, err
	}
	defer h.Release()
	if attributes.LinkTarget != "" {
		err = h.Write(fs.ctx, []byte(attributes.LinkTarget), 0, WriteOptions{})
	}
	if err == nil {
		err = fs.holding(fs.ctx, h.node, func() error { return h.commit(fs.ctx, atCompletion) })
	}
	fs.locked(func() { attr = fs.attr(h.node) })
	return attr, err
}

// Package transfer copies and moves within a repository: on the server where
// it can, and otherwise through local disk. A source is removed only after its
// copy is confirmed, and each call is safe to repeat after a crash.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/stage"
	"github.com/durafs/durafs/remote"
)

// Cache is the part of the block cache that a transfer needs.
type Cache interface {
	Copy(ctx context.Context, file remote.Entry, w io.Writer) error
	Rename(from, to remote.Entry)
}

// Carrier does the transfers of one mount.
type Carrier struct {
	store   remote.Store
	cache   Cache
	scratch string
}

// New empties the folder scratch, and uses it for bytes in passing.
func New(store remote.Store, cache Cache, scratch string) (*Carrier, error) {
	if err := os.RemoveAll(scratch); err != nil {
		return nil, err
	}
	return &Carrier{store, cache, scratch}, os.Mkdir(scratch, 0o700)
}

// Unfinished wraps the error of a move that may have changed the repository.
type Unfinished struct{ error }

func (u Unfinished) Unwrap() error { return u.error }

// SameContent reports whether a and b hold the same bytes.
func SameContent(a, b remote.Entry) bool {
	if a.Kind != b.Kind || a.Size != b.Size || a.Attributes.LinkTarget != b.Attributes.LinkTarget {
		return false
	}
	for _, digest := range a.Digests {
		if b.Digests.Get(digest.Algorithm) != "" {
			return a.Digests.Match(b.Digests)
		}
	}
	return a.Version == b.Version
}

// Copy stores file at to.
func (c *Carrier) Copy(ctx context.Context, file remote.Entry, to remote.Target) (remote.Entry, error) {
	if copier, can := c.store.(remote.Copier); can {
		if copied, err := copier.Copy(ctx, file, to); !errors.Is(err, errors.ErrUnsupported) {
			return copied, err
		}
	}
	if opener, needed := c.store.(remote.Opener); needed {
		opened, err := opener.Open(ctx, file)
		if err != nil {
			return remote.Entry{}, err
		}
		if !SameContent(file, opened) {
			return remote.Entry{}, fmt.Errorf("%w: the server hands out an altered copy of %q", remote.ErrRefused, file.Path)
		}
		file = opened
	}
	path := filepath.Join(c.scratch, journal.NewID())
	staged := stage.New(path, 0, c.store.Traits().Digests)
	defer os.Remove(path)
	defer staged.Close()
	if err := c.cache.Copy(ctx, file, staged); err != nil {
		return remote.Entry{}, err
	}
	digests, err := staged.Digests()
	if err != nil {
		return remote.Entry{}, err
	}
	return c.store.Put(ctx, to, remote.Content{ReaderAt: staged, Size: staged.Size(), Digests: digests})
}

// Move renames a file or folder. resumed says that an earlier call may have
// done some or all of it. The attributes of to apply only to a file's copy.
func (c *Carrier) Move(ctx context.Context, source remote.Entry, to remote.Target, resumed bool) (remote.Entry, error) {
	if resumed {
		now, err := c.store.Stat(ctx, source.Path, source.Kind)
		if errors.Is(err, remote.ErrNotFound) {
			return c.arrived(ctx, source, to.Path)
		}
		if err != nil {
			return remote.Entry{}, Unfinished{err}
		}
		if source.Kind == remote.Folder || SameContent(source, now) {
			to.Attributes = to.Attributes.Rebase(source.Attributes, now.Attributes)
			source = now
		}
	}
	if !resumed && c.store.Link().Fault != nil {
		// A move that is never sent is known to have changed nothing.
		if _, err := c.store.Stat(ctx, source.Path, source.Kind); errors.Is(err, remote.ErrUnavailable) {
			return remote.Entry{}, err
		}
	}
	move := c.moveFile
	if source.Kind == remote.Folder {
		move = c.moveFolder
	}
	moved, err := move(ctx, source, to, resumed)
	if err != nil && resumed {
		err = Unfinished{err}
	}
	return moved, err
}

// arrived confirms a move whose source is gone.
func (c *Carrier) arrived(ctx context.Context, source remote.Entry, path string) (remote.Entry, error) {
	moved, err := c.store.Stat(ctx, path, source.Kind)
	switch {
	case errors.Is(err, remote.ErrNotFound) && source.Kind == remote.Folder && Implied(c.store, path):
		return c.store.MakeFolder(ctx, path)
	case err != nil:
		return moved, Unfinished{err}
	case source.Kind == remote.File && len(source.Digests) > 0 && !SameContent(source, moved):
		return moved, fmt.Errorf("%q: %w", source.Path, remote.ErrChanged)
	}
	if _, moves := c.store.(remote.Mover); !moves && source.Kind == remote.File {
		_ = c.store.Remove(ctx, source) // A removal in several steps may have left some.
	}
	return moved, nil
}

// onServer fails with errors.ErrUnsupported if the server cannot do the move.
func (c *Carrier) onServer(ctx context.Context, source remote.Entry, to remote.Target) (remote.Entry, error) {
	mover, can := c.store.(remote.Mover)
	if !can {
		return remote.Entry{}, errors.ErrUnsupported
	}
	moved, err := mover.Move(ctx, source, to)
	if errors.Is(err, remote.ErrUnavailable) {
		err = Unfinished{err}
	}
	return moved, err
}

func (c *Carrier) moveFile(ctx context.Context, file remote.Entry, to remote.Target, _ bool) (remote.Entry, error) {
	moved, err := c.onServer(ctx, file, to)
	if errors.Is(err, errors.ErrUnsupported) {
		moved, err = c.copyAndRemove(ctx, file, to)
	}
	if err == nil && SameContent(file, moved) {
		c.cache.Rename(file, moved)
	}
	return moved, err
}

func (c *Carrier) copyAndRemove(ctx context.Context, file remote.Entry, to remote.Target) (remote.Entry, error) {
	if err := c.mayRemove(ctx, file); err != nil {
		return remote.Entry{}, err
	}
	copied, err := c.Copy(ctx, file, to)
	if err != nil {
		return copied, err
	}
	if copied.ID != "" && copied.ID == file.ID {
		return copied, fmt.Errorf("%w: %q and %q are one item", remote.ErrRefused, file.Path, to.Path)
	}
	if err := c.store.Remove(ctx, file); err != nil {
		return copied, Unfinished{err}
	}
	return copied, nil
}

// mayRemove spares a copy whose source would have to stay.
func (c *Carrier) mayRemove(ctx context.Context, file remote.Entry) error {
	err := c.store.Check(ctx, remote.Plan{Path: file.Path, Kind: file.Kind, Base: &file})
	if errors.Is(err, remote.ErrDenied) || errors.Is(err, remote.ErrLogin) || errors.Is(err, remote.ErrReadOnly) {
		return err
	}
	return nil
}

// Implied reports whether the folder at path exists only through its content.
func Implied(store remote.Store, path string) bool {
	implier, can := store.(remote.FolderImplier)
	return can && implier.ImpliesFolder(path)
}

// Moving returns the attributes for a copy of file that takes its place. They
// fix a time that the repository would otherwise move on.
func Moving(traits remote.Traits, file remote.Entry) remote.Attributes {
	attributes := file.Attributes
	if attributes.Modified.IsZero() && traits.FileStat && !traits.Catalogued {
		attributes.Modified = file.Stored
	}
	return attributes
}

package bitcache

import (
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const maxPath = 4096

func (s *store) Check(_ context.Context, plan remote.Plan) error {
	role, _ := classify(plan.Path)
	switch {
	case len(plan.Attributes.Xattrs) > 0 || plan.Attributes.LinkTarget != "":
		return fmt.Errorf("%w: Bitcache holds neither properties nor symlinks", errors.ErrUnsupported)
	case plan.Base != nil:
		return nil
	case len(plan.Path) > maxPath:
		return fmt.Errorf("%w: a path may have %d bytes", remote.ErrNameTooLong, maxPath)
	case role == blobRole && plan.Kind == remote.Folder:
		return fmt.Errorf("%w: %q is the ID of a blob, and so no name for a folder", remote.ErrInvalid, plan.Path)
	case role != blobRole && role != aliasRole:
		return fmt.Errorf("%w: %q: %s holds only the blobs whose IDs start with a prefix", remote.ErrRefused, plan.Path, prefixDir)
	case plan.Kind != remote.Folder && s.noPut.Load() && s.noPost.Load():
		return errNoUploads
	case role == aliasRole && s.names.dir == "":
		return errNoState
	}
	return nil
}

func (s *store) Put(ctx context.Context, to remote.Target, content remote.Content) (remote.Entry, error) {
	id := content.Digests.Get(remote.SHA1)
	return s.place(ctx, to, alias{ID: id, Size: content.Size}, "", func() error { return s.upload(ctx, id, content) })
}

// Copy gives a blob another name, and sends no content.
func (s *store) Copy(ctx context.Context, file remote.Entry, to remote.Target) (remote.Entry, error) {
	return s.rename(ctx, file, to, "")
}

// Move renames an alias or a folder of them. A blob's ID cannot change.
func (s *store) Move(ctx context.Context, entry remote.Entry, to remote.Target) (remote.Entry, error) {
	if role, _ := classify(entry.Path); role != aliasRole {
		return remote.Entry{}, fmt.Errorf("%w: %q is named by its content; copy it to give it another name", remote.ErrRefused, entry.Path)
	}
	if entry.Kind == remote.Folder {
		return s.moveFolder(ctx, entry.Path, to.Path)
	}
	to.Attributes = remote.Attributes{}
	return s.rename(ctx, entry, to, entry.Path)
}

func (s *store) rename(ctx context.Context, file remote.Entry, to remote.Target, leaving string) (remote.Entry, error) {
	return s.place(ctx, to, alias{ID: file.Version, Size: file.Size}, leaving, func() error {
		err := s.confirm(ctx, file.Version, file.Size)
		if errors.Is(err, remote.ErrNotFound) {
			return fmt.Errorf("%q: %w: its blob was deleted", file.Path, remote.ErrChanged)
		}
		return err
	})
}

// place gives a blob the name to, once ensure has seen to it that the server
// holds it. The alias leaving, unless that is "", ends in the same step.
func (s *store) place(ctx context.Context, to remote.Target, next alias, leaving string, ensure func() error) (remote.Entry, error) {
	if err := s.Check(ctx, remote.Plan{Path: to.Path, Kind: remote.File, Attributes: to.Attributes}); err != nil {
		return remote.Entry{}, err
	}
	role, id := classify(to.Path)
	entry, seen := blobEntry(to.Path, id, next.Size), alias{}
	var err error
	switch {
	case !isID(next.ID):
		err = fmt.Errorf("%q %w: its content has no SHA-1", to.Path, remote.ErrInvalid)
	case role == blobRole && id != next.ID:
		err = fmt.Errorf("%q %w: its name is a SHA-1, but that of its content is %s", to.Path, remote.ErrInvalid, next.ID)
	case role == aliasRole:
		entry = next.entry(to.Path)
		seen, err = s.replaceable(ctx, to, next)
	}
	if err == nil {
		err = ensure()
	}
	if err != nil || role == blobRole && leaving == "" {
		return entry, err
	}
	return entry, s.names.change(func(table aliasTable) (err error) {
		if old, _ := table.Get(leaving); leaving != "" && old != next {
			return fmt.Errorf("%q: %w", leaving, remote.ErrChanged)
		}
		if role == aliasRole {
			err = replace(table, to.Path, seen, next)
		}
		if err == nil && leaving != "" && leaving != to.Path {
			table.Delete(leaving)
		}
		return err
	})
}

// replaceable returns the record at to, if that is what the caller expects.
func (s *store) replaceable(ctx context.Context, to remote.Target, next alias) (alias, error) {
	seen, err := s.names.get(to.Path)
	if err != nil || seen == next || to.Base != nil && seen.ID != "" && seen.ID == to.Base.Version {
		return seen, err
	}
	seen, live, err := s.lookup(ctx, to.Path)
	if err == nil && (live || to.Base != nil) {
		err = fmt.Errorf("%q: %w", to.Path, remote.ErrChanged)
	}
	return seen, err
}

func (s *store) moveFolder(ctx context.Context, from, to string) (remote.Entry, error) {
	if err := s.Check(ctx, remote.Plan{Path: to, Kind: remote.Folder}); err != nil {
		return remote.Entry{}, err
	}
	seen, live, err := s.lookup(ctx, to)
	switch {
	case err != nil:
		return remote.Entry{}, err
	case live:
		return remote.Entry{}, fmt.Errorf("%q: %w", to, remote.ErrChanged)
	case treepath.Within(to, from):
		return remote.Entry{}, fmt.Errorf("%w: %q lies inside %q", remote.ErrInvalid, to, from)
	}
	return folderEntry(to), s.names.change(func(table aliasTable) error {
		if found, _ := table.Get(from); !found.Folder {
			return notFound(from)
		}
		if err := replace(table, to, seen, alias{Folder: true}); err != nil {
			return err
		}
		return table.MoveTree(from, to)
	})
}

// SetAttributes has nothing to store: the mount keeps times and modes itself.
func (s *store) SetAttributes(ctx context.Context, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	return entry, s.Check(ctx, remote.Plan{Path: entry.Path, Kind: entry.Kind, Attributes: attributes, Base: &entry})
}

// Remove deletes a blob only under its ID. An alias leaves its blob alone.
func (s *store) Remove(ctx context.Context, file remote.Entry) error {
	role, id := classify(file.Path)
	if role == blobRole {
		return s.delete(ctx, id)
	}
	return noneWithoutState(s.names.change(func(table aliasTable) error {
		if now, found := table.Get(file.Path); found && (now.Folder || now.ID != file.Version) {
			return fmt.Errorf("%q: %w", file.Path, remote.ErrChanged)
		}
		table.Delete(file.Path)
		return nil
	}))
}

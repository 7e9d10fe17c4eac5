package dspace

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// Move never fails with errors.ErrUnsupported: a copy would lose the policies.
func (s *store) Move(ctx context.Context, entry remote.Entry, to remote.Target) (remote.Entry, error) {
	move := s.moveFile
	if entry.Kind == remote.Folder {
		move = s.moveFolder
	}
	moved, err := move(ctx, entry, to)
	if err != nil {
		return remote.Entry{}, err
	}
	return s.entry(to.Path, moved), nil
}

func (s *store) moveFile(ctx context.Context, entry remote.Entry, to remote.Target) (*object, error) {
	if _, newName := treepath.Split(to.Path); tagOf(newName) == entry.ID {
		return nil, refusal("%q holds the file's own UUID, and cannot be its title: give it another name", newName)
	}
	folder, name := treepath.Split(entry.Path)
	from, err := s.findBundle(ctx, folder)
	if err != nil {
		return nil, err
	}
	target, err := s.findSlot(ctx, to)
	if err != nil {
		return nil, err
	}
	if target.moving = entry.ID; target.base == entry.ID {
		target.base = "" // one file, reached by two paths
	}
	done, err := s.takeTurns(ctx, from.object, target.at.object)
	if err != nil {
		return nil, err
	}
	defer done()
	if err := s.look(ctx, target); err != nil {
		return nil, err
	}
	// It is there already for a plain rename, or after an interrupted move.
	file := target.files.byUUID(entry.ID)
	named := file != nil && file.Title == target.name
	if named && target.base != "" && target.old() == nil {
		return s.takeOver(ctx, target, file)
	}
	if file == nil {
		files, err := s.load(ctx, from)
		if err != nil {
			return nil, err
		}
		file = files.byUUID(entry.ID)
	}
	if file == nil || !named && !s.answersTo(from, file, name) {
		return nil, fmt.Errorf("%w: %q was deleted or replaced", remote.ErrChanged, entry.Path)
	}
	if err := target.checkUnchanged(); err != nil {
		return nil, err
	}
	if from.UUID != target.at.UUID || target.base != "" {
		if file, err = s.carry(ctx, from, target, file); err != nil {
			return nil, err
		}
	}
	return s.rename(ctx, target, file)
}

// carry brings a file into the slot's bundle, with the policies that it is to have.
func (s *store) carry(ctx context.Context, from *node, target *slot, file *object) (*object, error) {
	if from.Embedded.Item.valid() && target.at.Embedded.Item.valid() && from.Embedded.Item.UUID != target.at.Embedded.Item.UUID {
		if err := checkOwned(from.above(item), from.Embedded.Item); err != nil {
			return nil, err
		}
	}
	plan, err := s.planAccess(ctx, target.files.folder, file, target.old())
	if err != nil {
		return nil, err
	}
	arrived := func(ctx context.Context) (bool, error) {
		err := s.look(ctx, target)
		return err == nil && target.files.byUUID(file.UUID) != nil, err
	}
	if target.files.byUUID(file.UUID) == nil {
		err = s.shielded(ctx, plan, func() error { return s.link(ctx, file.path()+"/bundle", target.at.path(), arrived) })
	} else if plan.leftShield {
		err = s.lowerShield(ctx, plan.bundle)
	}
	if err == nil {
		err = s.grant(ctx, plan, file)
	}
	if err != nil {
		return nil, err
	}
	if there, err := arrived(ctx); !there {
		return nil, cmp.Or(err, fmt.Errorf("%w: it is still at %s/%s", errLost, uuidFolder, file.UUID))
	}
	return target.files.byUUID(file.UUID), target.checkUnchanged()
}

// rename gives a file the slot's name. If that is another file's, it also takes
// that one's place, format and metadata, as an editor's save by rename should.
func (s *store) rename(ctx context.Context, target *slot, file *object) (moved *object, err error) {
	wanted, wantedFormat := file.Metadata.edited(nil, nil), file.Embedded.Format
	if old := target.old(); old != nil {
		for field, values := range old.Metadata {
			if own := wanted[field]; len(own) == 0 || field == titleField {
				wanted[field] = values
			}
		}
		if wantedFormat == nil || wantedFormat.goesWithoutSaying(file.Title) {
			wantedFormat = old.Embedded.Format
		}
		err = s.lineUp(ctx, target, file)
	} else if wantedFormat != nil && wantedFormat.unknown() {
		wantedFormat, err = s.formatFor(ctx, target.name, "")
	}
	if err != nil {
		return nil, err
	}
	renamed, err := s.describe(ctx, file, wantedFormat, wanted.titled(target.name))
	if err != nil {
		return nil, err
	}
	if moved, err = s.takeOver(ctx, target, file); err != nil && !interrupted(ctx, err) {
		_, undoErr := s.describe(ctx, renamed, file.Embedded.Format, file.Metadata)
		err = errors.Join(err, undoErr)
	}
	return moved, err
}

// checkOwned keeps what is taken out of a collection from vanishing in another.
// at is the place of an item, or nil, and now the item with its owner.
func checkOwned(at *node, now *object) error {
	if at == nil || at.parent == nil || at.parent.Kind != collection {
		return nil
	}
	if owner := now.Embedded.Owner; owner == nil || owner.UUID != at.parent.UUID {
		return refusal("the item %q is only mapped into this collection: remove from it in its own, or under %s/%s", at.name, uuidFolder, at.UUID)
	}
	return nil
}

func (s *store) moveFolder(ctx context.Context, entry remote.Entry, to remote.Target) (*object, error) {
	folder, name := treepath.Split(to.Path)
	now, done, err := s.hold(ctx, entry)
	if errors.Is(err, remote.ErrNotFound) {
		if there, lookErr := s.locate(ctx, to.Path); lookErr == nil && there.UUID == entry.ID {
			return there.object, nil
		}
	}
	if err != nil {
		return nil, err
	}
	defer done()
	parent, err := s.resolve(ctx, folder, false)
	if err != nil {
		return nil, err
	}
	if err := s.checkFolderMove(ctx, now, parent, name); err != nil {
		return nil, err
	}
	defer s.memory.bind(now.parent.object, now.name, nil)
	if parent.UUID != now.parent.UUID {
		// Without inheritPolicies, the item and its files keep their own.
		err := s.link(ctx, now.path()+"/owningCollection", parent.path(), func(ctx context.Context) (bool, error) {
			moved, err := s.fetch(ctx, now.object)
			return err == nil && moved.Embedded.Owner != nil && moved.Embedded.Owner.UUID == parent.UUID, err
		})
		if err != nil {
			return nil, err
		}
	}
	if name == now.name {
		return now.object, nil
	}
	return s.patchMetadata(ctx, now.object, now.Metadata.titled(name))
}

func (s *store) checkFolderMove(ctx context.Context, now, parent *node, name string) error {
	if err := checkName(name, remote.Folder); err != nil && name != now.name {
		return err
	}
	switch {
	case now.parent == nil || now.isAlias() || parent.Kind == index:
		return refusal("a handle or UUID cannot be renamed: set user.dc.title instead")
	case parent.UUID == now.parent.UUID:
	case now.Kind != item || parent.Kind != collection:
		return refusal("DSpace cannot move a %s into this %s; only items move, between collections", now.Kind, parent.Kind)
	default:
		if err := checkOwned(now, now.object); err != nil {
			return err
		}
	}
	return s.checkFree(ctx, parent, name)
}

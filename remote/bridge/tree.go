package bridge

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/internal/httpx"
)

func (s *store) entry(record catalogue.Record) remote.Entry {
	entry := remote.Entry{Path: record.Path, Kind: remote.Folder, Described: true, Attributes: record.Attributes}
	if record.IsFolder() {
		return entry
	}
	entry.Kind, entry.Version, entry.Stored = remote.File, record.Stamp, record.Written()
	entry.Size, entry.Digests = record.Size, record.Digests
	entry.MediaType = cmp.Or(record.Attributes.Xattrs[remote.MediaTypeXattr], httpx.GuessMediaType(record.Path))
	entry.State, _ = s.stateOf(record)
	return entry
}

func current(tx *catalogue.Tx, path string) (catalogue.Record, error) {
	record, found := tx.Current(path)
	if !found {
		return record, fmt.Errorf("%q: %w", path, remote.ErrNotFound)
	}
	return record, nil
}

// named finds the very version that entry describes.
func named(tx *catalogue.Tx, entry remote.Entry) (catalogue.Record, error) {
	record, found := tx.Current(entry.Path)
	if !found || record.Stamp != entry.Version {
		return record, fmt.Errorf("%q: %w", entry.Path, remote.ErrChanged)
	}
	return record, nil
}

func (s *store) lookUp(ctx context.Context, path string) (record catalogue.Record, err error) {
	err = s.view(ctx, func(tx *catalogue.Tx) error {
		record, err = current(tx, path)
		return err
	})
	return record, err
}

func (s *store) Stat(ctx context.Context, path string, _ remote.Kind) (remote.Entry, error) {
	return s.described(s.lookUp(ctx, path))
}

func (s *store) described(record catalogue.Record, err error) (remote.Entry, error) {
	if err != nil {
		return remote.Entry{}, err
	}
	return s.entry(record), nil
}

// Confirm asks the Bridge whether it holds file, which Stat takes from the catalogue.
func (s *store) Confirm(ctx context.Context, file remote.Entry) error {
	record, err := s.lookUp(ctx, file.Path)
	if err != nil || record.IsFolder() {
		return err
	}
	if record.Unsafe() {
		return fmt.Errorf("%w on the Bridge: it is %s, and not preserved yet", remote.ErrNotFound, record.State)
	}
	api, err := s.bridge(ctx)
	if err != nil {
		return err
	}
	switch found, err := api.Presence(ctx, []otm.File{record.File()}); {
	case err != nil:
		return err
	case found[0] == otm.Absent:
		return fmt.Errorf("%w on the Bridge, although the catalogue has it", remote.ErrNotFound)
	case found[0] == otm.Doubtful:
		return fmt.Errorf("%w: the Bridge's records show a failure or another checksum; see \"durafs bridge audit\"", remote.ErrDamaged)
	}
	return nil
}

func (s *store) List(ctx context.Context, folder string, visit func(remote.Entry) error) error {
	// visit may call the Store, so it runs outside the transaction.
	var children []catalogue.Record
	err := s.view(ctx, func(tx *catalogue.Tx) error {
		if record, found := tx.Current(folder); !found || !record.IsFolder() {
			return fmt.Errorf("the folder %q: %w", folder, remote.ErrNotFound)
		}
		children = slices.Collect(tx.Children(folder))
		return nil
	})
	for i := 0; i < len(children) && err == nil; i++ {
		err = visit(s.entry(children[i]))
	}
	return err
}

func (s *store) MakeFolder(ctx context.Context, path string) (remote.Entry, error) {
	if err := s.Check(ctx, remote.Plan{Path: path, Kind: remote.Folder}); err != nil {
		return remote.Entry{}, err
	}
	return s.described(catalogue.Record{Path: path}, s.update(ctx, func(tx *catalogue.Tx) error {
		if _, taken := tx.Current(path); taken {
			return fmt.Errorf("%q: %w", path, remote.ErrExists)
		}
		return tx.MakeFolders(path)
	}))
}

func (s *store) RemoveFolder(ctx context.Context, path string) error {
	return s.update(ctx, func(tx *catalogue.Tx) error {
		record, err := current(tx, path)
		if err != nil {
			return err
		}
		if path == "" || !record.IsFolder() {
			return fmt.Errorf("%w: %q is no folder that can be removed", remote.ErrRefused, path)
		}
		for range tx.Children(path) {
			return fmt.Errorf("%q: %w", path, remote.ErrNotEmpty)
		}
		tx.Delete(record)
		return nil
	})
}

func (s *store) SetAttributes(ctx context.Context, entry remote.Entry, attributes remote.Attributes) (remote.Entry, error) {
	if err := s.Check(ctx, remote.Plan{Path: entry.Path, Kind: entry.Kind, Attributes: attributes, Base: &entry}); err != nil {
		return remote.Entry{}, err
	}
	var record catalogue.Record
	err := s.update(ctx, func(tx *catalogue.Tx) (err error) {
		if record, err = named(tx, entry); err == nil {
			record.Attributes = attributes.Rebase(entry.Attributes, record.Attributes)
			tx.Put(record)
		}
		return err
	})
	return s.described(record, err)
}

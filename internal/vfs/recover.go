package vfs

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/stage"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// Retry stores a kept file. If that fails, it stays kept.
func (fs *FS) Retry(ctx context.Context, request control.Retry) error {
	if fs.options.ReadOnly {
		return fmt.Errorf("the mount is read-only: %w", syscall.EROFS)
	}
	kept, err := fs.outbox.Take(request.ID)
	if err != nil {
		return err
	}
	record, err := fs.revise(ctx, kept, request)
	if err != nil {
		fs.outbox.PutBack(kept)
		return err
	}
	job := fs.unseenJob(record)
	if err := fs.outbox.Resubmit(job); err != nil {
		fs.outbox.PutBack(kept)
		return err
	}
	if err = fs.outbox.Demand(ctx, job); errors.Is(err, remote.ErrChanged) {
		return fmt.Errorf("%w; --overwrite replaces that version, and --as stores this one under another name", err)
	} else if err != nil {
		return err
	}
	return fs.settle(ctx, record.Path)
}

// revise returns a kept record as request wants it tried.
func (fs *FS) revise(ctx context.Context, record journal.Record, request control.Retry) (journal.Record, error) {
	if request.Path != "" && request.Path != record.Path {
		if record.Operation != journal.Put {
			return record, fmt.Errorf("only a file can be stored under another name, and this is a %s", record.Operation)
		}
		record.Path, record.Base = request.Path, nil
	}
	if !intelligible(record) {
		return record, fmt.Errorf("%q is no path to store it under; give one with --as", record.Path)
	}
	if err := fs.flush(ctx, record.Path); err != nil {
		return record, err
	}
	if record.HasBytes() {
		if err := fs.reviseBytes(&record, request.Overwrite); err != nil {
			return record, err
		}
		if err := fs.check(ctx, remote.Plan{Path: record.Path, Kind: remote.File, Size: record.Size, Attributes: record.Attributes, Base: record.Base}); err != nil {
			return record, err
		}
	}
	if request.Overwrite && record.Operation != journal.Mkdir {
		if err := fs.rebase(ctx, &record); err != nil {
			return record, err
		}
	}
	if fs.options.AppendOnly && (record.Base != nil || record.Operation == journal.Rename) {
		return record, errAppendOnly
	}
	return record, nil
}

func (fs *FS) reviseBytes(record *journal.Record, accept bool) (err error) {
	path := fs.journal.BytesPath(record.ID)
	if !accept && record.Digests == nil {
		return errors.New("it was never finished; export it to look at it, or store it as it is with --overwrite")
	}
	if !accept {
		if err = stage.Check(path, record.Size, record.Digests); errors.Is(err, stage.ErrAltered) {
			return fmt.Errorf("%w; export it to look at it, or store it as it is with --overwrite", err)
		}
		return err
	}
	size := record.Size
	if record.Size, record.Digests, err = stage.Measure(path, fs.store.Traits().Digests); err == nil && record.Size == 0 && size > 0 {
		return errors.New("its bytes are gone from the state directory")
	}
	return err
}

// rebase has record replace whatever file its path holds now.
func (fs *FS) rebase(ctx context.Context, record *journal.Record) error {
	current, err := fs.stat(ctx, record.Path, remote.Unknown)
	switch {
	case err != nil:
		return err
	case current == nil || current.Kind == remote.File:
		record.Base = current
	case record.Operation != journal.Rename:
		_, name := treepath.Split(record.Path)
		return fmt.Errorf("%q is a folder now: %w", name, syscall.EISDIR)
	}
	return nil
}

// Discard deletes a kept file for good.
func (fs *FS) Discard(_ context.Context, id string) error {
	return fs.outbox.Discard(id)
}

package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/bridge/internal/spool"
)

const (
	// maxPathLength keeps a URL, at three characters a byte, under the usual 8 KB.
	maxPathLength = 2048
	maxXattrBytes = 256 << 10
)

func (s *store) Check(_ context.Context, plan remote.Plan) error {
	switch {
	case s.config.ReadOnly:
		return remote.ErrReadOnly
	case s.options.GatewayListen == "":
		return errNoGateway
	}
	size := 0
	for name, value := range plan.Attributes.Xattrs {
		size += len(name) + len(value)
	}
	if size > maxXattrBytes {
		return fmt.Errorf("%w: the limit is %d bytes", remote.ErrAttributesTooLarge, maxXattrBytes)
	}
	if plan.Path == "" && plan.Kind == remote.Folder {
		return nil
	}
	return checkPath(plan.Path)
}

func checkPath(path string) error {
	if _, name := treepath.Split(path); len(path) > maxPathLength || len(name) > treepath.MaxName {
		return fmt.Errorf("%w: a path may have %d bytes, and a name %d", remote.ErrNameTooLong, maxPathLength, treepath.MaxName)
	}
	if path == "" || !treepath.Valid(path) {
		return fmt.Errorf("%q %w", path, remote.ErrInvalid)
	}
	return nil
}

func (s *store) Put(ctx context.Context, to remote.Target, content remote.Content) (remote.Entry, error) {
	source := io.NewSectionReader(content, 0, content.Size)
	record, _, err := s.stage(ctx, to, source, content.Size, content.Digests)
	return s.described(record, err)
}

// stage stores a frozen copy of source, which must have that size and those
// digests. It is not fresh if the path has that content already.
func (s *store) stage(ctx context.Context, to remote.Target, source io.Reader, size int64, digests remote.Digests) (record catalogue.Record, fresh bool, _ error) {
	plan := remote.Plan{Path: to.Path, Kind: remote.File, Attributes: to.Attributes}
	if err := cmp.Or(s.Check(ctx, plan), ctx.Err(), s.ready(ctx)); err != nil {
		return record, false, err
	}
	algorithms := append([]remote.Algorithm{s.checksumType()}, spool.AlgorithmsOf(digests)...)
	if to.Base != nil {
		algorithms = append(algorithms, spool.AlgorithmsOf(to.Base.Digests)...)
	}
	blob, err := s.staged.Write(interruptible{ctx, source}, algorithms)
	if err == nil && (blob.Size != size || otm.Contradict(blob.Digests, digests)) {
		err = fmt.Errorf("%w: %q changed while it was being staged", remote.ErrDamaged, to.Path)
	}
	var lost string
	if err == nil {
		lost, err = s.lostVersion(ctx, to.Path, blob)
	}
	if err == nil {
		err = s.staged.Sync(blob.Name)
	}
	if err == nil {
		err = s.catalogue.Batch(func(tx *catalogue.Tx) (err error) {
			record, err = s.enter(tx, to, blob, lost)
			return err
		})
	}
	if fresh = err == nil && record.Blob == blob.Name; fresh {
		s.noteChange(size)
	} else {
		s.staged.Remove(blob.Name)
	}
	if errors.Is(err, syscall.ENOSPC) {
		err = fmt.Errorf("%w: the disk of the state directory has no room to stage %q", remote.ErrNoSpace, to.Path)
	}
	return record, fresh, err
}

func (s *store) checksumType() remote.Algorithm {
	if api := locked(s, func() otm.Bridge { return s.api }); api != nil && s.options.Checksum == "" {
		return api.About().Checksums[0]
	}
	return s.Traits().Digests[0]
}

func sameContent(record catalogue.Record, blob spool.Blob) bool {
	return !record.IsFolder() && record.Size == blob.Size && record.Digests.Match(blob.Digests)
}

// lostVersion gives the stamp of path if the catalogue has blob preserved there,
// but the Bridge may not give it back. Then blob may be the last good copy.
func (s *store) lostVersion(ctx context.Context, path string, blob spool.Blob) (stamp string, _ error) {
	now, err := s.lookUp(ctx, path)
	if errors.Is(err, remote.ErrNotFound) {
		return "", nil
	} else if err != nil || now.Unsafe() || !sameContent(now, blob) {
		return "", err
	}
	if locked(s, func() error { return s.setbacks[now.Key()] }) != nil {
		return now.Stamp, nil
	}
	err = s.Confirm(ctx, remote.Entry{Path: path})
	if err == nil || errors.Is(err, remote.ErrUnavailable) || ctx.Err() != nil {
		return "", err
	}
	s.log.Warn("an unchanged file is deposited again", "path", path, "cause", err)
	return now.Stamp, nil
}

// enter makes blob the content of a path, unless that has the same already, in
// another version than the lost one.
func (s *store) enter(tx *catalogue.Tx, to remote.Target, blob spool.Blob, lost string) (catalogue.Record, error) {
	now, taken := tx.Current(to.Path)
	same := taken && sameContent(now, blob)
	if same && now.State != catalogue.Failed && !now.Purge && now.Stamp != lost {
		now.Attributes = to.Attributes
		tx.Put(now)
		return now, nil
	}
	if same {
		to.Base = &remote.Entry{Version: now.Stamp}
	}
	return s.place(tx, to, catalogue.Record{Size: blob.Size, Digests: blob.Digests, Attributes: to.Attributes, Blob: blob.Name})
}

// place adds a staged file as the newest version at to.
func (s *store) place(tx *catalogue.Tx, to remote.Target, file catalogue.Record) (catalogue.Record, error) {
	now, taken := tx.Current(to.Path)
	switch {
	case taken && now.IsFolder():
		return file, fmt.Errorf("%w: %q is a folder", remote.ErrExists, to.Path)
	case taken != (to.Base != nil), taken && now.Stamp != to.Base.Version:
		return file, fmt.Errorf("%q: %w", to.Path, remote.ErrChanged)
	}
	for _, earlier := range tx.Versions(to.Path) {
		if earlier.Unsent() {
			s.forget(tx, earlier)
		} else if earlier.Unsafe() {
			earlier.Replaced = true
			tx.Put(earlier)
		}
	}
	placed := catalogue.Record{
		Path: to.Path, Stamp: tx.NewStamp(), State: catalogue.Staged,
		Size: file.Size, Digests: file.Digests, Attributes: file.Attributes, Blob: file.Blob,
	}
	tx.Put(placed)
	folder, _ := treepath.Split(to.Path)
	return placed, tx.MakeFolders(folder)
}

// forget drops a record with its local copies.
func (s *store) forget(tx *catalogue.Tx, record catalogue.Record) {
	tx.Delete(record)
	tx.OnCommit(func() {
		s.staged.Remove(record.Blob)
		s.downloads.Drop(string(record.Key()))
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.setbacks, record.Key())
	})
}

// Move renames what the Bridge has not seen yet. The rest has its path in its ID.
func (s *store) Move(ctx context.Context, entry remote.Entry, to remote.Target) (remote.Entry, error) {
	if err := s.Check(ctx, remote.Plan{Path: to.Path, Kind: entry.Kind}); err != nil {
		return remote.Entry{}, err
	}
	var moved catalogue.Record
	err := s.update(ctx, func(tx *catalogue.Tx) error {
		records, err := s.movable(tx, entry, to.Path)
		for i := 0; i < len(records) && err == nil; i++ {
			target := remote.Target{Path: treepath.Rebase(records[i].Path, entry.Path, to.Path)}
			if i == 0 {
				target.Base = to.Base
			}
			err = s.moveOne(tx, records[i], target)
		}
		moved, _ = tx.Current(to.Path)
		return err
	})
	s.noteChange(0)
	return s.described(moved, err)
}

// movable returns entry and what lies below it, each folder before its content.
func (s *store) movable(tx *catalogue.Tx, entry remote.Entry, to string) (records []catalogue.Record, _ error) {
	if _, err := named(tx, entry); err != nil {
		return nil, err
	}
	if treepath.Within(to, entry.Path) {
		return nil, fmt.Errorf("%w: %q lies within %q", remote.ErrInvalid, to, entry.Path)
	}
	for record := range tx.Below(entry.Path) {
		switch {
		case record.Removed:
		case record.IsFolder(), record.Unsent():
			records = append(records, record)
		case s.options.AllowPurge:
			return nil, fmt.Errorf("%w: a Bridge cannot rename %q", errors.ErrUnsupported, record.Path)
		default:
			return nil, fmt.Errorf("%w: %q is deposited, and a Bridge can rename only by a new deposit and a purge, which needs --allow-purge",
				remote.ErrRefused, record.Path)
		}
	}
	return records, nil
}

func (s *store) moveOne(tx *catalogue.Tx, record catalogue.Record, to remote.Target) error {
	if err := checkPath(to.Path); err != nil {
		return err
	}
	tx.Delete(record)
	if !record.IsFolder() {
		_, err := s.place(tx, to, record)
		return err
	}
	if _, taken := tx.Current(to.Path); taken {
		return fmt.Errorf("%q: %w", to.Path, remote.ErrExists)
	}
	err := tx.MakeFolders(to.Path)
	record.Path = to.Path
	tx.Put(record)
	return err
}

// interruptible ends a long copy with its context.
type interruptible struct {
	ctx context.Context
	io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}

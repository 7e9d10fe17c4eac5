package duracloud

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// lookLifetime is how old a look at the target may be when a write completes.
const lookLifetime = time.Second

// write is one Put or Copy.
type write struct {
	*store
	at place
	to remote.Target
	// md5 and size are those of the content.
	md5  string
	size int64
	// source is the file that is copied, or nil.
	source   *remote.Entry
	onServer bool

	// current is what the target held when the write began, or nil.
	current *remote.Entry
	looked  time.Time
	meta    rest.Meta
}

// begin finds out what the target holds, and settles the new metadata.
func (w *write) begin(ctx context.Context, mustLook bool) (err error) {
	w.current, w.looked = w.to.Base, w.to.Looked
	if mustLook || w.lookIsOld() || w.current != nil && !w.current.Described {
		w.looked = time.Now()
		if w.current, err = w.look(ctx); err != nil {
			return err
		}
	}
	if w.current != nil && w.source == nil {
		// Properties that another client has set since the file was opened stay.
		var before remote.Attributes
		if w.to.Base != nil {
			before = w.to.Base.Attributes
		}
		w.to.Attributes.Xattrs = w.to.Attributes.Rebase(before, w.current.Attributes).Xattrs
	}
	return w.settleMeta()
}

func (w *write) settleMeta() (err error) {
	previous := w.current
	if w.source != nil {
		previous = w.source
	}
	if w.meta, err = w.newMeta(w.at.ID, w.md5, w.to.Attributes, previous); err != nil {
		return err
	}
	// A copy on the server may keep what another client stored, however much that is.
	if w.onServer && w.to.Attributes.Equal(w.source.Attributes) && isPlain(w.source) {
		return nil
	}
	return w.meta.Check()
}

func (w *write) lookIsOld() bool { return time.Since(w.looked) >= lookLifetime }

// look returns what the target holds, if that is its Base or the new content.
func (w *write) look(ctx context.Context) (*remote.Entry, error) {
	expect := remote.Unknown
	if isPlain(w.to.Base) {
		expect = remote.File
	}
	found, err := w.find(ctx, w.at, expect)
	switch {
	case errors.Is(err, remote.ErrNotFound) && w.to.Base == nil:
		return nil, nil
	case errors.Is(err, remote.ErrNotFound):
		return nil, fmt.Errorf("%w: %s was deleted", remote.ErrChanged, w.at.Ref)
	case err != nil:
		return nil, err
	case found.Kind == remote.File && (w.isBase(&found) || w.isNew(&found)):
		return &found, nil
	}
	return nil, fmt.Errorf("%w: %s was written by another client", remote.ErrChanged, w.at.Ref)
}

func (w *write) isBase(entry *remote.Entry) bool {
	return entry != nil && w.to.Base != nil && entry.Version == w.to.Base.Version
}

func (w *write) isNew(entry *remote.Entry) bool {
	return entry != nil && entry.Size == w.size && entry.Digests.Get(remote.MD5) == w.md5
}

// arrived reports whether entry shows that the plain item was already sent.
// Content that was there all along shows nothing: it may be what needs repair.
func (w *write) arrived(entry *remote.Entry) bool {
	return isPlain(entry) && w.isNew(entry) && !w.isBase(entry)
}

// guard looks again at the end of a long upload, and after a lost reply.
func (w *write) guard() rest.Guard {
	return rest.Guard{
		Still: func(ctx context.Context) error {
			if !w.lookIsOld() {
				return nil
			}
			_, err := w.look(ctx)
			return err
		},
		Landed: func(ctx context.Context) (bool, error) {
			w.looked = time.Now()
			found, err := w.look(ctx)
			return w.arrived(found), err
		},
	}
}

// finishPlain removes the file's other form, and describes what was stored.
func (w *write) finishPlain(ctx context.Context) (remote.Entry, error) {
	if isChunked(w.current) || isChunked(w.to.Base) || w.twins.Contains(w.at.Ref) {
		// If the plain item is no longer ours, the manifest may be a later writer's.
		err := changedIfGone(w.removeChunked(ctx, w.at.Ref, w.api.Still(w.at.Ref, w.md5)))
		if err != nil && !errors.Is(err, remote.ErrChanged) {
			return remote.Entry{}, fmt.Errorf("%s is stored, but its old manifest remains: %w", w.at.Ref, err)
		}
	}
	return w.plainEntry(w.at, rest.Item{Meta: w.meta, ETag: w.md5, MD5: w.md5, Size: w.size, Stored: now()}), nil
}

// now stands in for the server's time of a write, which its reply does not give.
func now() time.Time { return time.Now().UTC().Truncate(time.Second) }

// putExactly stores an item with just the upload's metadata, although a PUT
// keeps that of old, which is nil for a new item.
func (s *store) putExactly(ctx context.Context, ref rest.Ref, upload rest.Upload, old *rest.Item, guard rest.Guard) error {
	if old == nil {
		return s.api.Put(ctx, ref, upload, guard)
	}
	merged := upload.Over(old.Meta)
	if merged.Check() != nil {
		return s.putMakingRoom(ctx, ref, upload, *old, guard)
	}
	if err := s.api.Put(ctx, ref, upload, guard); err != nil {
		return err
	}
	// Over equal content, the server can report a PUT that failed as done.
	if merged.Equal(upload.Meta) && old.ETag != upload.MD5 {
		return nil
	}
	return s.settle(ctx, ref, upload.MD5, upload.Meta)
}

// putMakingRoom is for old and new properties that are too large together.
func (s *store) putMakingRoom(ctx context.Context, ref rest.Ref, upload rest.Upload, old rest.Item, guard rest.Guard) error {
	lean := upload.Meta
	lean.Type, lean.Encoding = old.Type, ""
	err := s.settle(ctx, ref, old.ETag, lean)
	if err == nil {
		err = s.api.Put(ctx, ref, upload, guard)
	}
	if err != nil {
		if undo := s.settle(context.WithoutCancel(ctx), ref, old.ETag, old.Meta); undo != nil {
			s.warnOnce(ref, "an upload failed, and the item's old properties could not be put back",
				"properties", old.Properties, "cause", undo)
		}
	}
	return err
}

// settle gives an item exactly meta, unless it no longer has that ETag.
func (s *store) settle(ctx context.Context, ref rest.Ref, tag string, meta rest.Meta) error {
	item, err := s.api.Head(ctx, ref)
	if err == nil && item.ETag == tag && !item.Equal(meta) {
		err = s.api.SetMeta(ctx, ref, item, meta)
	}
	return changedIfGone(err)
}

// changedIfGone is for a call that names a version.
func changedIfGone(err error) error {
	if errors.Is(err, remote.ErrNotFound) {
		return fmt.Errorf("%w: %s", remote.ErrChanged, err.Error())
	}
	return err
}

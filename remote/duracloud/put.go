package duracloud

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

func (s *store) Put(ctx context.Context, to remote.Target, content remote.Content) (remote.Entry, error) {
	w, err := s.newWrite(ctx, to, content.Digests.Get(remote.MD5), content.Size)
	if err != nil {
		return remote.Entry{}, err
	}
	if source, ok := s.uncopied.Get(rest.Ref{ID: to.Path}); ok {
		if s.uncopied.Remove(rest.Ref{ID: to.Path}); source.Size == content.Size {
			source.Digests = content.Digests
			w.source = &source
		}
	}
	return s.unmarking(ctx, w.at.Ref, func() (remote.Entry, error) {
		if s.needsChunks(w.at.ID, w.size) {
			return w.writeChunked(ctx, localChunks{w, content})
		}
		return w.putPlain(ctx, content)
	})
}

func (s *store) newWrite(ctx context.Context, to remote.Target, md5 string, size int64) (*write, error) {
	at, err := s.admit(ctx, remote.Plan{Path: to.Path, Kind: remote.File, Size: size, Base: to.Base})
	if err != nil {
		return nil, err
	}
	if !chunks.IsMD5(md5) {
		return nil, fmt.Errorf("%w: the content of %q comes with no MD5", remote.ErrInvalid, to.Path)
	}
	return &write{store: s, at: at, to: to, md5: md5, size: size}, nil
}

func (w *write) putPlain(ctx context.Context, content remote.Content) (remote.Entry, error) {
	err := w.begin(ctx, false)
	if err != nil {
		return remote.Entry{}, err
	}
	if w.arrived(w.current) {
		err = w.settle(ctx, w.at.Ref, w.md5, w.meta)
	} else {
		var old *rest.Item
		if isPlain(w.current) {
			old = &rest.Item{Meta: metaOf(w.current), ETag: w.current.Version}
		}
		upload := rest.Upload{Meta: w.meta, Body: content, Size: w.size, MD5: w.md5}
		err = w.putExactly(ctx, w.at.Ref, upload, old, w.guard())
	}
	if err != nil {
		return remote.Entry{}, err
	}
	return w.finishPlain(ctx)
}

func (s *store) Copy(ctx context.Context, file remote.Entry, to remote.Target) (remote.Entry, error) {
	from, err := s.resolve(ctx, file.Path)
	if err != nil {
		return remote.Entry{}, changedIfGone(err)
	}
	md5 := file.Digests.Get(remote.MD5)
	switch {
	case isChunked(&file) && file.State == stateCold && md5 == "":
		return remote.Entry{}, fmt.Errorf("%w: %s must be restored first", remote.ErrCold, from.Ref)
	case md5 == "", isPlain(&file) && file.Size > rest.MaxItemSize:
		s.uncopied.Add(rest.Ref{ID: to.Path}, file)
		return remote.Entry{}, fmt.Errorf("%w: the server cannot make a checked copy of %s", errors.ErrUnsupported, from.Ref)
	}
	// The copy keeps the form of its source, whatever the chunk size is now.
	w, err := s.newWrite(ctx, to, md5, 0)
	if err != nil {
		return remote.Entry{}, err
	}
	w.size, w.source, w.onServer = file.Size, &file, true
	return s.unmarking(ctx, w.at.Ref, func() (remote.Entry, error) {
		if isChunked(&file) {
			return w.copyChunked(ctx, from)
		}
		return w.copyPlain(ctx, from)
	})
}

func (w *write) copyPlain(ctx context.Context, from place) (remote.Entry, error) {
	var looks errgroup.Group
	looks.Go(func() error { return w.begin(ctx, false) })
	source, sourceErr := w.api.Head(ctx, from.Ref)
	if err := looks.Wait(); err != nil {
		return remote.Entry{}, err
	}
	if sourceErr == nil && source.ETag == w.md5 {
		w.rebaseOn(w.plainEntry(from, source))
		if err := w.settleMeta(); err != nil {
			return remote.Entry{}, err
		}
	}
	exact := false
	if !w.arrived(w.current) {
		if sourceErr == nil && source.ETag != w.md5 {
			sourceErr = fmt.Errorf("%w: %s", remote.ErrChanged, from.Ref)
		}
		if sourceErr != nil {
			return remote.Entry{}, changedIfGone(sourceErr)
		}
		if err := w.sendCopy(ctx, from); err != nil {
			return remote.Entry{}, err
		}
		// Between stores the server makes a PUT, which keeps old properties.
		exact = source.Equal(w.meta) && from.Store == w.at.Store
	}
	if !exact {
		if err := w.settle(ctx, w.at.Ref, w.md5, w.meta); err != nil {
			return remote.Entry{}, err
		}
	}
	return w.finishPlain(ctx)
}

// rebaseOn keeps what another client has set on the source since it was seen,
// which a rename would otherwise destroy.
func (w *write) rebaseOn(source remote.Entry) {
	w.to.Attributes = w.to.Attributes.Rebase(w.source.Attributes, source.Attributes)
	w.source = &source
}

func (w *write) sendCopy(ctx context.Context, from place) error {
	if from.Ref == w.at.Ref {
		return nil
	}
	if from.Store != w.at.Store && isPlain(w.current) && metaOf(w.source).Over(metaOf(w.current)).Check() != nil {
		return fmt.Errorf("%w: the properties of %s and %s are too large together", errors.ErrUnsupported, from.Ref, w.at.Ref)
	}
	guard := w.guard()
	if err := guard.Still(ctx); err != nil {
		return err
	}
	return w.api.Copy(ctx, from.Ref, w.at.Ref, w.md5, w.size, guard)
}

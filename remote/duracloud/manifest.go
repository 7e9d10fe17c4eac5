package duracloud

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// chunkedFile is one version of a manifest, and of the item that holds it.
type chunkedFile struct {
	*chunks.Manifest
	item rest.Item
	// seenTags holds the first ETag seen of each chunk whose MD5 is not recorded.
	seenTags sync.Map
}

func manifestOf(file rest.Ref) rest.Ref { return file.With(file.ID + chunks.ManifestSuffix) }

// version goes by the content, which stays the same when chunks change their IDs.
func (f *chunkedFile) version() string {
	if f.MD5 != "" {
		return chunkedVersion + f.MD5
	}
	return chunkedVersion + "manifest:" + f.item.ETag
}

func (s *store) fetchManifest(ctx context.Context, ref rest.Ref) (*chunkedFile, error) {
	item, text, err := s.api.Get(ctx, manifestOf(ref), chunks.MaxManifestSize)
	if err != nil && !errors.Is(err, httpx.ErrTooLong) {
		return nil, err
	}
	file := &chunkedFile{item: item}
	if err == nil {
		file.Manifest, err = chunks.Parse(ref.ID, text)
	}
	if err != nil {
		s.warnOnce(manifestOf(ref), "a manifest is unusable; --raw-chunks shows it and its chunks", "cause", err)
		return nil, fmt.Errorf("%w: the manifest %s is unusable: %w", remote.ErrDamaged, manifestOf(ref), err)
	}
	s.manifests.Add(ref, file)
	return file, nil
}

// manifestFor returns a manifest of that version of a file, or ErrChanged.
func (s *store) manifestFor(ctx context.Context, ref rest.Ref, version string) (*chunkedFile, error) {
	if file, ok := s.manifests.Get(ref); ok && file.version() == version {
		return file, nil
	}
	return s.refreshManifest(ctx, ref, version)
}

func (s *store) refreshManifest(ctx context.Context, ref rest.Ref, version string) (*chunkedFile, error) {
	file, err := s.fetchManifest(ctx, ref)
	if err == nil && file.version() != version {
		return nil, fmt.Errorf("%w: %s", remote.ErrChanged, ref)
	}
	return file, changedIfGone(err)
}

// Confirm proves that all chunks of a file are there, which Stat does not.
func (s *store) Confirm(ctx context.Context, entry remote.Entry) error {
	if !isChunked(&entry) {
		return nil
	}
	at, err := s.resolve(ctx, entry.Path)
	if err != nil {
		return err
	}
	file, err := s.refreshManifest(ctx, at.Ref, entry.Version)
	if err != nil {
		return err
	}
	return s.verifyChunks(ctx, at.Ref, file.Chunks, remote.ErrDamaged)
}

// verifyChunks fails with kind unless each chunk has its size, and its MD5 if that is known.
func (s *store) verifyChunks(ctx context.Context, file rest.Ref, list []chunks.Chunk, kind error) error {
	return inParallel(ctx, s.api.HTTP.Connections(), len(list), func(ctx context.Context, i int) error {
		ref := file.With(list[i].ID)
		found, err := s.holds(ctx, ref, list[i])
		if err == nil && !found {
			return fmt.Errorf("%w: the chunk %s %s", kind, ref, notAsListed)
		}
		return err
	})
}

const notAsListed = "is missing, or is not the one in the manifest"

// holds reports whether an item has the bytes of chunk.
func (s *store) holds(ctx context.Context, ref rest.Ref, chunk chunks.Chunk) (bool, error) {
	item, err := s.api.Head(ctx, ref)
	return err == nil && item.Size == chunk.Size && (item.ETag == chunk.MD5 || chunk.MD5 == ""), unlessGone(err)
}

// measureCold describes a file whose manifest cannot be read, by adding up its chunks.
func (s *store) measureCold(ctx context.Context, ref rest.Ref) (*chunkedFile, error) {
	item, err := s.api.Head(ctx, manifestOf(ref))
	if err != nil {
		return nil, err
	}
	ids, err := s.chunkIDs(ctx, ref)
	if err != nil {
		return nil, err
	}
	var size atomic.Int64
	err = inParallel(ctx, s.api.HTTP.Connections(), len(ids), func(ctx context.Context, i int) error {
		chunk, err := s.api.Head(ctx, ref.With(ids[i]))
		size.Add(chunk.Size)
		return err
	})
	item.Cold = true
	return &chunkedFile{Manifest: &chunks.Manifest{ID: ref.ID, Size: size.Load()}, item: item}, err
}

// putManifest replaces old, which may be nil. meta is that of the file, and
// still is asked just before the manifest changes.
func (s *store) putManifest(ctx context.Context, ref rest.Ref, manifest chunks.Manifest, meta rest.Meta,
	old *rest.Item, still func(context.Context) error,
) (*chunkedFile, error) {
	manifest.MediaType, meta.Type, meta.Encoding = meta.Type, manifestType, ""
	text := manifest.Marshal()
	upload := rest.Upload{Meta: meta, Body: bytes.NewReader(text), Size: int64(len(text)), MD5: rest.Sum(text)}
	if upload.Size > chunks.MaxManifestSize {
		return nil, fmt.Errorf("%w: its manifest would be too long: raise --chunk-size", remote.ErrTooLarge)
	}
	if err := still(ctx); err != nil {
		return nil, err
	}
	looked := time.Now()
	lookAgain := func(ctx context.Context) error {
		if time.Since(looked) < lookLifetime {
			return nil
		}
		return still(ctx)
	}
	err := s.putExactly(ctx, manifestOf(ref), upload, old, rest.Guard{Still: lookAgain, Landed: func(ctx context.Context) (bool, error) {
		if item, err := s.api.Peek(ctx, manifestOf(ref)); err == nil && item.ETag == upload.MD5 {
			return true, nil
		}
		return false, still(ctx)
	}})
	if err != nil {
		return nil, err
	}
	file := &chunkedFile{Manifest: &manifest, item: rest.Item{Meta: meta, ETag: upload.MD5, Size: upload.Size, Stored: now()}}
	s.manifests.Add(ref, file)
	return file, nil
}

// stillManifest returns a check that file is the manifest in force.
func (s *store) stillManifest(ref rest.Ref, file *chunkedFile) func(context.Context) error {
	return func(ctx context.Context) error {
		return changedIfGone(s.api.Still(manifestOf(ref), file.item.ETag)(ctx))
	}
}

package duracloud

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// chunkSource is where the chunks of a write come from.
type chunkSource interface {
	// layout gives the offset and size of each chunk.
	layout() []chunks.Chunk
	// sum gives the MD5 of chunk i.
	sum(ctx context.Context, i int, chunk chunks.Chunk) (string, error)
	// send stores chunk i, whose ID and MD5 are set.
	send(ctx context.Context, i int, chunk chunks.Chunk, guard rest.Guard) error
	// confirm checks that the chunks add up to the content that is meant.
	confirm(ctx context.Context) error
}

// localChunks cuts up the content of a Put.
type localChunks struct {
	*write
	content io.ReaderAt
}

func (l localChunks) layout() (layout []chunks.Chunk) {
	for offset := int64(0); offset < l.size; offset += l.options.ChunkSize {
		layout = append(layout, chunks.Chunk{Offset: offset, Size: min(l.options.ChunkSize, l.size-offset)})
	}
	return layout
}

func (l localChunks) sum(ctx context.Context, _ int, chunk chunks.Chunk) (string, error) {
	sum, buffer := md5.New(), make([]byte, min(chunk.Size, 256<<10))
	section := io.NewSectionReader(l.content, chunk.Offset, chunk.Size)
	for left := chunk.Size; left > 0; left -= int64(len(buffer)) {
		if err := ctx.Err(); err != nil {
			return "", err
		}
		buffer = buffer[:min(int64(len(buffer)), left)]
		if _, err := io.ReadFull(section, buffer); err != nil {
			return "", fmt.Errorf("reading the content to send: %w", err)
		}
		sum.Write(buffer)
	}
	return hex.EncodeToString(sum.Sum(nil)), nil
}

func (l localChunks) send(ctx context.Context, _ int, chunk chunks.Chunk, guard rest.Guard) error {
	body := io.NewSectionReader(l.content, chunk.Offset, chunk.Size)
	return l.api.Put(ctx, l.at.With(chunk.ID), rest.Upload{Body: body, Size: chunk.Size, MD5: chunk.MD5}, guard)
}

// confirm does what the server does for a plain item: it knows nothing of the whole.
func (l localChunks) confirm(ctx context.Context) error {
	sum, err := l.sum(ctx, 0, chunks.Chunk{Size: l.size})
	if err == nil && sum != l.md5 {
		return fmt.Errorf("%w: the content of %q has MD5 %s, not %s", remote.ErrDamaged, l.at.path, sum, l.md5)
	}
	return err
}

// storedChunks are those of the source of a Copy.
type storedChunks struct {
	*write
	from rest.Ref
	file *chunkedFile
}

func (w *write) copyChunked(ctx context.Context, from place) (remote.Entry, error) {
	if err := checkChunkIDs(w.at.ID); err != nil {
		return remote.Entry{}, err
	}
	file, err := w.refreshManifest(ctx, from.Ref, w.source.Version)
	if errors.Is(err, remote.ErrChanged) {
		// A repeat finds the source gone and the copy made.
		if found, _ := w.look(ctx); isChunked(found) && w.isNew(found) {
			from = w.at
			file, err = w.refreshManifest(ctx, from.Ref, found.Version)
		}
	} else if err == nil {
		w.rebaseOn(w.chunkedEntry(from, file))
	}
	if err != nil {
		return remote.Entry{}, err
	}
	if len(file.Chunks) > chunks.MaxCount {
		return remote.Entry{}, fmt.Errorf("%w: %s has over %d chunks", errors.ErrUnsupported, from.Ref, chunks.MaxCount)
	}
	return w.writeChunked(ctx, storedChunks{w, from.Ref, file})
}

func (c storedChunks) layout() []chunks.Chunk {
	return append([]chunks.Chunk(nil), c.file.Chunks...)
}

func (c storedChunks) sum(ctx context.Context, i int, _ chunks.Chunk) (string, error) {
	return c.chunkTag(ctx, c.from, c.file, c.file.Chunks[i])
}

func (c storedChunks) send(ctx context.Context, i int, chunk chunks.Chunk, guard rest.Guard) error {
	source := c.from.With(c.file.Chunks[i].ID)
	if ok, err := c.holds(ctx, source, chunk); err != nil {
		return err
	} else if !ok {
		if _, err := c.refreshManifest(ctx, c.from, c.file.version()); err != nil {
			return err
		}
		return fmt.Errorf("%w: the chunk %s %s", remote.ErrDamaged, source, notAsListed)
	}
	if err := guard.Still(ctx); err != nil {
		return err
	}
	return c.api.Copy(ctx, source, c.at.With(chunk.ID), chunk.MD5, chunk.Size, guard)
}

// confirm has nothing to add: each chunk is checked against the manifest.
func (c storedChunks) confirm(context.Context) error { return nil }

package duracloud

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// maxRelayouts bounds how often one read follows chunks to new IDs.
const maxRelayouts = 4

func (s *store) Read(ctx context.Context, file remote.Entry, offset, length int64) (io.ReadCloser, error) {
	at, err := s.resolve(ctx, file.Path)
	if err != nil {
		return nil, changedIfGone(err)
	}
	if !isChunked(&file) {
		return s.api.Read(ctx, at.Ref, file.Version, file.Size, offset, length)
	}
	manifest, err := s.manifestFor(ctx, at.Ref, file.Version)
	if err != nil {
		return nil, err
	}
	if offset < 0 || length <= 0 || length > manifest.Size-offset {
		return nil, fmt.Errorf("%d bytes at offset %d are no part of %s", length, offset, at.Ref)
	}
	r := &chunkReader{store: s, ctx: ctx, ref: at.Ref, file: manifest, next: offset, end: offset + length}
	if err := r.open(); err != nil {
		return nil, err
	}
	return r, nil
}

// chunkReader reads a range of a chunked file, one chunk after another.
type chunkReader struct {
	*store
	ctx       context.Context
	ref       rest.Ref
	file      *chunkedFile
	next, end int64
	relayouts int
	err       error

	chunk chunks.Chunk
	// body is nil between chunks, and sum unless all of the chunk is read.
	body io.ReadCloser
	sum  hash.Hash
}

func (r *chunkReader) Read(p []byte) (n int, err error) {
	for n == 0 && r.err == nil && len(p) > 0 {
		switch {
		case r.next == r.end:
			r.err = io.EOF
		case r.body == nil:
			r.err = r.open()
		default:
			n, r.err = r.readChunk(p)
		}
	}
	if n > 0 {
		return n, nil
	}
	return 0, r.err
}

func (r *chunkReader) readChunk(p []byte) (int, error) {
	n, err := r.body.Read(p)
	r.next += int64(n)
	if r.sum != nil {
		r.sum.Write(p[:n])
	}
	if err == nil && r.next < min(r.end, r.chunk.Offset+r.chunk.Size) {
		return n, nil
	}
	r.drop()
	if err != nil && !errors.Is(err, io.EOF) {
		return n, r.diagnose(err)
	}
	if r.sum != nil && hex.EncodeToString(r.sum.Sum(nil)) != r.chunk.MD5 {
		return 0, r.damaged("does not match its MD5")
	}
	return n, nil
}

func (r *chunkReader) open() error {
	for {
		r.chunk = r.file.At(r.next)
		length := min(r.end, r.chunk.Offset+r.chunk.Size) - r.next
		tag, err := r.chunkTag(r.ctx, r.ref, r.file, r.chunk)
		if err == nil {
			r.body, err = r.api.Read(r.ctx, r.ref.With(r.chunk.ID), tag, r.chunk.Size, r.next-r.chunk.Offset, length)
		}
		if err == nil {
			if r.sum = nil; length == r.chunk.Size && r.chunk.MD5 != "" {
				r.sum = md5.New()
			}
			return nil
		}
		if err := r.diagnose(err); err != nil {
			return err
		}
	}
}

// chunkTag is the ETag that a chunk must have.
func (s *store) chunkTag(ctx context.Context, ref rest.Ref, file *chunkedFile, chunk chunks.Chunk) (string, error) {
	if chunk.MD5 != "" {
		return chunk.MD5, nil
	}
	tag, seen := file.seenTags.Load(chunk.ID)
	if !seen {
		item, err := s.api.Head(ctx, ref.With(chunk.ID))
		if err != nil {
			return "", changedIfGone(err)
		}
		tag, _ = file.seenTags.LoadOrStore(chunk.ID, item.ETag)
	}
	return tag.(string), nil
}

// diagnose asks the manifest why a chunk is not as expected. It returns nil if
// the same content now lies in other chunks.
func (r *chunkReader) diagnose(failure error) error {
	if !errors.Is(failure, remote.ErrChanged) {
		return failure
	}
	file, err := r.refreshManifest(r.ctx, r.ref, r.file.version())
	if err != nil {
		return err
	}
	if r.relayouts++; file.item.ETag == r.file.item.ETag || file.Size != r.file.Size || r.relayouts > maxRelayouts {
		return r.damaged(notAsListed)
	}
	r.file = file
	return nil
}

func (r *chunkReader) damaged(how string) error {
	chunk := r.ref.With(r.chunk.ID)
	r.warnOnce(chunk, "a chunk "+how)
	return fmt.Errorf("%w: the chunk %s %s", remote.ErrDamaged, chunk, how)
}

func (r *chunkReader) drop() {
	if r.body != nil {
		_ = r.body.Close()
		r.body = nil
	}
}

func (r *chunkReader) Close() error {
	r.drop()
	r.err = io.ErrClosedPipe
	return nil
}

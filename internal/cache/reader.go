package cache

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/durafs/durafs/remote"
)

var errReaderClosed = errors.New("the file is closed")

// Reader reads one version of a file. It is safe for concurrent use. Once the
// file has failed its digest, all its reads fail with [remote.ErrDamaged].
type Reader struct {
	file        *file
	speculative bool

	// The rest is guarded by file.mu.
	cursors   []*cursor
	streaming bool
	closed    bool
}

// Open does no I/O. The Reader must be closed.
func (c *Cache) Open(entry remote.Entry) *Reader {
	return &Reader{file: c.acquire(entry)}
}

// Follow makes r fetch from entry, which has the same content under a new
// identity. Unlike a new Reader, r still verifies all that it has given out.
// It does no I/O.
func (r *Reader) Follow(entry remote.Entry) {
	if entry.Size == r.file.size {
		r.file.entry.Store(&entry)
	}
}

// Close cancels the requests that no other reader needs.
func (r *Reader) Close() {
	f := r.file
	f.mu.Lock()
	if r.closed {
		f.mu.Unlock()
		return
	}
	r.closed = true
	r.setStreaming(false)
	r.learn()
	f.disown(r)
	f.mu.Unlock()
	f.cache.release(f)
}

// ReadAt fills p, or what the file has left of it; the end is no error.
func (r *Reader) ReadAt(ctx context.Context, p []byte, offset int64) (int, error) {
	f := r.file
	switch entry := f.entry.Load(); {
	case offset < 0:
		return 0, fmt.Errorf("reading %q at offset %d", entry.Path, offset)
	case entry.Size == 0:
		return 0, checkEmpty(*entry)
	case f.size == 0:
		return 0, checkSize(*entry)
	}
	offset = min(offset, f.size)
	p = p[:min(int64(len(p)), f.size-offset)]
	f.load()
	err := r.read(ctx, p, offset)

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.damage != nil {
		return 0, f.damage
	}
	if err != nil {
		return 0, err
	}
	if f.spilled {
		f.cache.spill.markRead(f, int(offset/f.block), f.count(offset+int64(len(p))))
	}
	return len(p), nil
}

func (r *Reader) read(ctx context.Context, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	f := r.file
	d, completes, err := r.begin(ctx, offset, offset+int64(len(p)))
	if err != nil {
		return err
	}
	for len(p) > 0 {
		n, err := r.readSome(ctx, p, offset, d)
		if err != nil {
			return err
		}
		p, offset = p[n:], offset+int64(n)
	}
	if !completes {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.verify(ctx, r)
}

// begin starts the requests for a read and for what is likely to follow it.
func (r *Reader) begin(ctx context.Context, from, to int64) (d demand, completes bool, err error) {
	f := r.file
	first, end := int(from/f.block), f.count(to)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.keepPace(ctx, first); err != nil {
		return d, false, err
	}
	if r.closed {
		return d, false, errReaderClosed
	}
	if f.ctx.Err() != nil {
		return d, false, errClosed
	}
	return r.readAhead(from, to), f.touch(first, end), nil
}

// readSome reads whole blocks straight into p, or else part of one block.
func (r *Reader) readSome(ctx context.Context, p []byte, offset int64, d demand) (int, error) {
	f := r.file
	first, end := int(offset/f.block), int((offset+int64(len(p)))/f.block)
	if offset+int64(len(p)) == f.size {
		end = f.blocks
	}
	if offset == f.offset(first) && end > first {
		return int(f.length(first, end)), r.readBlocks(ctx, p, first, end, d)
	}
	block, giveBack := borrow(f.length(first, first+1))
	defer giveBack()
	if err := r.readBlocks(ctx, block, first, first+1, d); err != nil {
		return 0, err
	}
	return copy(p, block[offset-f.offset(first):]), nil
}

func (r *Reader) readBlocks(ctx context.Context, data []byte, first, end int, d demand) error {
	f := r.file
	for {
		next := f.readLocal(data, first, end)
		if next == end {
			return nil
		}
		data, first = data[f.length(first, next):], next
		f.mu.Lock()
		err := f.await(ctx, first, end, d)
		f.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

// Copy writes all of entry to w. After an error, what w has got is not to be used.
func (c *Cache) Copy(ctx context.Context, entry remote.Entry, w io.Writer) error {
	r := c.Open(entry)
	defer r.Close()
	return r.readAll(ctx, func(data []byte) error {
		_, err := w.Write(data)
		return err
	})
}

func (r *Reader) readAll(ctx context.Context, take func([]byte) error) error {
	r.cursors = []*cursor{{run: aheadBudget}}
	buffer, giveBack := borrow(max(min(r.file.size, maxBlock), 1))
	defer giveBack()
	for offset := int64(0); ; {
		n, err := r.ReadAt(ctx, buffer, offset)
		if err == nil {
			err = ctx.Err()
		}
		if err != nil || n == 0 {
			return err
		}
		if err := take(buffer[:n]); err != nil {
			return err
		}
		offset += int64(n)
	}
}

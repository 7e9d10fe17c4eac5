package vfs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/durafs/durafs/internal/cache"
	"github.com/durafs/durafs/remote"
)

const (
	// relocations is how often one read follows a file to a new identity.
	relocations = 3
	// preserveLimit is the largest file that is fetched for its readers before
	// it is deleted or replaced.
	preserveLimit = 256 << 20
)

// Read fills p, or what the file has left of it.
func (h *Handle) Read(ctx context.Context, p []byte, offset int64) (int, error) {
	fs, n := h.fs, h.node
	for tries := 0; ; {
		d, cloned, reader, entry := h.content()
		var count int
		var err error
		switch {
		case cloned:
			if err = fs.holding(ctx, n, func() error { return fs.materialise(ctx, d) }); err == nil {
				continue
			}
		case d != nil:
			count, err = d.file.ReadAt(p, offset)
			if errors.Is(err, os.ErrClosed) && h.outlived(d) {
				continue
			}
		case reader != nil:
			count, err = reader.ReadAt(ctx, p, offset)
			if errors.Is(err, remote.ErrChanged) && tries < relocations {
				if tries++; fs.holding(ctx, n, func() error { return fs.follow(n, entry) }) == nil {
					continue
				}
			}
			err = fs.readFailed(n, err)
		}
		if errors.Is(err, io.EOF) && d != nil {
			err = nil
		}
		return count, err
	}
}

// content returns the draft to read, or else a reader of entry.
func (h *Handle) content() (d *draft, cloned bool, reader *cache.Reader, entry *remote.Entry) {
	fs, n := h.fs, h.node
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n.draft != nil {
		return n.draft, n.draft.source != nil, nil, nil
	}
	if n.stored == nil {
		return nil, false, nil, nil
	}
	if !h.hasRead {
		h.hasRead = true
		fs.fetchAhead(n)
	}
	return nil, false, h.reader(), n.stored
}

// reader runs under mu.
func (h *Handle) reader() *cache.Reader {
	stored := h.node.stored
	switch {
	case len(h.readers) == 0 || !h.node.is(&h.source):
		h.readers = append(h.readers, h.fs.cache.Open(*stored))
	case h.rendition == nil && (stored.Path != h.source.Path || stored.ID != h.source.ID || stored.Version != h.source.Version):
		// A new reader would see only the rest of the file, and never verify it.
		h.readers[len(h.readers)-1].Follow(*stored)
	}
	h.source = *stored
	return h.readers[len(h.readers)-1]
}

func (h *Handle) outlived(d *draft) bool {
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	return h.node.draft != d
}

// follow finds the content of a held node again, after reading entry has
// failed: a rename or a change of properties may give it a new identity.
func (fs *FS) follow(n *node, entry *remote.Entry) error {
	var renewed, gone bool
	fs.locked(func() { renewed, gone = n.draft != nil || n.stored != entry, n.fate != attached })
	switch {
	case renewed:
		return fs.relocate(n, false)
	case gone:
		return remote.ErrChanged
	}
	return fs.relocate(n, true)
}

// readFailed has the next open start afresh, with none of the kernel's pages.
func (fs *FS) readFailed(n *node, err error) error {
	if errors.Is(err, remote.ErrChanged) || errors.Is(err, remote.ErrDamaged) {
		fs.locked(func() {
			n.trusted = false
			fs.doubt(n)
		})
	}
	if errors.Is(err, remote.ErrNotFound) {
		return fmt.Errorf("%w: it is gone", remote.ErrChanged)
	}
	return err
}

// preserve fetches a held file that is about to be deleted or replaced, so that
// programs that have it open can go on reading.
func (fs *FS) preserve(ctx context.Context, n *node) {
	var file *remote.Entry
	fs.locked(func() {
		if n.draft == nil && n.stored != nil && len(n.handles) > 0 {
			file = n.stored
			for _, h := range n.handles {
				h.reader()
			}
		}
	})
	if file != nil && file.Size <= min(preserveLimit, fs.options.CacheSize/2) && !fs.offline() && !fs.cache.Holds(*file) {
		_ = fs.cache.Copy(ctx, *file, io.Discard) // If it fails, so do their reads.
	}
}

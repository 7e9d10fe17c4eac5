package model

import (
	"errors"
	"io"
	"os"
	"slices"
	"syscall"

	"pgregory.net/rapid"

	"github.com/durafs/durafs/integration/internal/rig"
)

// handle is a file that is open in the plain folder and in the mount.
type handle struct{ plain, mounted *os.File }

func (w *world) Open(t *rapid.T) {
	name := w.entry(t, "name")
	flag := rapid.SampledFrom([]int{os.O_RDWR | os.O_CREATE, os.O_RDWR | os.O_CREATE | os.O_TRUNC, os.O_RDONLY}).Draw(t, "flag")
	if info, err := os.Stat(w.plain + name); err == nil && info.IsDir() {
		return
	}
	plain, wantErr := os.OpenFile(w.plain+name, flag, 0o644)
	mounted, err := os.OpenFile(w.site.Dir+name, flag, 0o644)
	if plain != nil || mounted != nil {
		w.handles = append(w.handles, handle{plain, mounted})
	}
	agree(t, nil, err, nil, wantErr)
}

func (w *world) pickHandle(t *rapid.T) int {
	if len(w.handles) == 0 {
		t.Skip("no file is open")
	}
	return rapid.IntRange(0, len(w.handles)-1).Draw(t, "handle")
}

// onHandle is both for an open file.
func (w *world) onHandle(t *rapid.T, index int, do func(*os.File) (any, error)) {
	h := w.handles[index]
	unlinked := isUnlinked(h.plain)
	want, wantErr := do(h.plain)
	got, err := do(h.mounted)
	// The bytes of a deleted item cannot be had unless they were cached.
	if unlinked && errors.Is(err, syscall.ESTALE) {
		w.handles = slices.DeleteFunc(w.handles, func(other handle) bool {
			gone := other == h || isUnlinked(other.plain)
			if gone {
				_, _ = other.plain.Close(), other.mounted.Close()
			}
			return gone
		})
		return
	}
	agree(t, got, err, want, wantErr)
}

func isUnlinked(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Sys().(*syscall.Stat_t).Nlink == 0
}

func (w *world) WriteAt(t *rapid.T) {
	index, data, offset := w.pickHandle(t), content(t), sizes.Draw(t, "offset")
	w.onHandle(t, index, func(file *os.File) (any, error) { return file.WriteAt(data, int64(offset)) })
}

func (w *world) ReadAt(t *rapid.T) {
	index, length, offset := w.pickHandle(t), sizes.Draw(t, "length"), sizes.Draw(t, "offset")
	w.onHandle(t, index, func(file *os.File) (any, error) {
		data, err := io.ReadAll(io.NewSectionReader(file, int64(offset), int64(length)))
		return digest(data), err
	})
}

func (w *world) Resize(t *rapid.T) {
	index, size := w.pickHandle(t), int64(sizes.Draw(t, "size"))
	if info, err := w.handles[index].plain.Stat(); err == nil && info.Size() == size {
		size++
	}
	w.onHandle(t, index, func(file *os.File) (any, error) { return nil, file.Truncate(size) })
}

func (w *world) Fsync(t *rapid.T) {
	h := w.handles[w.pickHandle(t)]
	if err := h.mounted.Sync(); !isUnlinked(h.plain) {
		rig.Must(w.t, err)
	}
}

func (w *world) Close(t *rapid.T) { w.close(t, w.pickHandle(t)) }

func (w *world) close(t *rapid.T, index int) {
	h := w.handles[index]
	w.handles = slices.Delete(w.handles, index, index+1)
	agree(t, nil, h.mounted.Close(), nil, h.plain.Close())
}

func (w *world) closeAll(t *rapid.T) {
	for len(w.handles) > 0 {
		w.close(t, 0)
	}
}

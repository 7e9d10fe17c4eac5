package model

import (
	"errors"
	"io"
	"os"
	"syscall"
	"time"

	"pgregory.net/rapid"

	"github.com/durafs/durafs/integration/internal/rig"
)

// sizes lie around a page and a block of the cache.
var sizes = rapid.SampledFrom([]int{5, 0, 1, 100, 4096, 5000, 70_000, 1<<20 + 1})

func content(t *rapid.T) []byte {
	return rig.Bytes(rapid.Uint64Range(0, 3).Draw(t, "seed"), sizes.Draw(t, "size"))
}

func (w *world) Create(t *rapid.T) {
	name, data := w.place(t, "name"), content(t)
	w.change(t, func(root string) error { return os.WriteFile(root+name, data, 0o644) })
}

func (w *world) Write(t *rapid.T) {
	name, data := w.entry(t, "name"), content(t)
	flag := rapid.SampledFrom([]int{os.O_TRUNC, os.O_APPEND, 0, os.O_CREATE | os.O_EXCL}).Draw(t, "flag")
	w.change(t, func(root string) error {
		file, err := os.OpenFile(root+name, os.O_WRONLY|flag, 0o600)
		if err != nil {
			return err
		}
		return errors.Join(rig.Second(file.Write(data)), file.Close())
	})
}

func (w *world) Truncate(t *rapid.T) {
	name, size := w.entry(t, "name"), int64(sizes.Draw(t, "size"))
	// Filesystems differ on whether the same size counts as a change.
	if info, err := os.Stat(w.plain + name); err == nil && info.Size() == size {
		size++
	}
	w.change(t, func(root string) error { return os.Truncate(root+name, size) })
}

// Copy uses copy_file_range, as cp does.
func (w *world) Copy(t *rapid.T) {
	from, to := w.entry(t, "from"), w.place(t, "to")
	w.change(t, func(root string) error {
		source, err := os.Open(root + from)
		if err != nil {
			return err
		}
		defer source.Close()
		target, err := os.Create(root + to)
		if err != nil {
			return err
		}
		return errors.Join(rig.Second(io.Copy(target, source)), target.Close())
	})
}

func (w *world) Rename(t *rapid.T) {
	from, to := w.entry(t, "from"), w.place(t, "to")
	w.change(t, func(root string) error { return syscall.Rename(root+from, root+to) })
}

func (w *world) RenameOver(t *rapid.T) {
	from, to := w.entry(t, "from"), w.entry(t, "to")
	w.change(t, func(root string) error { return syscall.Rename(root+from, root+to) })
}

func (w *world) Unlink(t *rapid.T) {
	name := w.entry(t, "name")
	w.change(t, func(root string) error { return syscall.Unlink(root + name) })
}

func (w *world) Mkdir(t *rapid.T) {
	name := w.place(t, "name")
	w.change(t, func(root string) error { return os.Mkdir(root+name, 0o755) })
}

func (w *world) Rmdir(t *rapid.T) {
	name := w.entry(t, "name")
	w.change(t, func(root string) error { return syscall.Rmdir(root + name) })
}

func (w *world) Symlink(t *rapid.T) {
	name, target := w.place(t, "name"), names.Draw(t, "target")
	w.change(t, func(root string) error { return os.Symlink(target, root+name) })
}

func (w *world) Chmod(t *rapid.T) {
	name, mode := w.entry(t, "name"), rapid.SampledFrom([]os.FileMode{0o755, 0o700, 0o770}).Draw(t, "mode")
	w.change(t, func(root string) error { return os.Chmod(root+name, mode) })
}

func (w *world) Touch(t *rapid.T) {
	name := w.entry(t, "name")
	at := time.Unix(0, rapid.SampledFrom([]int64{1e18 + 1, 0, -1e9}).Draw(t, "time"))
	w.change(t, func(root string) error { return os.Chtimes(root+name, at, at) })
}

func (w *world) Xattr(t *rapid.T) {
	name := w.entry(t, "name")
	if info, err := os.Stat(w.plain + name); err == nil && info.IsDir() {
		return // DuraCloud has no folders to describe.
	}
	key := rapid.SampledFrom([]string{"user.x", "user.Y"}).Draw(t, "key")
	value := rapid.SampledFrom([]string{"1", "é ", "", "remove"}).Draw(t, "value")
	w.change(t, func(root string) error {
		if value == "remove" {
			return rig.RemoveXattr(root+name, key)
		}
		return rig.SetXattr(root+name, key, value)
	})
}

func (w *world) Look(t *rapid.T) {
	name := w.entry(t, "name")
	w.both(t, func(root string) (any, error) { return w.describe(root + name) })
}

func (w *world) Read(t *rapid.T) {
	name := w.entry(t, "name")
	w.both(t, func(root string) (any, error) {
		data, err := os.ReadFile(root + name)
		return digest(data), err
	})
}

func (w *world) List(t *rapid.T) {
	_, folders := w.existing()
	name := "/" + rapid.SampledFrom(folders).Draw(t, "name")
	w.both(t, func(root string) (any, error) { return rig.Names(w.t, root+name), nil })
}

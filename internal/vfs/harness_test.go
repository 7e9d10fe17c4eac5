package vfs

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

// harness uses an FS by path as the kernel does, for what a real mount cannot
// be made to do on cue.
type harness struct {
	*FS
	t     *testing.T
	space durastoretest.Space
	// down makes the server fail, and the Store know it at once.
	down     atomic.Bool
	requests atomic.Int64
	config   remote.Config
	settings Options
}

// brittle is a Store whose outages need no timeout to run out.
type brittle struct {
	remote.Store
	remote.Copier
	remote.FolderImplier
	down *atomic.Bool
}

func (b brittle) Link() remote.Link {
	link := b.Store.Link()
	if b.down.Load() {
		link.Fault = remote.ErrUnavailable
	}
	return link
}

func (b brittle) Put(ctx context.Context, to remote.Target, content remote.Content) (remote.Entry, error) {
	if b.down.Load() {
		return remote.Entry{}, remote.ErrUnavailable
	}
	return b.Store.Put(ctx, to, content)
}

func newHarness(t *testing.T, options Options) *harness {
	h := &harness{t: t, settings: options}
	server := durastoretest.Start(t, durastoretest.Options{Wrap: func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			h.requests.Add(1)
			next.ServeHTTP(w, r)
		})
	}})
	h.space = server.Space("maps")
	logger := slog.New(slog.DiscardHandler)
	h.config = remote.Config{URL: server.URL + "/maps", User: durastoretest.Admin, Password: durastoretest.Password, Logger: logger}
	h.settings.CacheDir, h.settings.StateDir, h.settings.Logger, h.settings.MetadataTTL = t.TempDir(), t.TempDir(), logger, time.Hour
	h.open()
	t.Cleanup(func() {
		h.down.Store(false)
		if h.FS != nil {
			_ = h.close()
		}
	})
	return h
}

func (h *harness) open() {
	store, err := duracloud.New(h.config, duracloud.Options{})
	h.must(err)
	h.FS, err = Open(h.t.Context(), brittle{store, store.(remote.Copier), store.(remote.FolderImplier), &h.down}, h.settings)
	h.must(err)
}

func (h *harness) close() error {
	defer func() { h.FS = nil }()
	return errors.Join(h.Close(context.Background()), h.store.Close())
}

func (h *harness) must(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

// at runs do on the node of path, and again if that went stale in between.
func (h *harness) at(path string, do func(id uint64) error) error {
	for {
		id, err := uint64(1), error(nil)
		for _, name := range treepath.Names(path) {
			var attr Attr
			if attr, err = h.Lookup(h.t.Context(), id, name); err != nil {
				break
			}
			id = attr.Node
		}
		if err == nil {
			err = do(id)
		}
		if err != syscall.ESTALE { //nolint:errorlint // A wrapped one is a conflict.
			return err
		}
	}
}

func (h *harness) in(path string, do func(folder uint64, name string) error) error {
	folder, name := treepath.Split(path)
	return h.at(folder, func(id uint64) error { return do(id, name) })
}

func (h *harness) write(path, text string, flags int) (err error) {
	ctx := h.t.Context()
	var file *Handle
	err = h.at(path, func(id uint64) (err error) {
		file, err = h.Open(ctx, id, syscall.O_WRONLY|flags)
		return err
	})
	if errors.Is(err, syscall.ENOENT) {
		err = h.in(path, func(folder uint64, name string) (err error) {
			file, _, err = h.Create(ctx, folder, name, 0o644, Owner{uint32(os.Geteuid()), uint32(os.Getegid())})
			return err
		})
	}
	if err != nil {
		return err
	}
	defer file.Release()
	attr, err := h.GetAttr(ctx, file.node.id, true)
	if err == nil && text != "" {
		err = file.Write(ctx, []byte(text), attr.Size, WriteOptions{})
	}
	return errors.Join(err, file.Flush(ctx))
}

func (h *harness) read(path string) (text string, err error) {
	err = h.at(path, func(id uint64) error {
		file, err := h.Open(h.t.Context(), id, syscall.O_RDONLY)
		if err != nil {
			return err
		}
		defer file.Release()
		buffer := make([]byte, 1<<14)
		n, err := file.Read(h.t.Context(), buffer, 0)
		text = string(buffer[:n])
		return err
	})
	return text, err
}

func (h *harness) names(path string) (names []string, err error) {
	err = h.at(path, func(id uint64) error {
		reader, err := h.OpenDir(id)
		if err != nil {
			return err
		}
		defer reader.Close()
		names = nil
		for before := -1; before < len(names) && err == nil; {
			before = len(names)
			err = reader.Read(h.t.Context(), uint64(before), func(entry DirEntry) bool {
				if len(names) == before+500 {
					return false
				}
				names = append(names, entry.Name)
				return true
			})
		}
		return err
	})
	return slices.Sorted(slices.Values(names[min(2, len(names)):])), err
}

func (h *harness) mkdir(path string) error {
	return h.in(path, func(folder uint64, name string) error {
		_, err := h.Mkdir(h.t.Context(), folder, name, 0o755, Owner{})
		return err
	})
}

func (h *harness) unlink(path string) error {
	return h.in(path, func(folder uint64, name string) error { return h.Unlink(h.t.Context(), folder, name) })
}

func (h *harness) rename(from, to string) error {
	return h.in(from, func(oldFolder uint64, oldName string) error {
		return h.in(to, func(newFolder uint64, newName string) error {
			return h.Rename(h.t.Context(), oldFolder, oldName, newFolder, newName, false)
		})
	})
}

// stored returns what the server holds, but for markers.
func (h *harness) stored() map[string]string {
	files := map[string]string{}
	for _, id := range h.space.IDs() {
		if _, name := treepath.Split(id); name != "" && !strings.HasPrefix(name, ".durafs") {
			files[id] = string(h.space.Get(id).Data)
		}
	}
	return files
}

func (h *harness) wantEmptyJournal() {
	h.t.Helper()
	if left, _ := filepath.Glob(filepath.Join(h.settings.StateDir, "journal", "*")); len(left) > 0 {
		h.t.Errorf("the journal still holds %q", left)
	}
}

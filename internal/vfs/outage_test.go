package vfs

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/remote"
	"github.com/google/go-cmp/cmp"
)

// failOnce has the outage hit all that is queued.
func (h *harness) failOnce() {
	h.t.Helper()
	if err := h.outbox.Wait(h.t.Context(), "", 0); !errors.Is(err, remote.ErrUnavailable) {
		h.t.Fatalf("waiting in an outage gave %v", err)
	}
}

func (h *harness) wantFile(path, want string) {
	h.t.Helper()
	if got, err := h.read(path); err != nil || got != want {
		h.t.Errorf("%s reads %q, %v; want %q", path, got, err, want)
	}
}

func TestSavingByRenameIsQueuedInAnOutage(t *testing.T) {
	for name, remount := range map[string]bool{"in one mount": false, "across a remount": true} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, Options{WriteBack: true})
			h.space.Put(durastoretest.Item{ID: "notes", Data: []byte("old")})
			_, err := h.names("")
			h.must(err)
			h.wantFile("notes", "old")

			h.down.Store(true)
			h.must(h.write("notes.tmp", "new", 0))
			h.failOnce()
			h.must(h.rename("notes.tmp", "notes"))
			if remount {
				h.drained = drain{time.Now().Add(time.Hour), remote.ErrUnavailable}
				if err := h.close(); !errors.As(err, new(Leftover)) {
					t.Fatalf("closing in an outage gave %v", err)
				}
				h.open()
			}
			h.wantFile("notes", "new")
			if _, err := h.read("notes.tmp"); !errors.Is(err, syscall.ENOENT) {
				t.Errorf("the old name gives %v", err)
			}

			h.down.Store(false)
			h.must(h.close())
			if diff := cmp.Diff(map[string]string{"notes": "new"}, h.stored()); diff != "" {
				t.Error(diff)
			}
			h.wantEmptyJournal()
		})
	}
}

func TestAFailedRewriteShowsTheQueuedVersionAgain(t *testing.T) {
	h := newHarness(t, Options{WriteBack: true})
	h.down.Store(true)
	h.must(h.write("notes", "queued", 0))
	h.must(h.at("notes", func(id uint64) error {
		file, err := h.Open(t.Context(), id, syscall.O_WRONLY|syscall.O_TRUNC)
		h.must(err)
		defer file.Release()
		h.must(file.Write(t.Context(), []byte("half"), 0, WriteOptions{}))
		if file.Write(t.Context(), []byte("x"), -1, WriteOptions{}) == nil || file.Flush(t.Context()) == nil {
			t.Error("a file with a failed write was closed well")
		}
		return nil
	}))
	h.wantFile("notes", "queued")

	h.down.Store(false)
	if err := h.Sync(t.Context(), ""); err == nil || len(h.Status().Kept) != 1 {
		t.Errorf("sync gave %v, with %v kept", err, h.Status().Kept)
	}
	if got := h.stored()["notes"]; got != "queued" {
		t.Errorf("the server has %q", got)
	}
}

func TestEachCloseOfADuplicateReportsTheFailedUpload(t *testing.T) {
	h := newHarness(t, Options{})
	file, _, err := h.Create(t.Context(), h.root.id, "notes", 0o644, Owner{})
	h.must(err)
	defer file.Release()
	h.must(file.Write(t.Context(), []byte("text"), 0, WriteOptions{}))
	h.down.Store(true)
	for _, closer := range []string{"a child that exits", "the writer"} {
		if err := file.Flush(t.Context()); !errors.Is(err, remote.ErrUnavailable) {
			t.Errorf("%s was told %v", closer, err)
		}
	}
}

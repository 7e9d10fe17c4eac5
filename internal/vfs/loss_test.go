package vfs

import (
	"errors"
	"syscall"
	"testing"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/remote"
)

func (h *harness) openFile(path string, flags int) (file *Handle) {
	h.t.Helper()
	h.must(h.at(path, func(id uint64) (err error) {
		file, err = h.Open(h.t.Context(), id, flags)
		return err
	}))
	return file
}

func TestAnOpenCopyOutlivesItsSource(t *testing.T) {
	for name, lose := range map[string]func(*harness) error{
		"deleted":      func(h *harness) error { return h.unlink("d/source") },
		"overwritten":  func(h *harness) error { return h.write("d/source", "other", syscall.O_TRUNC) },
		"emptied":      func(h *harness) error { return h.write("d/source", "", syscall.O_TRUNC) },
		"renamed over": func(h *harness) error { return h.rename("other", "d/source") },
		"renamed":      func(h *harness) error { return h.rename("d/source", "other") },
		"carried off":  func(h *harness) error { return h.rename("d", "e") },
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, Options{})
			h.space.Put(durastoretest.Item{ID: "d/source", Data: []byte("master")}, durastoretest.Item{ID: "other", Data: []byte("other")})
			source := h.openFile("d/source", syscall.O_RDONLY)
			target, _, err := h.Create(t.Context(), h.root.id, "copy", 0o644, Owner{})
			h.must(err)
			defer target.Release()
			_, err = target.CopyFrom(t.Context(), source, 0, 0, 1<<20)
			source.Release()
			h.must(errors.Join(err, lose(h), target.Flush(t.Context())))
			if got := h.stored()["copy"]; got != "master" {
				t.Errorf("the copy holds %q", got)
			}
		})
	}
}

func TestACrashWouldNotEmptyAQueuedFileThatAShellHasJustOpened(t *testing.T) {
	h := newHarness(t, Options{WriteBack: true})
	h.down.Store(true)
	h.must(h.write("notes", "queued", 0))
	file := h.openFile("notes", syscall.O_WRONLY|syscall.O_TRUNC)
	defer file.Release()
	h.must(file.Flush(t.Context()))

	found, err := journal.Inspect(h.settings.StateDir)
	h.must(err)
	if r := found.Records; len(r) != 2 || r[0].State != journal.Queued || r[0].Size == 0 || r[1].State != journal.Kept {
		t.Errorf("the journal holds %+v", r)
	}
}

func TestAppendOnlyKeepsAFileThatIsOnItsWay(t *testing.T) {
	h := newHarness(t, Options{WriteBack: true, AppendOnly: true})
	h.must(h.write("notes", "text", 0))
	if err := h.unlink("notes"); !errors.Is(err, remote.ErrRefused) {
		t.Errorf("unlink gave %v", err)
	}
	h.wantFile("notes", "text")
}

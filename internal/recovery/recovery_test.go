package recovery

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/remote"
)

var (
	helloDigest = remote.Digests{{Algorithm: remote.MD5, Hex: "5d41402abc4b2a76b9719d911017c592"}}
	modified    = time.Unix(1_000_000_000, 5)
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// keep returns a kept file whose record says "hello", and a folder to export to.
func keep(t *testing.T, path, content string) (Change, *os.Root) {
	t.Helper()
	stateDir := t.TempDir()
	j, _, err := journal.Open(stateDir, "https://lib.example.org")
	must(t, err)
	defer j.Close()
	must(t, os.WriteFile(j.BytesPath("a1"), []byte(content), 0o600))
	must(t, j.Save(journal.Record{
		ID: "a1", Operation: journal.Put, State: journal.Kept, Path: path, Size: 5, Digests: helloDigest,
		Attributes: remote.Attributes{Modified: modified, Mode: remote.Optional{Value: 0o4400, Set: true}},
	}))
	changes, err := List(stateDir)
	must(t, err)
	dir, err := os.OpenRoot(t.TempDir())
	must(t, err)
	t.Cleanup(func() { dir.Close() })
	return changes[0], dir
}

func TestQueuedChangesAreListedOnlyWithoutAMount(t *testing.T) {
	stateDir := t.TempDir()
	j, _, err := journal.Open(stateDir, "https://lib.example.org")
	must(t, err)
	must(t, j.Save(journal.Record{ID: "a1", Operation: journal.Mkdir, State: journal.Queued, Path: "maps"}))
	if changes, err := List(stateDir); len(changes) != 0 || err != nil {
		t.Errorf("while mounted: %v, %v", changes, err)
	}
	must(t, j.Close())
	changes, err := List(stateDir)
	if len(changes) != 1 || err != nil || changes[0].Kept() || changes[0].URL != "https://lib.example.org" {
		t.Fatalf("afterwards: %v, %v", changes, err)
	}
	if changes[0].CopyTo(t.Context(), new(bytes.Buffer)) == nil {
		t.Error("a mkdir was exported")
	}
}

func TestExportKeepsBytesAndTimeAndOverwritesNothing(t *testing.T) {
	change, dir := keep(t, "maps/a.tif", "hello")
	must(t, change.Export(t.Context(), dir, change.FreeName(dir, change.Path)))
	info, err := dir.Stat("maps/a.tif")
	must(t, err)
	if !info.ModTime().Equal(modified) || info.Mode() != 0o600 {
		t.Errorf("exported with %v, %v", info.ModTime(), info.Mode())
	}
	if err := change.Export(t.Context(), dir, change.Path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second export: %v", err)
	}
	if data, _ := dir.ReadFile("maps/a.tif"); string(data) != "hello" {
		t.Errorf("exported %q", data)
	}
	if name := change.FreeName(dir, change.Path); name != "maps/a.tif.a1" {
		t.Errorf("the next free name is %q", name)
	}
}

func TestADamagedFileIsExportedAndReported(t *testing.T) {
	change, dir := keep(t, "a.tif", "hellO")
	err := change.Export(t.Context(), dir, "a.tif")
	if data, _ := dir.ReadFile("a.tif"); string(data) != "hellO" || !errors.Is(err, remote.ErrDamaged) {
		t.Errorf("got %q, %v", data, err)
	}
}

func TestMissingBytesLeaveNoEmptyExport(t *testing.T) {
	change, dir := keep(t, "a.tif", "hello")
	must(t, os.Remove(journal.BytesPath(change.StateDir, change.ID)))
	err := change.Export(t.Context(), dir, "a.tif")
	if _, left := dir.Stat("a.tif"); err == nil || left == nil {
		t.Errorf("got %v, and a file that gives %v", err, left)
	}
}

func TestAPathCannotLeaveTheFolder(t *testing.T) {
	for _, path := range []string{"../out", filepath.Join(t.TempDir(), "out"), ""} {
		change, dir := keep(t, path, "hello")
		if name := change.FreeName(dir, path); name != "a1" {
			t.Errorf("%q is exported as %q", path, name)
		}
	}
}

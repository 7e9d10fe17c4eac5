package cache

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
)

func overwrite(t *testing.T, path string, offset int64) {
	t.Helper()
	handle, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	defer handle.Close()
	_, err = handle.WriteAt([]byte("wrong"), offset)
	must(t, err)
}

func TestHarmedBlocksAreFetchedAgain(t *testing.T) {
	const size = mib + 10
	harms := map[string]func(r *rig, path string){
		"block":     func(_ *rig, path string) { overwrite(t, path, mib/2) },
		"row":       func(_ *rig, path string) { overwrite(t, path, size+rowSize-1) },
		"checksum":  func(_ *rig, path string) { overwrite(t, path, size+layoutOf(size).tableSize()-sealSize-rowSize) },
		"seal":      func(_ *rig, path string) { overwrite(t, path, size+layoutOf(size).tableSize()-8) },
		"usage":     func(r *rig, _ string) { overwrite(t, filepath.Join(r.folder.dir, usageFile), 0) },
		"shortened": func(_ *rig, path string) { must(t, os.Truncate(path, mib/2)) },
		"deleted":   func(_ *rig, path string) { must(t, os.Remove(path)) },
		"folder":    func(r *rig, _ string) { must(t, os.RemoveAll(r.options.Dir)) },
	}
	for name, harm := range harms {
		for _, whileOpen := range []bool{false, true} {
			t.Log(name, whileOpen)
			r := newRig(t, 64*mib)
			entry, data := r.add("f", size)
			r.want(entry, data)
			reader := r.reader(entry)
			if whileOpen {
				r.wantAt(reader, data, 0, 1)
			}
			harm(r, r.diskPath(entry))
			r.wantAt(reader, data, 0, size)
			reader.Close()
			r.want(entry, data)
			if r = r.remount(); !r.Verified(entry) {
				t.Error("the cache did not recover")
			}
		}
	}
}

func TestReadsGoOnWithoutADisk(t *testing.T) {
	r := newRig(t, 64*mib)
	must(t, errors.Join(os.RemoveAll(r.options.Dir), os.WriteFile(r.options.Dir, nil, 0o600)))
	entry, data := r.add("f", 10*mib)
	r.want(entry, data)
	if r.sent.Load() != entry.Size || r.spill.size != 0 {
		t.Errorf("fetched %d bytes, and %d stay in memory", r.sent.Load(), r.spill.size)
	}
	if _, err := New(r.fakeStore, r.options); !errors.Is(err, syscall.ENOTDIR) {
		t.Errorf("a file as the folder gave %v", err)
	}
}

func TestAFileLargerThanDiskAndMemoryIsFetchedOnce(t *testing.T) {
	r := newRig(t, 4*mib)
	entry, _ := r.add("f", spillSize+24*mib)
	must(t, r.Copy(t.Context(), entry, io.Discard))
	if r.sent.Load() != entry.Size || r.diskUse() > 4*mib {
		t.Errorf("fetched %d bytes of %d, %d on disk", r.sent.Load(), entry.Size, r.diskUse())
	}
}

func TestEvictionTakesTheOldestAndSparesPinnedAndOpen(t *testing.T) {
	r := newRig(t, 5*mib+512*kib)
	var entries []remote.Entry
	for i := range 5 {
		entry, data := r.add(fmt.Sprint(i), mib)
		r.want(entry, data)
		entries = append(entries, entry)
	}
	must(t, r.Pin(t.Context(), entries[0], nil))
	_, err := readInOrder(r.reader(entries[1]), 0, 1)
	must(t, err)
	for i, entry := range entries[1:] {
		must(t, os.Chtimes(r.diskPath(entry), time.Time{}, time.Unix(int64(i+1), 0)))
	}
	_, err = r.cat(entries[2])
	must(t, err)

	r.want(r.add("new", mib))
	for i, want := range []bool{true, true, true, false, true} {
		if r.Holds(entries[i]) != want {
			t.Errorf("file %d is held: %t", i, !want)
		}
	}
}

func TestMountsThatShareAFolderShareItsLimit(t *testing.T) {
	first := newRig(t, 4*mib)
	rigs := []*rig{first, startRig(t, first.fakeStore, first.options), startRig(t, first.fakeStore, first.options)}
	var group errgroup.Group
	var entries []remote.Entry
	for i := range 30 {
		entry, _ := first.add(fmt.Sprint(i), 1+i*20*kib)
		entries = append(entries, entry)
	}
	for _, r := range rigs {
		group.Go(func() (err error) {
			for _, entry := range entries {
				err = errors.Join(err, r.Copy(t.Context(), entry, io.Discard))
			}
			return err
		})
	}
	must(t, group.Wait())
	if used, _, _ := first.Usage(); first.diskUse() > 4*mib+128*kib || used > 4*mib || used < mib {
		t.Errorf("%d bytes on disk, %d counted", first.diskUse(), used)
	}
}

func TestALowerLimitShrinksTheCache(t *testing.T) {
	r := newRig(t, 64*mib)
	for i := range 4 {
		r.want(r.add(fmt.Sprint(i), mib))
	}
	r.options.Size = 2 * mib
	r = r.remount()
	eventually(t, "it shrinks", func() bool { return r.diskUse() <= 2*mib })
}

func TestPinsOutlastRemountsRenamesAndPressure(t *testing.T) {
	r := newRig(t, 4*mib)
	entry, data := r.add("f", 2*mib)
	var progress int64
	must(t, r.Pin(t.Context(), entry, func(bytes int64) { progress += bytes }))
	moved := entry
	moved.Path = "g"
	r.Rename(entry, moved)

	r = r.remount()
	r.want(r.add("pressure", 5*mib))
	second, _ := r.add("second", 2*mib)
	r.fail(remote.ErrUnavailable)
	if err := r.Pin(t.Context(), second, nil); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("a pin that does not fit gave %v", err)
	}
	r.want(moved, data)
	must(t, r.Pin(t.Context(), moved, nil))
	if _, pinned, _ := r.Usage(); pinned < entry.Size || progress != entry.Size || r.Holds(entry) {
		t.Errorf("%d bytes pinned, progress %d", pinned, progress)
	}

	r.heal()
	r.Unpin(moved)
	must(t, r.Pin(t.Context(), second, nil))
	r.Drop(second)
	if _, pinned, _ := r.Usage(); pinned != 0 || r.Holds(moved) || r.Holds(second) {
		t.Errorf("%d bytes stay pinned", pinned)
	}
}

func TestADamagedFileIsNotPinned(t *testing.T) {
	r := newRig(t, 4*mib)
	entry, _ := r.add("f", mib)
	r.flip(9)
	if wantDamage(t, r.Pin(t.Context(), entry, nil)); r.Pinned(entry) {
		t.Error("it is pinned")
	}
}

func TestOpenReadersFollowARenameAndOutliveADrop(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", mib)
	reader := r.reader(entry)
	r.wantAt(reader, data, 0, 10)
	moved := entry
	moved.Path = "g"
	r.fakeStore.files.Store("g", data)
	r.fakeStore.files.Delete("f")
	r.Rename(entry, moved)
	r.wantAt(reader, data, 0, mib)

	r.Drop(moved)
	r.fail(remote.ErrChanged)
	if r.wantAt(reader, data, 0, mib); r.Holds(moved) || r.sent.Load() != mib {
		t.Errorf("held: %t, fetched %d", r.Holds(moved), r.sent.Load())
	}
}

func TestAdopt(t *testing.T) {
	for _, c := range []struct {
		size           int
		wrong          bool
		held, verified bool
	}{
		{size: 0, held: true, verified: true},
		{size: 100, held: true, verified: true},
		{size: 100, wrong: true},
		{size: 2*mib + 1, held: true},
		{size: 6 * mib},
	} {
		r := newRig(t, 8*mib)
		entry, data := r.add("f", c.size)
		staged := filepath.Join(t.TempDir(), "staged")
		must(t, os.WriteFile(staged, data, 0o644))
		if c.wrong {
			overwrite(t, staged, 0)
		}
		r.Adopt(entry, staged)
		if _, err := os.Lstat(staged); err == nil || r.Holds(entry) != c.held || r.Verified(entry) != c.verified {
			t.Errorf("%+v: staged: %v, held: %t, verified: %t", c, err, r.Holds(entry), r.Verified(entry))
		}
		if r.want(entry, data); (r.requests.Load() == 0) != c.held {
			t.Errorf("%+v: %d requests", c, r.requests.Load())
		}
		must(t, filepath.Walk(r.options.Dir, func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().Perm()&0o077 != 0 {
				t.Errorf("%s has mode %v", path, info.Mode())
			}
			return err
		}))
	}
}

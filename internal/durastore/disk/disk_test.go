package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	bolt "go.etcd.io/bbolt"
)

var space = Space{"1", "maps"}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *Disk {
	t.Helper()
	d, err := Open(dir, true)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	must(t, d.MakeSpace(space, nil))
	return d
}

func plain(*Item) (Metadata, error) { return Metadata{}, nil }

func put(d *Disk, id, data string) error {
	upload, err := d.Receive(strings.NewReader(data))
	if err != nil {
		return err
	}
	defer upload.Discard()
	return d.Put(Write{Name{space, id}, upload, plain})
}

func get(d *Disk, id string) (string, error) {
	_, content, err := d.Read(Name{space, id})
	if err != nil {
		return "", err
	}
	defer content.Close()
	data, err := io.ReadAll(content)
	return string(data), err
}

func large(text string) string { return strings.Repeat(text, maxSmall/len(text)+1) }

func filesIn(t *testing.T, dir string) (files []string) {
	t.Helper()
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files = append(files, path)
		}
		return err
	}))
	return files
}

func wantItems(t *testing.T, d *Disk, want map[string]string) {
	t.Helper()
	ids, err := d.List(space, "", "", len(want)+1)
	must(t, err)
	if !slices.Equal(ids, slices.Sorted(maps.Keys(want))) {
		t.Fatalf("the IDs are %q, want %q", ids, slices.Sorted(maps.Keys(want)))
	}
	for id, data := range want {
		if got, err := get(d, id); err != nil || got != data {
			t.Fatalf("%q holds %.20q (%d bytes, %v), want %.20q", id, got, len(got), err, data)
		}
	}
}

func TestRandomChangesMatchAModelAndLeakNothing(t *testing.T) {
	ids := []string{"a", "A", "a/", "a/b", "../../format", "/", "\x00\xff", strings.Repeat("n", 1024)}
	random, dir := rand.New(rand.NewPCG(1, 1)), t.TempDir()
	d, model := open(t, dir), map[string]string{}
	for step := range 1000 {
		id, from := ids[random.IntN(len(ids))], ids[random.IntN(len(ids))]
		data, exists := model[from]
		var err error
		switch action := random.IntN(20); {
		case action < 7:
			model[id] = large(fmt.Sprint(step))[:[]int{0, 9, maxSmall, maxSmall + 1}[random.IntN(4)]]
			err, exists = put(d, id, model[id]), true
		case action < 14:
			if _, err = d.Copy(Name{space, from}, Name{space, id}, plain); exists {
				model[id] = data
			}
		case action < 19:
			err = d.Remove(Name{space, from})
			delete(model, from)
		default:
			must(t, d.Close())
			d, exists = open(t, dir), true
		}
		if exists && err != nil || !exists && !errors.Is(err, ErrNoItem) {
			t.Fatalf("step %d: %v", step, err)
		}
		wantItems(t, d, model)
	}

	must(t, d.RemoveSpace(space))
	must(t, d.MakeSpace(space, nil))
	if files := filesIn(t, dir); len(files) != 2 {
		t.Errorf("an empty store has the files %q", files)
	}
	must(t, d.view(func(tx *bolt.Tx) error {
		for _, bucket := range [][]byte{smallBucket, sharesBucket, garbageBucket} {
			if key, _ := tx.Bucket(bucket).Cursor().First(); key != nil {
				t.Errorf("an empty store has %x in %s", key, bucket)
			}
		}
		return nil
	}))
}

func TestCopyMovesNoBytes(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, put(d, "a", large("x")))
	_, err := d.Copy(Name{space, "a"}, Name{space, "b"}, plain)
	must(t, err)
	if files := filesIn(t, d.path(contentDir)); len(files) != 1 {
		t.Errorf("two copies have the files %q", files)
	}
}

func TestRemoveSpaceOfSeveralBatches(t *testing.T) {
	d := open(t, t.TempDir())
	writes := make([]Write, removalBatch+1)
	for i := range writes {
		writes[i] = Write{Name{space, fmt.Sprintf("%05d", i)}, &Upload{}, plain}
	}
	must(t, d.Put(writes...))
	must(t, d.RemoveSpace(space))
	if _, err := d.Item(writes[removalBatch].Name); !errors.Is(err, ErrNoSpace) {
		t.Errorf("the last item gives %v", err)
	}
}

func TestWaitingChangesShareOneCommit(t *testing.T) {
	d := open(t, t.TempDir())
	commits := func() (id int) {
		must(t, d.view(func(tx *bolt.Tx) error { id = tx.ID(); return nil }))
		return id
	}
	before, want := commits(), map[string]string{}

	d.turn <- struct{}{}
	var writers sync.WaitGroup
	for i := range 16 {
		id := fmt.Sprint(i)
		want[id] = large(id)
		writers.Go(func() {
			if err := put(d, id, large(id)); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Go(func() {
		if err := d.Remove(Name{space, "absent"}); !errors.Is(err, ErrNoItem) {
			t.Errorf("a refused change gave %v", err)
		}
	})
	for waiting, deadline := 0, time.Now().Add(time.Minute); waiting < 17 && time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		d.queueMu.Lock()
		waiting = len(d.queue)
		d.queueMu.Unlock()
	}
	<-d.turn
	writers.Wait()

	wantItems(t, d, want)
	if made := commits() - before; made != 1 {
		t.Errorf("17 changes took %d commits", made)
	}
}

func TestReadersSeeWholeVersions(t *testing.T) {
	d := open(t, t.TempDir())
	must(t, put(d, "a", large("0")))
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for i := range 300 {
			if err := put(d, "a", large(fmt.Sprint(i%10))); err != nil {
				t.Error(err)
			}
		}
	})
	for range 2000 {
		if got, err := get(d, "a"); err != nil || got != large(got[:1]) {
			t.Fatalf("read %d bytes, and %v", len(got), err)
		}
	}
}

func TestFailedUploadLeavesNothing(t *testing.T) {
	d := open(t, t.TempDir())
	cut := errors.New("cut")
	if _, err := d.Receive(io.MultiReader(strings.NewReader(large("xy")), iotest.ErrReader(cut))); !errors.Is(err, cut) {
		t.Errorf("Receive gave %v", err)
	}
	upload, err := d.Receive(strings.NewReader(large("x")))
	must(t, err)
	err = d.update(func(tx *transaction) error {
		return errors.Join(tx.put(Write{Name{space, "a"}, upload, plain}), cut)
	})
	if !errors.Is(err, cut) {
		t.Errorf("a failed commit gave %v", err)
	}
	wantItems(t, d, nil)
	if files := filesIn(t, d.dir); len(files) != 2 {
		t.Errorf("the files are %q", files)
	}
}

func TestDamagedContentIsAnErrorAndNoAbsence(t *testing.T) {
	for name, damage := range map[string]func(string) error{
		"missing": os.Remove,
		"short":   func(file string) error { return os.Truncate(file, 5) },
	} {
		d := open(t, t.TempDir())
		must(t, put(d, "a", large("x")))
		must(t, damage(filesIn(t, d.path(contentDir))[0]))
		if _, err := get(d, "a"); err == nil || errors.Is(err, ErrNoItem) {
			t.Errorf("%s content gave %v", name, err)
		}
	}
}

func TestAnOlderIndexOverwritesNoContent(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir)
	backup, err := os.ReadFile(d.path(indexFile))
	must(t, err)
	must(t, errors.Join(put(d, "a", large("a")), d.Close(), os.WriteFile(d.path(indexFile), backup, 0o600)))

	d = open(t, dir)
	must(t, put(d, "b", large("b")))
	wantItems(t, d, map[string]string{"b": large("b")})
	if rescued, err := os.ReadFile(d.fileOf(1)); err != nil || string(rescued) != large("a") {
		t.Errorf("the newer content is gone: %v", err)
	}
}

func TestOpenRefusesAndChangesNothing(t *testing.T) {
	write := func(name string, data []byte) func(string) error {
		return func(dir string) error { return os.WriteFile(filepath.Join(dir, name), data, 0o600) }
	}
	remove := func(name string) func(string) error {
		return func(dir string) error { return os.Remove(filepath.Join(dir, name)) }
	}
	for _, c := range []struct {
		spoil func(dir string) error
		want  string
	}{
		{write(formatFile, fmt.Appendf(nil, formatLine, 2)), "upgrade durafs"},
		{write(formatFile, []byte("A4")), "is damaged"},
		{write(formatFile, nil), "holds other files"},
		{remove(formatFile), "holds other files"},
		{remove(indexFile), "index.db is missing"},
		{write(indexFile, nil), "index.db cannot be read"},
		{write(indexFile, bytes.Repeat([]byte("junk"), 9000)), "index.db cannot be read"},
		{func(dir string) error { return os.Truncate(filepath.Join(dir, indexFile), int64(2*os.Getpagesize())) }, "index.db cannot be read"},
	} {
		dir := t.TempDir()
		d := open(t, dir)
		must(t, errors.Join(put(d, "a", large("a")), d.Close(), c.spoil(dir)))
		before := filesIn(t, dir)
		if _, err := Open(dir, true); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		if after := filesIn(t, dir); !slices.Equal(before, after) {
			t.Errorf("%s: the files %q became %q", c.want, before, after)
		}
	}
}

func TestOneProcessAtATime(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "store")
	d := open(t, dir)
	if _, err := Open(dir, true); !errors.Is(err, ErrInUse) {
		t.Errorf("a second Open gave %v", err)
	}
	must(t, d.Close())
	open(t, dir)
}

func BenchmarkSyncedPut(b *testing.B) {
	for _, writers := range []int{1, 16} {
		b.Run(fmt.Sprint(writers, "-writers"), func(b *testing.B) {
			d, err := Open(b.TempDir(), false)
			must(b, err)
			defer d.Close()
			must(b, d.MakeSpace(space, nil))
			var group sync.WaitGroup
			for writer := range writers {
				group.Go(func() {
					for i := writer; i < b.N; i += writers {
						if err := put(d, fmt.Sprint(i), strings.Repeat("x", 4096)); err != nil {
							b.Error(err)
						}
					}
				})
			}
			group.Wait()
		})
	}
}

package model

import (
	"crypto/md5"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// world is a mount and its model. Each exported method is an operation.
type world struct {
	t       testing.TB
	site    *rig.Site
	plain   string
	handles []handle
	// mayRefuse allows an operation to fail with EIO, if it then changes nothing.
	mayRefuse bool
	refused   int
}

func newWorld(t testing.TB, flags ...string) *world {
	w := &world{t: t, site: rig.MountedSite(t, flags...), plain: t.TempDir()}
	t.Cleanup(func() {
		w.site.Daemon().Signal(syscall.SIGKILL)
		for _, h := range w.handles {
			_, _ = h.plain.Close(), h.mounted.Close()
		}
	})
	return w
}

// Check is empty because a comparison after each step would keep all caches warm.
func (w *world) Check(*rapid.T) {}

// both does one thing in the plain folder and in the mount, and compares what comes of it.
func (w *world) both(t *rapid.T, do func(root string) (any, error)) {
	got, err := do(w.site.Dir)
	if w.mayRefuse && errors.Is(err, syscall.EIO) {
		t.Log("refused")
		w.refused++
		return
	}
	want, wantErr := do(w.plain)
	agree(t, got, err, want, wantErr)
}

// change is both for a call with no result.
func (w *world) change(t *rapid.T, do func(root string) error) {
	w.both(t, func(root string) (any, error) { return nil, do(root) })
}

func agree(t *rapid.T, got any, err error, want any, wantErr error) {
	errno, _ := errors.AsType[syscall.Errno](err)
	wantErrno, _ := errors.AsType[syscall.Errno](wantErr)
	if errno != wantErrno || (err == nil) != (wantErr == nil) {
		t.Fatalf("the mount gives error %v, and the plain folder %v", err, wantErr)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("the plain folder (-) and the mount (+) differ:\n%s", diff)
	}
}

// Few names make collisions common. "a.b" sorts between "a" and "a/b", and the
// last is what rsync would call "a" while writing it.
var names = rapid.SampledFrom([]string{"a", "b", "a.b", ".a.Xy12Zq"})

// existing lists the paths of the plain folder.
func (w *world) existing() (files, folders []string) {
	rig.Must(w.t, fs.WalkDir(os.DirFS(w.plain), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			folders = append(folders, name)
		} else {
			files = append(files, name)
		}
		return err
	}))
	return files, folders
}

// place draws a name in a folder that exists. The name may be taken.
func (w *world) place(t *rapid.T, label string) string {
	_, folders := w.existing()
	return "/" + path.Join(rapid.SampledFrom(folders).Draw(t, label+" in"), names.Draw(t, label))
}

// entry draws a path that mostly exists.
func (w *world) entry(t *rapid.T, label string) string {
	files, folders := w.existing()
	all := slices.Concat(files, files, folders[1:])
	if len(all) == 0 || rapid.IntRange(0, 9).Draw(t, "stray") == 9 {
		return w.place(t, label)
	}
	return "/" + rapid.SampledFrom(all).Draw(t, label)
}

// setTimes is when the times that a test sets end, and those of the clock begin.
var setTimes = time.Date(2010, 1, 1, 0, 0, 0, 0, time.UTC)

func (w *world) describe(name string) (string, error) {
	info, err := os.Lstat(name)
	if err != nil {
		return "", err
	}
	if info.IsDir() {
		return info.Mode().String(), nil
	}
	text := fmt.Sprint(info.Mode(), " ", info.Size())
	if info.ModTime().Before(setTimes) {
		text += " " + info.ModTime().UTC().String()
	}
	if !info.Mode().IsRegular() {
		target, err := os.Readlink(name)
		return text + " -> " + target, err
	}
	return fmt.Sprint(text, " ", rig.Xattrs(w.t, name)), nil
}

func digest(data []byte) string { return fmt.Sprintf("%d bytes, MD5 %x", len(data), md5.Sum(data)) }

func (w *world) Compare(t *rapid.T) {
	w.both(t, func(root string) (any, error) {
		var tree []string
		err := filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || name == root {
				return err
			}
			text, err := w.describe(name)
			if err == nil && entry.Type().IsRegular() {
				var data []byte
				data, err = os.ReadFile(name)
				text += " " + digest(data)
			}
			tree = append(tree, strings.TrimPrefix(name, root)+" "+text)
			return err
		})
		return tree, err
	})
}

// CompareServer wants an item for each file, a marker for each empty folder, and no more.
func (w *world) CompareServer(t *rapid.T) {
	w.closeAll(t)
	w.site.WantSettled()
	files, folders := w.existing()
	want, got := map[string]string{}, map[string]string{}
	for _, folder := range folders[1:] {
		if len(rig.Names(w.t, filepath.Join(w.plain, folder))) == 0 {
			want[folder+"/"+rig.Marker] = digest(nil)
		}
	}
	for _, file := range files {
		if target, err := os.Readlink(filepath.Join(w.plain, file)); err == nil {
			want[file] = digest([]byte(target))
		} else {
			want[file] = digest(rig.ReadFile(w.t, filepath.Join(w.plain, file)))
		}
	}
	stored, stray := w.site.Stored()
	if len(stray) > 0 {
		t.Fatalf("the server holds %q, which are part of no file", stray)
	}
	for id, content := range stored {
		got[id] = digest([]byte(content))
	}
	agree(t, got, nil, want, nil)
}

func (w *world) Remount(t *rapid.T) {
	w.closeAll(t)
	if rapid.Bool().Draw(t, "keep the cache") {
		w.site.Remount()
	} else {
		w.site.RemountCold()
	}
}

// Kill loses no file, because every call so far has returned.
func (w *world) Kill(t *rapid.T) {
	w.closeAll(t)
	// A kill amid the deletion of chunks leaves some behind. The crash test has those.
	if slices.Contains(w.site.Flags, smallChunks) {
		w.site.WantSettled()
	}
	w.site.Kill()
	w.site.Proxy.Quiet()
	w.site.Start()
	// The release of an emptied file follows its close, and the kill may have come between.
	for _, kept := range w.site.Status().Kept {
		if !strings.Contains(kept.Reason, "emptied") {
			t.Fatalf("kept: %+v", kept)
		}
		w.site.Durafs("recover", "retry", "--state-dir", w.site.StateDir, "--overwrite", kept.ID).OK()
	}
	// The modes of folders are local notes, which are written a moment late.
	_, folders := w.existing()
	for _, folder := range folders[1:] {
		info, err := os.Stat(filepath.Join(w.plain, folder))
		rig.Must(w.t, errors.Join(err, os.Chmod(w.site.Path(folder), info.Mode())))
	}
}

var faults = map[string]faultproxy.Fault{
	"503":       faultproxy.Status(http.StatusServiceUnavailable),
	"dropped":   faultproxy.Drop,
	"lost":      faultproxy.LoseReply,
	"500 after": faultproxy.StatusAfter(http.StatusInternalServerError),
	"cut":       faultproxy.CutBody(10),
	"slow":      faultproxy.Delay(50 * time.Millisecond),
}

// Fault has one of the next requests fail, which no program may notice.
func (w *world) Fault(t *rapid.T) {
	name := rapid.SampledFrom(slices.Sorted(maps.Keys(faults))).Draw(t, "fault")
	method := rapid.SampledFrom([]string{"PUT", "DELETE", "POST", "GET", "HEAD"}).Draw(t, "method")
	w.site.Proxy.Heal()
	w.site.Proxy.Once(faultproxy.Method(method), faults[name])
}

// Hiccup has the server take no change for a moment, while operations go on.
func (w *world) Hiccup(*rapid.T) {
	w.site.Proxy.Heal()
	time.AfterFunc(150*time.Millisecond, w.site.Proxy.Inject(faultproxy.Writes, faults["503"]).Remove)
}

// SlowUploads lets a queue build up under write-back.
func (w *world) SlowUploads(*rapid.T) {
	w.site.Proxy.Heal()
	w.site.Proxy.Times(4, faultproxy.Writes, faults["slow"])
}

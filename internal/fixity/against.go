package fixity

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// localFile is a file, symlink or empty folder of the tree that is compared.
type localFile struct {
	path string
	mode fs.FileMode
	size int64
}

// comparison runs in the command, which reads local files with its user's rights.
type comparison struct {
	top   string
	files []localFile

	mu       sync.Mutex
	observer Observer
	progress control.Progress
	hashed   atomic.Int64
}

// Against finds out whether the repository holds, at root, all that is in the
// local file or folder. It compares checksums, and downloads nothing.
func Against(ctx context.Context, client *control.Client, root, local string, observer Observer) error {
	top, err := filepath.EvalSymlinks(local)
	if err != nil {
		return err
	}
	if err := refuseMounts(top); err != nil {
		return err
	}
	c := &comparison{top: top, observer: observer}
	if err := c.list(ctx); err != nil || len(c.files) == 0 {
		return err
	}
	names := make([]name, len(c.files))
	for i, file := range c.files {
		names[i].Spellings = []string{file.path}
	}

	var hashers errgroup.Group
	hashers.SetLimit(max(runtime.GOMAXPROCS(0), 2))
	stop := c.showProgress()
	defer stop()
	err = call(ctx, client, request{Root: root, Names: names}, Observer{Result: func(stored Result) {
		hashers.Go(func() error {
			if result := c.compare(ctx, stored); ctx.Err() == nil {
				c.report(result)
			}
			return ctx.Err()
		})
	}})
	return errors.Join(err, hashers.Wait())
}

// refuseMounts keeps a tree from vouching for itself: deleting such a
// "copy" would delete what is stored.
func refuseMounts(local string) error {
	top, err := filepath.Abs(local)
	if err == nil {
		top, err = filepath.EvalSymlinks(top)
	}
	if err != nil {
		return err
	}
	points, err := control.MountPoints()
	for _, point := range points {
		if treepath.Within(top, point) || treepath.Within(point, strings.TrimSuffix(top, "/")) {
			return fmt.Errorf("%s overlaps the durafs mount at %s, so it is no local copy", local, point)
		}
	}
	return err
}

func (c *comparison) list(ctx context.Context) error {
	return filepath.WalkDir(c.top, func(name string, entry fs.DirEntry, err error) error {
		relative, _ := filepath.Rel(c.top, name)
		if relative == "." {
			relative = ""
		}
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if last := len(c.files) - 1; last >= 0 && c.files[last].mode.IsDir() && treepath.Within(relative, c.files[last].path) {
			c.files = c.files[:last] // A folder counts only if it is empty.
			c.progress.TotalFiles--
		}
		c.progress.TotalFiles++
		switch {
		case err != nil:
			c.report(Result{Path: relative}.with(Unreadable, "the local copy: "+err.Error()))
		case info.Mode().Type()&^(fs.ModeDir|fs.ModeSymlink) != 0:
			c.report(Result{Path: relative}.with(Unchecked, "the local copy is a special file, which no repository holds"))
		case info.IsDir():
			c.files = append(c.files, localFile{path: relative, mode: info.Mode()})
		default:
			c.files = append(c.files, localFile{path: relative, mode: info.Mode(), size: info.Size()})
			c.progress.TotalBytes += info.Size()
		}
		return ctx.Err()
	})
}

// compare turns what the repository says into a verdict on the local file.
func (c *comparison) compare(ctx context.Context, stored Result) Result {
	file := c.files[stored.Index]
	switch {
	case stored.Status != OK:
		c.hashed.Add(file.size)
		return stored
	case stored.Folder != file.mode.IsDir(), stored.Symlink != (file.mode&fs.ModeSymlink != 0):
		return stored.with(Different, fmt.Sprintf("the local copy is a %s, the stored one a %s",
			kindName(file.mode.IsDir(), file.mode&fs.ModeSymlink != 0), kindName(stored.Folder, stored.Symlink)))
	case stored.Folder:
		return stored
	case stored.Size != file.size:
		c.hashed.Add(file.size)
		return stored.with(Different, fmt.Sprintf("the local copy has %d bytes, the stored one %d", file.size, stored.Size))
	}
	var err error
	if stored.Expected, err = c.hash(ctx, file, stored.Algorithm); err != nil {
		return stored.with(Unreadable, "the local copy: "+err.Error())
	}
	if stored.Expected != stored.Found {
		return stored.with(Different, fmt.Sprintf("the local copy has the %s %s, the stored one %s", stored.Algorithm, stored.Expected, stored.Found))
	}
	return stored
}

func kindName(folder, symlink bool) string {
	switch {
	case folder:
		return "folder"
	case symlink:
		return "symlink"
	}
	return "file"
}

func (c *comparison) hash(ctx context.Context, file localFile, algorithm remote.Algorithm) (string, error) {
	hash, name := algorithm.New(), path.Join(c.top, file.path)
	if hash == nil {
		return "", fmt.Errorf("unknown checksum algorithm %q", algorithm)
	}
	var err error
	if file.mode&fs.ModeSymlink != 0 {
		var target string
		target, err = os.Readlink(name)
		hash.Write([]byte(target))
	} else {
		err = c.copyFile(ctx, name, hash)
	}
	return hex.EncodeToString(hash.Sum(nil)), err
}

func (c *comparison) copyFile(ctx context.Context, name string, to io.Writer) error {
	handle, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer handle.Close()
	before, err := handle.Stat()
	buffer := copyBuffers.Get().(*[128 << 10]byte)
	defer copyBuffers.Put(buffer)
	for err == nil && ctx.Err() == nil {
		var n int
		n, err = handle.Read(buffer[:])
		_, _ = to.Write(buffer[:n]) // A hash takes all.
		c.hashed.Add(int64(n))
	}
	if !errors.Is(err, io.EOF) {
		return errors.Join(err, ctx.Err())
	}
	after, err := os.Lstat(name)
	if err == nil && (!os.SameFile(before, after) || !after.ModTime().Equal(before.ModTime()) || after.Size() != before.Size()) {
		return errors.New("it changed while it was read")
	}
	return err
}

func (c *comparison) report(result Result) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if result.Checked.IsZero() {
		result.Checked = time.Now()
	}
	c.progress.Files++
	c.observer.Result(result)
}

func (c *comparison) showProgress() (stop func()) {
	var running sync.WaitGroup
	stopped := make(chan struct{})
	running.Go(func() {
		for ticks := time.Tick(reportEvery); c.observer.Progress != nil; {
			select {
			case <-stopped:
				return
			case <-ticks:
			}
			c.mu.Lock()
			c.progress.Bytes = c.hashed.Load()
			c.observer.Progress(c.progress)
			c.mu.Unlock()
		}
	})
	return func() { close(stopped); running.Wait() }
}

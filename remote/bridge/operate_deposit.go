package bridge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"github.com/pkg/xattr"
	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
)

// source is a local file or folder, and the path that it gets.
type source struct {
	local, path string
	kind        fs.FileMode
}

// deposit copies each of Local into the folder Names[0], as "cp -a" would.
func (c command) deposit(ctx context.Context) error {
	sources, err := c.survey(ctx)
	if err != nil {
		return err
	}
	var (
		counting sync.Mutex
		staged   []catalogue.Record
		totals   bridgejobs.Totals
	)
	files, bytes := measure(sources)
	copying, copyCtx := errgroup.WithContext(ctx)
	copying.SetLimit(connections)
	for _, from := range sources {
		copying.Go(func() error {
			record, fresh, err := c.copyIn(copyCtx, from)
			if err != nil || record.IsFolder() {
				return err
			}
			counting.Lock()
			defer counting.Unlock()
			staged = append(staged, record)
			totals.Files, totals.Bytes = totals.Files+1, totals.Bytes+record.Size
			if !fresh && !record.Unsafe() {
				totals.Unchanged++
			}
			c.emit(bridgejobs.Event{Progress: &control.Progress{Files: totals.Files, TotalFiles: files, Bytes: totals.Bytes, TotalBytes: bytes}})
			return nil
		})
	}
	if err := copying.Wait(); err != nil {
		return err
	}
	return c.finish(ctx, staged, &totals)
}

func measure(sources []source) (files, bytes int64) {
	for _, from := range sources {
		if info, err := os.Lstat(from.local); err == nil && !info.IsDir() {
			files, bytes = files+1, bytes+info.Size()
		}
	}
	return files, bytes
}

// survey lists the sources, and refuses before anything is staged what cannot be deposited.
func (c command) survey(ctx context.Context) (sources []source, _ error) {
	tops := map[string]string{}
	for _, given := range c.Local {
		top := path.Join(c.Names[0], filepath.Base(given))
		if other, taken := tops[top]; taken {
			return nil, fmt.Errorf("%s and %s would both become %q", other, given, top)
		}
		tops[top] = given
		root, err := c.resolveLocal(given)
		if err != nil {
			return nil, err
		}
		err = filepath.WalkDir(root, func(local string, entry fs.DirEntry, err error) error {
			if err = errors.Join(err, ctx.Err()); err != nil {
				return err
			}
			from := source{local, top + strings.TrimPrefix(local, root), entry.Type()}
			if from.kind&^(fs.ModeDir|fs.ModeSymlink) != 0 {
				return fmt.Errorf("%s %w: it is no file, folder or symlink", local, remote.ErrInvalid)
			}
			sources = append(sources, from)
			return c.Check(ctx, remote.Plan{Path: from.path})
		})
		if err != nil {
			return nil, err
		}
	}
	return sources, nil
}

// resolveLocal refuses a path that overlaps this Bridge's own mount or state.
func (c command) resolveLocal(given string) (string, error) {
	local, err := filepath.EvalSymlinks(given)
	if err != nil {
		return "", err
	}
	state, _ := filepath.EvalSymlinks(c.config.StateDir)
	for _, own := range []string{c.MountPoint, state} {
		holdsOwn := c.Verb == bridgejobs.Deposit && treepath.Within(own, strings.TrimSuffix(local, "/"))
		if own != "" && (treepath.Within(local, own) || holdsOwn) {
			return "", fmt.Errorf("%s overlaps %s, which belongs to this Bridge", given, own)
		}
	}
	return local, nil
}

func (c command) copyIn(ctx context.Context, from source) (record catalogue.Record, fresh bool, _ error) {
	info, err := os.Lstat(from.local)
	if err != nil {
		return record, false, err
	}
	to := remote.Target{Path: from.path}
	if to.Attributes, err = attributesOf(from.local, info); err != nil {
		return record, false, err
	}
	if info.IsDir() {
		return record, false, c.update(ctx, func(tx *catalogue.Tx) error {
			err := tx.MakeFolders(to.Path)
			tx.Put(catalogue.Record{Path: to.Path, Attributes: to.Attributes})
			return err
		})
	}
	// With no Base, only the same content may be there already.
	if base, err := c.Stat(ctx, to.Path, remote.File); err == nil && !c.AppendOnly {
		to.Base = &base
	}
	var content io.Reader = strings.NewReader(to.Attributes.LinkTarget)
	size := int64(len(to.Attributes.LinkTarget))
	if to.Attributes.LinkTarget == "" {
		file, err := os.OpenFile(from.local, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
		if err != nil {
			return record, false, err
		}
		defer file.Close()
		// Some repositories know a file's true size only once it is open.
		if info, err = file.Stat(); err != nil {
			return record, false, err
		}
		content, size = file, info.Size()
	}
	if err := c.makeRoom(ctx, size); err != nil {
		return record, false, err
	}
	record, fresh, err = c.stage(ctx, to, content, size, nil)
	if c.AppendOnly && errors.Is(err, remote.ErrChanged) {
		err = fmt.Errorf("%w: %q has other content, and the mount is append-only", remote.ErrRefused, to.Path)
	}
	return record, fresh, err
}

// makeRoom lets a source be larger than the local disk: when that runs short,
// what is staged is preserved first.
func (c command) makeRoom(ctx context.Context, size int64) error {
	var disk syscall.Statfs_t
	if syscall.Statfs(string(c.staged), &disk) != nil {
		return nil
	}
	block := int64(disk.Bsize) //nolint:unconvert // It is narrower on some machines.
	reserve := min(1<<30, int64(disk.Blocks)*block/10)
	if int64(disk.Bavail)*block > reserve+connections*size {
		return nil
	}
	return c.Settle(ctx, "")
}

func attributesOf(local string, info fs.FileInfo) (attributes remote.Attributes, err error) {
	attributes.Modified = info.ModTime()
	if info.Mode()&fs.ModeSymlink != 0 {
		attributes.LinkTarget, err = os.Readlink(local)
		return attributes, err
	}
	attributes.Mode = remote.Optional{Value: uint32(info.Mode().Perm()), Set: true}
	names, err := xattr.LList(local)
	if errors.Is(err, syscall.ENOTSUP) {
		return attributes, nil
	}
	attributes.Xattrs = map[string]string{}
	for i := 0; i < len(names) && err == nil; i++ {
		if name, ok := strings.CutPrefix(names[i], "user."); ok && !strings.HasPrefix(name, "durafs.") {
			var value []byte
			value, err = xattr.LGet(local, names[i])
			attributes.Xattrs[name] = string(value)
		}
	}
	return attributes, err
}

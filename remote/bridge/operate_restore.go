package bridge

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"

	"github.com/pkg/xattr"
	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/spool"
)

// restore brings back Names, and copies them into Local[0] if that is given.
func (c command) restore(ctx context.Context) error {
	files, err := c.selected(ctx, c.Names)
	if err != nil {
		return err
	}
	deliver := func(ctx context.Context, record catalogue.Record) error {
		if record.Unsafe() {
			return nil
		}
		_, err := c.awaitRestore(ctx, record)
		return err
	}
	if len(c.Local) > 0 {
		root, err := c.openDestination()
		if err != nil {
			return err
		}
		defer root.Close()
		if err := c.makeFolders(ctx, root); err != nil {
			return err
		}
		var naming sync.Mutex
		deliver = func(ctx context.Context, record catalogue.Record) error { return c.copyOut(ctx, root, &naming, record) }
	}
	if err := c.startRestores(files, nil); err != nil {
		return err
	}
	if c.NoWait {
		err = c.awaitTickets(ctx)
	} else {
		err = c.deliverAll(ctx, files, deliver)
	}
	if err == nil {
		c.emit(bridgejobs.Event{Totals: totalsOf(files)})
	}
	return err
}

// awaitTickets returns once the Bridge has been asked, so that the work goes on without us.
func (c command) awaitTickets(ctx context.Context) error {
	jobs := c.localJobs()
	return c.await(ctx, func() (bool, error) {
		for _, j := range jobs {
			view := c.look(j)
			if view.Action != catalogue.Restore || view.Ticket != "" {
				continue
			}
			if view.over {
				return true, locked(c.store, func() error { return c.setbacks[view.Files[0]] })
			}
			return false, view.fault
		}
		return true, nil
	})
}

// deliverAll goes on after a damaged file, so that it costs no other.
func (c command) deliverAll(ctx context.Context, files []catalogue.Record, deliver func(context.Context, catalogue.Record) error) error {
	total := totalsOf(files)
	progress := control.Progress{TotalFiles: total.Files, TotalBytes: total.Bytes}
	var counting sync.Mutex
	var damage error
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(connections)
	for _, record := range files {
		group.Go(func() error {
			err := ctx.Err()
			if err == nil {
				err = deliver(ctx, record)
			}
			counting.Lock()
			defer counting.Unlock()
			if errors.Is(err, remote.ErrDamaged) {
				c.emit(bridgejobs.Event{Note: err.Error()})
				damage, err = fmt.Errorf("some files are %w, and were not restored", remote.ErrDamaged), nil
			}
			progress.Files, progress.Bytes = progress.Files+1, progress.Bytes+record.Size
			c.emit(bridgejobs.Event{Progress: new(progress)})
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return damage
}

func (c command) openDestination() (*os.Root, error) {
	if c.MountPoint != "" && treepath.Within(c.Local[0], c.MountPoint) {
		return nil, fmt.Errorf("%s lies in the Bridge's own mount", c.Local[0])
	}
	if err := os.MkdirAll(c.Local[0], 0o777); err != nil {
		return nil, err
	}
	local, err := c.resolveLocal(c.Local[0])
	if err != nil {
		return nil, err
	}
	return os.OpenRoot(local)
}

// makeFolders is for the empty ones.
func (c command) makeFolders(ctx context.Context, root *os.Root) error {
	var folders []string
	err := c.view(ctx, func(tx *catalogue.Tx) error {
		for _, name := range c.Names {
			above, _ := treepath.Split(name)
			for record := range tx.Below(name) {
				if record.IsFolder() && record.Path != "" {
					folders = append(folders, treepath.Rebase(record.Path, above, ""))
				}
			}
		}
		return nil
	})
	for i := 0; i < len(folders) && err == nil; i++ {
		err = root.MkdirAll(folders[i], 0o777)
	}
	return err
}

// destination keeps the last name of the path that selected record, as "cp -r"
// would. An earlier version gets its stamp as a suffix.
func (c command) destination(ctx context.Context, record catalogue.Record) string {
	named := c.Names[slices.IndexFunc(c.Names, func(name string) bool { return treepath.Within(record.Path, name) })]
	above, _ := treepath.Split(named)
	name := treepath.Rebase(record.Path, above, "")
	if now, _ := c.lookUp(ctx, record.Path); now.Stamp != record.Stamp {
		name += ".~" + record.Stamp + "~"
	}
	return name
}

// copyOut never replaces a file. One with the same content counts as done.
func (c command) copyOut(ctx context.Context, root *os.Root, naming *sync.Mutex, record catalogue.Record) error {
	name := c.destination(ctx, record)
	if taken, err := checkTaken(root, name, record); taken {
		return err
	}
	if err := root.MkdirAll(path.Dir(name), 0o777); err != nil {
		return err
	}
	if target := record.Attributes.LinkTarget; target != "" {
		return root.Symlink(target, name)
	}
	content, err := c.obtain(ctx, record, forever)
	if err != nil {
		return err
	}
	defer content.Close()
	defer c.downloads.Drop(string(record.Key()))

	partial := path.Join(path.Dir(name), ".durafs."+rand.Text()[:6])
	defer func() { _ = root.Remove(partial) }()
	if err := writeOut(root, partial, interruptible{ctx, content}, record); err != nil {
		return err
	}
	// Hours may have passed, and another file of this command may have the same name.
	naming.Lock()
	defer naming.Unlock()
	if taken, err := checkTaken(root, name, record); taken {
		return err
	}
	return root.Rename(partial, name)
}

// checkTaken fails if name holds anything but record.
func checkTaken(root *os.Root, name string, record catalogue.Record) (taken bool, _ error) {
	if _, err := root.Lstat(name); err != nil || holdsAlready(root, name, record) {
		return err == nil, nil
	}
	return true, fmt.Errorf("%s %w, with other content", path.Join(root.Name(), name), remote.ErrExists)
}

func holdsAlready(root *os.Root, name string, record catalogue.Record) bool {
	if target, err := root.Readlink(name); err == nil {
		return target == record.Attributes.LinkTarget
	}
	file, err := root.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	sum, err := spool.Sum(file, spool.AlgorithmsOf(record.Digests))
	return err == nil && sum.Digests.Match(record.Digests)
}

func writeOut(root *os.Root, name string, content io.Reader, record catalogue.Record) error {
	file, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	sum, err := spool.Sum(io.TeeReader(content, file), spool.AlgorithmsOf(record.Digests))
	if err == nil && len(record.Digests) > 0 && !sum.Digests.Match(record.Digests) {
		err = fmt.Errorf("%w: the local copy of %q has a wrong checksum", remote.ErrDamaged, record.Path)
	}
	for key, value := range record.Attributes.Xattrs {
		if refusal := xattr.FSet(file, "user."+key, []byte(value)); !errors.Is(refusal, errors.ErrUnsupported) {
			err = errors.Join(err, refusal)
		}
	}
	if mode := record.Attributes.Mode; mode.Set {
		err = errors.Join(err, file.Chmod(fs.FileMode(mode.Value).Perm()))
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return root.Chtimes(name, record.Attributes.Modified, record.Attributes.Modified)
}

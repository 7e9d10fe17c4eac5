package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/durafs/durafs/internal/localattr"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"golang.org/x/sync/errgroup"
)

// folderMove moves a folder one file at a time.
type folderMove struct {
	*Carrier
	from, to string
	resumed  bool
	// levels holds the folders by depth.
	levels [][]*folder
	files  []string
}

type folder struct {
	path  string
	empty bool
}

func (c *Carrier) moveFolder(ctx context.Context, source remote.Entry, to remote.Target, resumed bool) (remote.Entry, error) {
	moved, err := c.onServer(ctx, source, to)
	begun := resumed && (errors.Is(err, remote.ErrExists) || errors.Is(err, remote.ErrChanged))
	if !begun && !errors.Is(err, errors.ErrUnsupported) {
		return moved, err
	}
	if _, flat := c.store.(remote.FolderImplier); flat && !Implied(c.store, source.Path) {
		return moved, fmt.Errorf("%w: a rename would lose the access rules of %q; make the new folder, and move what this one holds",
			remote.ErrRefused, source.Path)
	}
	m := &folderMove{Carrier: c, from: source.Path, to: to.Path, resumed: resumed}
	if err := m.survey(ctx); err != nil {
		return moved, err
	}
	if err := m.check(ctx, source); err != nil {
		return moved, err
	}
	if err := m.run(ctx); err != nil {
		return moved, Unfinished{err}
	}
	return c.arrived(ctx, source, to.Path)
}

// each runs do for all of items in parallel. After a failure it starts no
// more, and lets those under way end.
func each[Item any](store remote.Store, items []Item, do func(Item) error) error {
	group, failed := errgroup.WithContext(context.Background())
	group.SetLimit(max(store.Traits().Connections, 1))
	for _, item := range items {
		if failed.Err() != nil {
			break
		}
		group.Go(func() error { return do(item) })
	}
	return group.Wait()
}

func (m *folderMove) target(path string) string {
	return treepath.Rebase(path, m.from, m.to)
}

func (m *folderMove) survey(ctx context.Context) error {
	var mu sync.Mutex
	for level := []*folder{{path: m.from}}; len(level) > 0; {
		m.levels = append(m.levels, level)
		var next []*folder
		err := each(m.store, level, func(f *folder) error {
			f.empty = true
			err := m.store.List(ctx, f.path, func(child remote.Entry) error {
				mu.Lock()
				defer mu.Unlock()
				f.empty = false
				if child.Kind == remote.Folder {
					next = append(next, &folder{path: child.Path})
				} else {
					m.files = append(m.files, child.Path)
				}
				return nil
			})
			if errors.Is(err, remote.ErrNotFound) && Implied(m.store, f.path) {
				return nil
			}
			return err
		})
		if err != nil {
			return err
		}
		level = next
	}
	return nil
}

// check refuses, before anything has moved, what could not be finished.
func (m *folderMove) check(ctx context.Context, source remote.Entry) error {
	if err := m.mayRemove(ctx, source); err != nil {
		return err
	}
	if !Implied(m.store, m.to) {
		return nil // A Store cannot check what lies below a folder that it has yet to make.
	}
	if !m.resumed {
		err := m.store.List(ctx, m.to, func(remote.Entry) error { return fmt.Errorf("%q: %w", m.to, remote.ErrNotEmpty) })
		if err != nil && !errors.Is(err, remote.ErrNotFound) {
			return err
		}
	}
	return each(m.store, m.files, func(path string) error {
		return m.store.Check(ctx, remote.Plan{Path: m.target(path), Kind: remote.File})
	})
}

func (m *folderMove) run(ctx context.Context) error {
	for _, level := range m.levels {
		if err := each(m.store, level, func(f *folder) error { return m.makeFolder(ctx, f) }); err != nil {
			return err
		}
	}
	if err := each(m.store, m.files, func(path string) error { return m.moveChild(ctx, path) }); err != nil {
		return err
	}
	for _, level := range slices.Backward(m.levels) {
		if err := each(m.store, level, func(f *folder) error { return m.store.RemoveFolder(ctx, f.path) }); err != nil {
			return err
		}
	}
	return nil
}

func (m *folderMove) makeFolder(ctx context.Context, f *folder) error {
	path := m.target(f.path)
	if Implied(m.store, path) {
		if !f.empty {
			return nil
		}
		_, err := m.store.MakeFolder(ctx, path)
		return err
	}
	made, err := m.store.MakeFolder(ctx, path)
	if errors.Is(err, remote.ErrExists) && m.resumed {
		made, err = m.store.Stat(ctx, path, remote.Folder)
	}
	if err != nil || Implied(m.store, f.path) {
		return err
	}
	original, err := m.store.Stat(ctx, f.path, remote.Folder)
	if err != nil {
		return err
	}
	if attributes, _ := localattr.Split(m.store.Traits(), remote.Folder, original.Attributes); !attributes.Equal(made.Attributes) {
		_, err = m.store.SetAttributes(ctx, made, attributes)
	}
	return err
}

func (m *folderMove) moveChild(ctx context.Context, path string) error {
	file, err := m.store.Stat(ctx, path, remote.File)
	if errors.Is(err, remote.ErrNotFound) {
		return nil
	}
	if err == nil {
		_, err = m.moveFile(ctx, file, remote.Target{Path: m.target(path), Attributes: Moving(m.store.Traits(), file)}, m.resumed)
	}
	return err
}

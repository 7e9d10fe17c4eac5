package pins

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"

	"github.com/durafs/durafs/internal/cache"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"
)

// parallelFiles bounds the memory that downloads take.
const parallelFiles = 16

// Pin fetches and verifies the tree at path, as the repository holds it now.
// If it fails, what was pinned before stays so, and nothing else.
func (p *Pins) Pin(ctx context.Context, path string, progress func(control.Progress)) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if err := p.refresh(ctx, path, progress); err != nil {
		return err
	}
	if !p.Covers(path) {
		for _, inner := range p.rootsWithin(path) {
			_ = p.mark(inner, false)
		}
		if err := p.mark(path, true); err != nil {
			return err
		}
	}
	return p.db.Flush()
}

// Unpin lets the pinned trees at and below path be evicted.
func (p *Pins) Unpin(path string) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if len(p.rootsWithin(path)) == 0 {
		if root, covered := p.rootOf(path); covered {
			return fmt.Errorf("%q is pinned as a part of %q; unpin that", path, "/"+root)
		}
		return fmt.Errorf("%q is not pinned", path)
	}
	return errors.Join(p.forget(path), p.db.Flush())
}

// forget drops the pins and records at and below path.
func (p *Pins) forget(path string) error {
	old, err := p.recorded(path)
	for _, entry := range old {
		p.drop(entry)
	}
	for _, root := range p.rootsWithin(path) {
		_ = p.mark(root, false)
	}
	return err
}

func (p *Pins) drop(entry remote.Entry) {
	p.records.Delete(entry.Path)
	if entry.Kind == remote.File {
		p.cache.Unpin(entry)
	}
}

// refresh makes the records at and below path match the repository.
func (p *Pins) refresh(ctx context.Context, path string, progress func(control.Progress)) error {
	entries, err := p.survey(ctx, path)
	if err != nil {
		return err
	}
	old, err := p.recorded(path)
	if err != nil {
		return err
	}
	if err := p.fetch(ctx, entries, progress); err != nil {
		return err
	}
	for _, entry := range entries {
		if before, had := old[entry.Path]; had && !sameVersion(before, entry) {
			p.drop(before)
		}
		delete(old, entry.Path)
		if err := p.save(entry); err != nil {
			return err
		}
	}
	for _, gone := range old {
		p.drop(gone)
	}
	return p.saveAncestors(path)
}

func sameVersion(a, b remote.Entry) bool {
	return a.Kind == b.Kind && a.ID == b.ID && a.Version == b.Version && a.Size == b.Size
}

func (p *Pins) saveAncestors(path string) error {
	for folder := range treepath.Ancestors(path) {
		if p.Lookup(folder) == nil {
			if err := p.save(remote.Entry{Path: folder, Kind: remote.Folder}); err != nil {
				return err
			}
		}
	}
	return nil
}

// survey describes all that is at and below path, a level at a time.
func (p *Pins) survey(ctx context.Context, path string) ([]remote.Entry, error) {
	var all []remote.Entry
	var mu sync.Mutex
	for level := []remote.Entry{{Path: path}}; len(level) > 0; {
		var next []remote.Entry
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(max(p.store.Traits().Connections, 1))
		for i := range level {
			group.Go(func() (err error) {
				entry := &level[i]
				if !entry.Described {
					if *entry, err = p.store.Stat(ctx, entry.Path, entry.Kind); err != nil {
						return err
					}
				}
				if entry.Kind != remote.Folder {
					return nil
				}
				return p.store.List(ctx, entry.Path, func(child remote.Entry) error {
					mu.Lock()
					defer mu.Unlock()
					next = append(next, child)
					return nil
				})
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		all, level = append(all, level...), next
	}
	return all, nil
}

// fetch pins the content of all entries, or of none that was not pinned before.
func (p *Pins) fetch(ctx context.Context, entries []remote.Entry, report func(control.Progress)) error {
	var files, added []remote.Entry
	var progress control.Progress
	var needed int64
	for _, entry := range entries {
		if entry.Kind != remote.File {
			continue
		}
		files = append(files, entry)
		progress.TotalFiles++
		progress.TotalBytes += entry.Size
		if !p.cache.Pinned(entry) {
			added = append(added, entry)
			needed += cache.Footprint(entry.Size)
		}
	}
	if _, pinned, limit := p.cache.Usage(); needed > limit-pinned {
		return fmt.Errorf("it does not fit: it needs %s of the cache, and %s are not pinned yet; raise --cache-size, or unpin something: %w",
			humanize.IBytes(uint64(needed)), humanize.IBytes(uint64(max(limit-pinned, 0))), syscall.ENOSPC)
	}

	var mu sync.Mutex
	advance := func(files, bytes int64) {
		mu.Lock()
		defer mu.Unlock()
		progress.Files += files
		progress.Bytes += bytes
		report(progress)
	}
	advance(0, 0)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelFiles)
	for _, file := range files {
		group.Go(func() error {
			if err := p.pinFile(ctx, file, func(bytes int64) { advance(0, bytes) }); err != nil {
				return fmt.Errorf("%q: %w", file.Path, err)
			}
			advance(1, 0)
			return nil
		})
	}
	err := group.Wait()
	if err != nil {
		for _, file := range added {
			p.cache.Unpin(file)
		}
	}
	return err
}

func (p *Pins) pinFile(ctx context.Context, file remote.Entry, progress func(int64)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if opener, needed := p.store.(remote.Opener); needed && !p.cache.Holds(file) {
		opened, err := opener.Open(ctx, file)
		if err != nil {
			return err
		}
		if !sameVersion(file, opened) {
			return fmt.Errorf("%w: the server makes this file anew for each reader", errors.ErrUnsupported)
		}
		file = opened
	}
	return p.cache.Pin(ctx, file, progress)
}

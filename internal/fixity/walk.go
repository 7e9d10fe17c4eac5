package fixity

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
)

const (
	// lookAhead is how many files the walk may be ahead of the checks, and so
	// how many it takes before the total is only a lower bound.
	lookAhead = 100_000
	// manyChildren is how many entries of a listing are kept whole. Of the rest
	// only the paths are, and they are looked up again.
	manyChildren = 20_000
)

// checkTree checks all that lies at or below the root.
func (j *job) checkTree(ctx context.Context) {
	anyQueued := false
	for file, change := range j.queued {
		if within(file, j.Root) {
			anyQueued = true
			j.totalFiles.Add(1)
			j.report(ctx, Result{Path: file}.with(Queued, change))
		}
	}
	root, err := j.store.Stat(ctx, j.Root, remote.Unknown)
	if err != nil {
		if !anyQueued || !errors.Is(err, remote.ErrNotFound) {
			j.report(ctx, Result{Path: j.Root}.failed(err))
		}
		return
	}

	w := &walk{job: j, found: make(chan *remote.Entry, lookAhead)}
	var checkers errgroup.Group
	for range j.parallel {
		checkers.Go(func() error {
			for entry := range w.found {
				j.check(ctx, task{entry: *entry, algorithm: j.Algorithm})
			}
			return nil
		})
	}
	w.helpers.SetLimit(j.parallel)
	w.visit(ctx, root)
	_ = w.helpers.Wait() // Failures are results.
	close(w.found)
	_ = checkers.Wait()
}

type walk struct {
	*job
	helpers errgroup.Group
	found   chan *remote.Entry
}

func (w *walk) visit(ctx context.Context, entry remote.Entry) {
	if _, queued := w.queued[entry.Path]; queued || ctx.Err() != nil {
		return
	}
	if entry.Kind != remote.Folder && !entry.Described {
		described, err := w.store.Stat(ctx, entry.Path, entry.Kind)
		if err != nil {
			w.totalFiles.Add(1)
			w.report(ctx, Result{Path: entry.Path}.failed(err))
			return
		}
		entry = described
	}
	if entry.Kind == remote.Folder {
		w.descend(ctx, entry.Path)
		return
	}
	w.totalFiles.Add(1)
	w.totalBytes.Add(entry.Size)
	entry.Facts, entry.Attributes.Xattrs = nil, nil
	w.found <- &entry
}

// descend finishes the listing first, since that holds a connection.
func (w *walk) descend(ctx context.Context, folder string) {
	var children []remote.Entry
	var moreFiles []string
	err := w.store.List(ctx, folder, func(child remote.Entry) error {
		if len(children) < manyChildren || child.Kind == remote.Folder {
			children = append(children, child)
		} else {
			moreFiles = append(moreFiles, child.Path)
		}
		return nil
	})
	if err != nil {
		w.report(ctx, Result{Path: folder, Folder: true}.failed(err))
	}
	for _, child := range children {
		w.delegate(ctx, child)
	}
	for _, file := range moreFiles {
		w.delegate(ctx, remote.Entry{Path: file, Kind: remote.File})
	}
}

func (w *walk) delegate(ctx context.Context, entry remote.Entry) {
	if !w.helpers.TryGo(func() error { w.visit(ctx, entry); return nil }) {
		w.visit(ctx, entry)
	}
}

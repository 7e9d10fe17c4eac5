package fixity

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/internal/treepath"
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

// walk finds the files of a request's trees, and passes them on to be checked.
type walk struct {
	*job
	helpers errgroup.Group
	found   chan *task
}

func (j *job) checkTrees(ctx context.Context) {
	w := &walk{job: j, found: make(chan *task, lookAhead)}
	var checkers sync.WaitGroup
	for range j.parallel {
		checkers.Go(func() {
			for t := range w.found {
				j.check(ctx, *t)
			}
		})
	}
	w.helpers.SetLimit(j.parallel)
	for index, tree := range j.Trees {
		w.delegate(ctx, index, remote.Entry{Path: tree}, w.reportQueued(ctx, index))
	}
	_ = w.helpers.Wait() // Failures are results.
	close(w.found)
	checkers.Wait()
}

// reportQueued also says whether a tree has any changes on their way.
func (w *walk) reportQueued(ctx context.Context, tree int) (found bool) {
	for file, change := range w.queued {
		if treepath.Within(file, w.Trees[tree]) {
			found = true
			w.totalFiles.Add(1)
			w.report(ctx, Result{Path: file, Index: tree}.with(Queued, change))
		}
	}
	return found
}

// delegate visits entry on another goroutine, if one is free.
func (w *walk) delegate(ctx context.Context, tree int, entry remote.Entry, mayBeAbsent bool) {
	if !w.helpers.TryGo(func() error { w.visit(ctx, tree, entry, mayBeAbsent); return nil }) {
		w.visit(ctx, tree, entry, mayBeAbsent)
	}
}

func (w *walk) visit(ctx context.Context, tree int, entry remote.Entry, mayBeAbsent bool) {
	if _, queued := w.queued[entry.Path]; queued || ctx.Err() != nil {
		return
	}
	if entry.Kind != remote.Folder && !entry.Described {
		described, err := w.store.Stat(ctx, entry.Path, entry.Kind)
		if err != nil {
			if !mayBeAbsent || !errors.Is(err, remote.ErrNotFound) {
				w.totalFiles.Add(1)
				w.report(ctx, Result{Path: entry.Path, Index: tree}.failed(err))
			}
			return
		}
		entry = described
	}
	if entry.Kind == remote.Folder {
		w.descend(ctx, tree, entry.Path)
		return
	}
	w.totalFiles.Add(1)
	w.totalBytes.Add(entry.Size)
	entry.Facts, entry.Attributes.Xattrs = nil, nil
	w.found <- &task{entry: entry, index: tree, algorithm: w.Algorithm}
}

// descend finishes the listing first, since that holds a connection.
func (w *walk) descend(ctx context.Context, tree int, folder string) {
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
		w.totalFiles.Add(1)
		w.report(ctx, Result{Path: folder, Index: tree, Folder: true}.failed(err))
	}
	for _, child := range children {
		w.delegate(ctx, tree, child, false)
	}
	for _, file := range moreFiles {
		w.delegate(ctx, tree, remote.Entry{Path: file, Kind: remote.File}, false)
	}
}

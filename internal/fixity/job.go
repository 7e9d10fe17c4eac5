package fixity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const (
	reportEvery = 250 * time.Millisecond
	saveEvery   = 2 * time.Second
	// maxFailures unreachable files in a row end a run, which can be resumed.
	maxFailures = 64
	// resumeWithin is how long the work of an interrupted run still counts.
	resumeWithin = 30 * 24 * time.Hour
)

// job answers one request, inside the mount.
type job struct {
	request
	store    remote.Store
	ledger   *Ledger
	emit     func(event)
	parallel int
	queued   queuedPaths
	// started is when the run began, which may have been in an earlier job.
	started time.Time
	resumed bool
	abort   context.CancelCauseFunc
	// wide has a token for each file that is read in parallel ranges.
	wide     chan struct{}
	listings sync.Map

	files, totalFiles, bytes, totalBytes atomic.Int64
	failures                             atomic.Int64
}

// task is a file on its way to a verdict.
type task struct {
	entry     remote.Entry
	index     int
	algorithm remote.Algorithm
}

func newJob(mount control.Mount, ledger *Ledger, request request, emit func(event)) *job {
	return &job{
		request: request, store: mount.Store(), ledger: ledger, emit: emit,
		parallel: max(mount.Store().Traits().Connections, 1),
		queued:   queuedIn(mount),
		started:  time.Now(),
		wide:     make(chan struct{}, maxWide),
	}
}

func (j *job) run(ctx context.Context) error {
	// The mount's own users go first, and nothing is restored from cold storage.
	ctx, j.abort = context.WithCancelCause(remote.Speculate(ctx))
	defer j.abort(nil)
	runKey := keyOf("run", remote.Entry{Path: fmt.Sprintf("%q", j.Trees)})
	if j.Read {
		var earlier time.Time
		if !j.Restart && j.ledger.get(runKey, &earlier) && time.Since(earlier) < resumeWithin && earlier.Before(j.started) {
			j.started, j.resumed = earlier, true
		}
		j.ledger.put(runKey, j.started)
	}

	done := make(chan struct{})
	go func() {
		defer close(done)
		if len(j.Names) > 0 {
			j.checkNames(ctx)
		} else {
			j.checkTrees(ctx)
		}
	}()
	saveErr := j.accompany(done)
	if ctx.Err() == nil && j.Read {
		j.ledger.put(runKey, nil)
	}
	return errors.Join(context.Cause(ctx), cmp.Or(j.ledger.save(), saveErr))
}

// accompany reports progress and saves the ledger until done is closed.
func (j *job) accompany(done <-chan struct{}) (err error) {
	reports, saves := time.NewTicker(reportEvery), time.NewTicker(saveEvery)
	defer reports.Stop()
	defer saves.Stop()
	for {
		select {
		case <-done:
			return err
		case <-saves.C:
			if err == nil {
				err = j.ledger.save()
			}
		case <-reports.C:
			j.emit(event{Progress: &control.Progress{
				Files: j.files.Load(), TotalFiles: j.totalFiles.Load(),
				Bytes: j.bytes.Load(), TotalBytes: j.totalBytes.Load(),
			}})
		}
	}
}

// report passes on a result whose Path is a path in the mount.
func (j *job) report(ctx context.Context, result Result) {
	if ctx.Err() != nil {
		return
	}
	root := j.Root
	if len(j.Names) == 0 {
		root = j.Trees[result.Index]
	}
	if treepath.Within(result.Path, root) {
		result.Path = treepath.Rebase(result.Path, root, "")
	}
	if result.Checked.IsZero() {
		result.Checked = time.Now()
	}
	j.files.Add(1)
	j.emit(event{Result: &result})
	if result.Status != Unreachable {
		j.failures.Store(0)
	} else if j.failures.Add(1) >= maxFailures {
		j.abort(fmt.Errorf("stopped, as %d files in a row were out of reach", maxFailures))
	}
}

// queuedPaths says, for each path with a change on its way, what that change is.
type queuedPaths map[string]string

func queuedIn(mount control.Mount) queuedPaths {
	queued := queuedPaths{}
	status := mount.Status()
	for _, transfers := range [][]control.Transfer{status.Pending, status.Uploading} {
		for _, transfer := range transfers {
			if transfer.Operation == "mkdir" || transfer.Operation == "get" {
				continue
			}
			queued[transfer.Path] = fmt.Sprintf("a %s is not stored yet; run durafs sync", transfer.Operation)
			if transfer.From != "" {
				queued[transfer.From] = queued[transfer.Path]
			}
		}
	}
	if settler, ok := mount.Store().(remote.Settler); ok {
		for _, transit := range settler.Unsettled() {
			if transit.Unsafe {
				queued[transit.Path] = strings.TrimSuffix("its state is "+transit.State+": "+transit.Detail, ": ")
			}
		}
	}
	return queued
}

// affecting returns the change to file or to a folder above it, or "".
func (q queuedPaths) affecting(file string) string {
	change := q[file]
	for folder := range treepath.Ancestors(file) {
		change = cmp.Or(change, q[folder])
	}
	return change
}

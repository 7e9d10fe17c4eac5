package vfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// releasePatience is how long after its close an empty file is expected to be
// released. If it is not, a program still has it open.
const releasePatience = 2 * time.Second

// drainMemory spares the steps of one unmount from each sitting out an outage.
const drainMemory = 5 * time.Second

// drain is how the last Drain ended.
type drain struct {
	at      time.Time
	failure error
}

var errStillOpen = errors.New("it was still being written when the mount ended")

// awaitReleases waits for the empty files that were closed a moment ago: the
// kernel tells of their release only after close has returned.
func (fs *FS) awaitReleases(ctx context.Context, wanted func(*node) bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, d := range slices.Collect(maps.Keys(fs.unfinished)) {
		if deadline := d.closedEmpty.Add(releasePatience); time.Now().Before(deadline) && wanted(d.node) {
			brief, cancel := context.WithDeadline(ctx, deadline)
			_ = fs.until(brief, &fs.freed, func() bool { return d.phase != writing && !d.node.busy || d.phase == writing && d.closedEmpty.IsZero() })
			cancel()
		}
	}
}

// flush waits until the Store has all that is pending at or below path.
func (fs *FS) flush(ctx context.Context, path string) error {
	if fs.options.ReadOnly {
		return nil
	}
	fs.awaitReleases(ctx, func(n *node) bool { return treepath.Within(n.path(), path) })
	return fs.outbox.Wait(ctx, path, fs.options.Timeout)
}

// settle waits until the repository has all that is pending at or below path.
func (fs *FS) settle(ctx context.Context, path string) error {
	if err := fs.flush(ctx, path); err != nil {
		return err
	}
	if settler, settles := fs.store.(remote.Settler); settles && !fs.options.ReadOnly {
		return settler.Settle(ctx, path)
	}
	return nil
}

// fsync fails for a change that no program has heard has failed.
func (fs *FS) fsync(ctx context.Context, n *node) error {
	var path string
	var gone bool
	if fs.locked(func() { path, gone = n.path(), n.fate == unlinked }); gone {
		return nil
	}
	if err := fs.settle(ctx, path); err != nil {
		return err
	}
	return fs.outbox.Unreported(path)
}

// Sync waits until what is pending at or below path is stored. It fails if some
// of that is kept, or cannot be stored within the timeout.
func (fs *FS) Sync(ctx context.Context, path string) error {
	err := fs.settle(ctx, path)
	if err == nil && !fs.options.ReadOnly {
		return errors.Join(describeLeft(path, nil, fs.Status().Kept, nil), fs.db.Flush())
	}
	return cmp.Or(fs.leftOver(path, err), err)
}

// Drain is the waiting before an unmount. Unlike Sync it also gives up on a
// repository that answers, but has got no further for the timeout.
func (fs *FS) Drain(ctx context.Context) error {
	var recent error
	fs.locked(func() {
		if time.Since(fs.drained.at) < drainMemory {
			recent = fs.drained.failure
		}
	})
	err := recent
	if recent == nil || !fs.offline() {
		err = fs.flush(ctx, "")
	}
	if settler, settles := fs.store.(remote.Settler); settles && err == nil && !fs.options.ReadOnly {
		if err = recent; recent == nil {
			err = fs.settleWhileMoving(ctx, settler)
		}
	}
	if ctx.Err() == nil {
		fs.locked(func() { fs.drained = drain{time.Now(), err} })
	}
	return err
}

func (fs *FS) settleWhileMoving(ctx context.Context, settler remote.Settler) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	result := make(chan error, 1)
	go func() { result <- settler.Settle(ctx, "") }()
	check := time.NewTicker(fs.options.Timeout)
	defer check.Stop()
	before, sent := settler.Unsettled(), fs.store.Link().BytesSent
	for {
		select {
		case err := <-result:
			return err
		case <-check.C:
		}
		now, sentNow := settler.Unsettled(), fs.store.Link().BytesSent
		if sentNow == sent && slices.Equal(before, now) {
			if cancel(); <-result == nil {
				return nil
			}
			return fmt.Errorf("the repository has got no further for %v", fs.options.Timeout)
		}
		before, sent = now, sentNow
	}
}

// endWriting deals with the files that the kernel never released.
func (fs *FS) endWriting() {
	fs.mu.Lock()
	var drafts []*draft
	for d := range fs.unfinished {
		// An unmount may overtake the release that would have stored these.
		empty := !d.closedEmpty.IsZero() && (!d.node.hasContent() || time.Since(d.closedEmpty) < releasePatience)
		if !empty && !d.mapped {
			drafts = append(drafts, d)
		}
	}
	var handles []*Handle
	for _, n := range fs.nodes {
		handles = append(handles, n.handles...)
	}
	fs.mu.Unlock()
	for _, d := range drafts {
		fs.abandon(d.node, errStillOpen)
	}
	for _, h := range handles {
		h.Release()
	}
}

// Leftover is an error that says what the repository does not have.
type Leftover string

func (l Leftover) Error() string { return string(l) }

// leftOver describes what the repository does not have at or below path.
func (fs *FS) leftOver(path string, cause error) error {
	pending, uploading, kept := fs.transfers(func(t remote.Transit) bool { return t.Unsafe })
	return describeLeft(path, append(pending, uploading...), kept, cause)
}

func describeLeft(path string, pending, kept []control.Transfer, cause error) error {
	outside := func(t control.Transfer) bool {
		return !treepath.Within(t.Path, path) && (t.From == "" || !treepath.Within(t.From, path))
	}
	pending, kept = slices.DeleteFunc(pending, outside), slices.DeleteFunc(kept, outside)
	var parts []string
	if len(pending) > 0 {
		part := fmt.Sprintf("%s not stored yet, and safe in the state directory", changesAre(len(pending)))
		if cause != nil {
			part += fmt.Sprintf(" (%v)", cause)
		}
		parts = append(parts, part)
	}
	if len(kept) > 0 {
		last := kept[len(kept)-1]
		parts = append(parts, fmt.Sprintf(`%s kept and not stored (%q: %s); see "durafs recover list"`, changesAre(len(kept)), last.Path, last.Reason))
	}
	if len(parts) == 0 {
		return nil
	}
	return Leftover(strings.Join(parts, "; "))
}

func changesAre(count int) string {
	if count == 1 {
		return "1 change is"
	}
	return fmt.Sprintf("%d changes are", count)
}

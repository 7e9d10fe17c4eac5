package vfs

import (
	"context"
	"errors"
	"time"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// In an outage, pinned trees are shown as they were pinned. With write-back,
// what was last seen also stands in, so that files can go on being queued.

const (
	// pinPatience is how long a pinned path waits for a repository that has
	// stopped answering, before that counts as an outage.
	pinPatience = 2 * time.Second
	// probePeriod is how often the repository is tried in an outage, for what
	// memory can answer.
	probePeriod = time.Second
	outagePoll  = 200 * time.Millisecond
)

type outage struct {
	probed time.Time
	// overdue is closed once the request that a pinned path gave up on has ended.
	overdue <-chan struct{}
}

func (fs *FS) offline() bool {
	return fs.store.Link().Fault != nil
}

// unreachable runs under mu.
func (fs *FS) unreachable(path string) bool {
	select {
	case <-fs.outage.overdue:
		fs.outage.overdue = nil
	default:
	}
	return fs.offline() || fs.outage.overdue != nil && fs.pins.Knows(path)
}

// awaitAnswer waits, under mu, for a request about path. ask starts it, and
// returns where its end is signalled and its error put. In an outage recall is
// asked for an answer from memory instead.
func (fs *FS) awaitAnswer(ctx context.Context, path string, ask func() (<-chan struct{}, *error), recall func() bool) (recalled bool, err error) {
	if fs.unreachable(path) {
		if time.Since(fs.outage.probed) < probePeriod && recall() {
			return true, nil
		}
		fs.outage.probed = time.Now()
	}
	done, result := ask()
	started := time.Now()
	poll := time.NewTicker(outagePoll)
	defer poll.Stop()
	for answered := false; !answered; {
		fs.unlocked(func() {
			select {
			case <-done:
				answered = true
			case <-ctx.Done():
				err = ctx.Err()
			case <-poll.C:
			}
		})
		if err != nil {
			return false, err
		}
		if !answered && time.Since(started) > pinPatience && fs.pins.Knows(path) {
			fs.outage.overdue = done
		}
		if !answered && fs.unreachable(path) && recall() {
			return true, nil
		}
	}
	if errors.Is(*result, remote.ErrUnavailable) && recall() {
		return true, nil
	}
	return false, *result
}

// recallOffline is recall with no regard for age, where that is allowed.
func (fs *FS) recallOffline(dir *node, name string) (n *node, known bool) {
	if dir.fate != attached {
		return nil, false
	}
	path, child := treepath.Join(dir.path(), name), dir.children[name]
	pinned := fs.pins.Knows(path)
	if pinned || fs.options.WriteBack || child != nil && (len(child.handles) > 0 || child.sheltersChanges()) {
		if n, known := fs.recall(dir, name, time.Time{}); known {
			return n, true
		}
	}
	if !pinned {
		return nil, false
	}
	entry := fs.pins.Lookup(path)
	if child := dir.children[name]; child != nil {
		if !child.is(entry) {
			return nil, false
		}
		child.stored, child.moved = entry, false
		return child, true
	}
	return fs.admit(dir, name, entry, time.Time{}), true
}

// listOffline returns, under mu, a listing that may stand in for a fresh one.
func (fs *FS) listOffline(dir *node) *listing {
	path := dir.path()
	pinned := fs.pins.Covers(path)
	if dir.whole != nil && (pinned || fs.options.WriteBack) {
		return dir.whole
	}
	if !pinned {
		return nil
	}
	var entries []remote.Entry
	var err error
	fs.unlocked(func() { entries, err = fs.pins.List(path) })
	if err != nil {
		return nil
	}
	l := newListing(dir, time.Time{})
	for _, entry := range entries {
		_, name := treepath.Split(entry.Path)
		l.append(&item{name: name, kind: entry.Kind, regular: fileType(entry.Kind, entry.Attributes) == regularFile})
	}
	l.end(nil)
	return l
}

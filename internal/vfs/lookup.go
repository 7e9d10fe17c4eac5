package vfs

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// flight is a Stat under way, which all who need that name share.
type flight struct {
	asked time.Time
	done  chan struct{}
	err   error
}

// Lookup describes name in a folder, and counts a reference of the kernel's.
func (fs *FS) Lookup(ctx context.Context, folder uint64, name string) (Attr, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	dir, err := fs.directory(folder)
	if err != nil {
		return Attr{}, err
	}
	fs.describeAhead(dir, name)
	since := fs.horizon()
	if dir.vacant[name] != nil {
		since = fs.horizonFor(treepath.Join(dir.path(), name))
	}
	n, err := fs.lookup(ctx, dir, name, since)
	if err != nil {
		return Attr{}, err
	}
	if n == nil {
		return Attr{}, syscall.ENOENT
	}
	return fs.introduce(n), nil
}

// horizon is the time before which knowledge is too old to use.
func (fs *FS) horizon() time.Time {
	return time.Now().Add(-fs.options.MetadataTTL)
}

// horizonFor is horizon for the absence or the listing of path. Hidden paths,
// such as a file's history, change when this mount writes elsewhere.
func (fs *FS) horizonFor(path string) time.Time {
	if fs.mayHide(path) {
		return time.Now()
	}
	return fs.horizon()
}

func (fs *FS) mayHide(path string) bool {
	hider, hides := fs.store.(remote.Hider)
	return hides && hider.MayHide(path)
}

// lookup returns, under mu, the node of that name or nil, as the repository
// has shown it since then.
func (fs *FS) lookup(ctx context.Context, dir *node, name string, since time.Time) (*node, error) {
	if len(name) > treepath.MaxName {
		return nil, syscall.ENAMETOOLONG
	}
	for {
		if err := fs.until(ctx, &fs.freed, func() bool { return !dir.inFrozenTree() }); err != nil {
			return nil, err
		}
		if err := dir.gone(); err != nil {
			return nil, err
		}
		n, known := fs.recall(dir, name, since)
		if known {
			return n, nil
		}
		recalled, err := fs.awaitAnswer(ctx, treepath.Join(dir.path(), name),
			func() (<-chan struct{}, *error) {
				f := fs.ask(fs.ctx, dir, name, since)
				return f.done, &f.err
			},
			func() bool {
				n, known = fs.recallOffline(dir, name)
				return known
			})
		if err != nil || recalled {
			return n, err
		}
		if dir.vacant[name] != nil {
			fs.noteMiss(dir)
		}
	}
}

// recall answers from memory, under mu.
func (fs *FS) recall(dir *node, name string, since time.Time) (n *node, known bool) {
	for _, l := range []*listing{dir.listing, dir.whole} {
		if l != nil && !l.asked.Before(since) && fs.learnFromListing(l, name) {
			break
		}
	}
	if n := dir.children[name]; n != nil {
		if n.pending() || n.busy || !n.moved && !n.looked.Before(since) {
			fs.touch(n)
			return n, true
		}
		return nil, false
	}
	s := dir.vacant[name]
	return nil, s != nil && (len(s.queue) > 0 || !s.looked.Before(since))
}

func (fs *FS) learnFromListing(l *listing, name string) bool {
	dir := l.dir
	if s := dir.slotOf(name); s != nil && !s.moved && !s.looked.Before(l.asked) {
		return true
	}
	path := treepath.Join(dir.path(), name)
	switch listed := l.find(name); {
	case listed == nil && (!l.complete() || fs.mayHide(path)):
		return false
	case listed == nil:
		fs.learn(dir, name, nil, l.asked)
	case listed.entry != nil:
		fs.learn(dir, name, listed.entry, l.asked)
	case listed.kind == remote.Folder && transfer.Implied(fs.store, path):
		fs.learn(dir, name, &remote.Entry{Path: path, Kind: remote.Folder}, l.asked)
	default:
		return false
	}
	return true
}

func (f *folder) slotOf(name string) *slot {
	if child := f.children[name]; child != nil {
		return child.slot
	}
	return f.vacant[name]
}

// ask starts a Stat under mu, or joins one that is recent enough.
func (fs *FS) ask(ctx context.Context, dir *node, name string, since time.Time) *flight {
	if f := dir.flights[name]; f != nil && !f.asked.Before(since) {
		return f
	}
	f := &flight{asked: time.Now(), done: make(chan struct{})}
	path, expect := treepath.Join(dir.path(), name), dir.expect(name)
	dir.flights[name] = f
	land := func(entry *remote.Entry, err error) {
		if dir.flights[name] == f {
			delete(dir.flights, name)
		}
		if f.err = err; err == nil {
			fs.learn(dir, name, entry, f.asked)
		}
		close(f.done)
	}
	if !fs.spawn(func() {
		entry, err := fs.stat(ctx, path, expect)
		fs.locked(func() { land(entry, err) })
	}) {
		land(nil, fs.ctx.Err())
	}
	return f
}

func (f *folder) expect(name string) remote.Kind {
	if listed := f.listing.find(name); listed != nil {
		return listed.kind
	}
	if child := f.children[name]; child != nil {
		return child.kind
	}
	return remote.Unknown
}

// stat returns nil for a path that holds nothing, or never could.
func (fs *FS) stat(ctx context.Context, path string, expect remote.Kind) (*remote.Entry, error) {
	entry, err := fs.store.Stat(ctx, path, expect)
	switch {
	case errors.Is(err, remote.ErrNotFound) || errors.Is(err, remote.ErrInvalid):
		return nil, nil
	case err != nil:
		return nil, err
	}
	return &entry, nil
}

// learn takes in, under mu, what the repository held under name at that time.
func (fs *FS) learn(dir *node, name string, entry *remote.Entry, asked time.Time) {
	if dir.fate != attached || asked.Before(dir.forgot) || dir.inFrozenTree() {
		return
	}
	if s := dir.slotOf(name); s != nil && (len(s.queue) > 0 || asked.Before(s.looked)) {
		return
	}
	if child := dir.children[name]; child != nil {
		switch {
		case child.pending() || child.busy:
			return
		case child.is(entry):
			child.stored, child.looked, child.moved = entry, asked, false
			return
		case child.sheltersChanges() || child.passing > 0:
			child.stored, child.looked, child.moved = &remote.Entry{Path: child.path(), Kind: remote.Folder}, asked, false
			return
		}
		fs.detach(child, stale)
	}
	fs.admit(dir, name, entry, asked)
}

// admit gives a name that has no node one for entry, or marks it as free.
func (fs *FS) admit(dir *node, name string, entry *remote.Entry, looked time.Time) *node {
	s := &slot{stored: entry, looked: looked}
	if old := dir.vacant[name]; old != nil {
		s.changed = old.changed
	}
	if entry == nil {
		fs.vacate(dir, name, s)
		return nil
	}
	n := fs.newNode(dir, name, entry.Kind, s)
	n.local = fs.savedAttributes(*entry)
	return n
}

// is reports whether entry is the same folder as n, or a file with its content.
func (n *node) is(entry *remote.Entry) bool {
	if entry == nil || n.stored == nil || entry.Kind != n.kind {
		return false
	}
	return n.kind == remote.Folder || transfer.SameContent(*n.stored, *entry)
}

// refresh makes sure, under mu, that n is as the repository has shown it since
// then. If it is not, n goes stale.
func (fs *FS) refresh(ctx context.Context, n *node, since time.Time) error {
	if n.parent == nil || n.fate != attached {
		return nil
	}
	_, err := fs.lookup(ctx, n.parent, n.name, since)
	if n.fate != attached && ctx.Err() == nil {
		return nil
	}
	return err
}

// named is lookup for a name that the kernel has just looked up.
func (fs *FS) named(ctx context.Context, dir *node, name string) (*node, error) {
	if dir.slotOf(name) != nil {
		return dir.children[name], nil
	}
	return fs.lookup(ctx, dir, name, fs.horizon())
}

// relocate renews the entry of a held node, if a folder above it was renamed or
// force is set. It fails with ErrChanged if the content is no longer the same.
func (fs *FS) relocate(n *node, force bool) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n.stored == nil || len(n.queue) > 0 || !n.moved && !force {
		return nil
	}
	asked, path := time.Now(), n.path()
	entry, err := &remote.Entry{Path: path, Kind: remote.Folder}, error(nil)
	if n.kind == remote.File || !transfer.Implied(fs.store, path) {
		fs.unlocked(func() { entry, err = fs.stat(fs.ctx, path, n.kind) })
	}
	if err != nil {
		return err
	}
	if !n.is(entry) {
		fs.doubt(n)
		return remote.ErrChanged
	}
	n.stored, n.looked, n.moved = entry, asked, false
	return nil
}

// Forget has all that is known at and below path asked for again.
func (fs *FS) Forget(path string) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	now := time.Now()
	expire := func(n *node) {
		n.looked = time.Time{}
		if n.folder != nil {
			n.forget(now)
		}
		if n.lookups > 0 {
			fs.options.Invalidate(n.id)
		}
	}
	n := fs.root
	for _, name := range treepath.Names(path) {
		if n.folder == nil {
			return
		}
		n.forget(now)
		if n = n.children[name]; n == nil {
			return
		}
	}
	expire(n)
	n.descend(expire)
}

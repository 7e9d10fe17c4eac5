package vfs

import (
	"context"
	"errors"
	"math/bits"
	"strings"
	"time"

	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const (
	// generationWeight is the memory of one generation of a listing's index. A
	// listing that outgrows two passes through, and is not kept.
	generationWeight = 16 << 20
	// listingLead is how far a listing runs ahead of its readers.
	listingLead = 20_000
	// unreadLimit is how many names are listed that nobody has asked to read.
	unreadLimit = 5000
)

var errAbandoned = errors.New("nobody reads the listing")

// item is one name of a listing.
type item struct {
	name    string
	kind    remote.Kind
	regular bool
	// position counts from 1.
	position int32
	// entry is set if the listing described it.
	entry *remote.Entry
	next  *item
}

// listing is one answer of the repository about a folder's names, which readers
// follow as it grows. It is guarded by mu.
type listing struct {
	dir   *node
	asked time.Time
	// head comes before the first item, and is nil once that was let go.
	head, tail   *item
	index, older map[string]*item
	// weight is that of index, and olderWeight that of older.
	weight, olderWeight int

	done bool
	err  error
	// begun is closed at the first item or at the end; beginning is the error then.
	begun     chan struct{}
	beginning error
	// moved fires when the listing grows or ends, and consumed when readers go on.
	moved, consumed signal
	readers         int
	furthest        int32
	// limit is where the listing stops if it has no readers.
	limit int32

	stats, contents sweep
	// explored is the last item looked at for folders to list ahead.
	explored *item
	readAt   time.Time
}

func newListing(dir *node, asked time.Time) *listing {
	head := &item{}
	return &listing{dir: dir, asked: asked, head: head, tail: head, explored: head, index: map[string]*item{}, begun: make(chan struct{})}
}

func (l *listing) find(name string) *item {
	if l == nil {
		return nil
	}
	if listed := l.index[name]; listed != nil {
		return listed
	}
	return l.older[name]
}

// complete reports whether a name that is not in the listing does not exist.
func (l *listing) complete() bool {
	return l.done && l.joinable()
}

func (l *listing) joinable() bool {
	return l.err == nil && l.head != nil
}

func (l *listing) append(listed *item) {
	listed.position = l.tail.position + 1
	l.tail.next, l.tail = listed, listed
	if listed.position == 1 {
		close(l.begun)
	}
	l.moved.fire()
}

// add appends and indexes an item, and returns its weight.
func (l *listing) add(listed *item) int {
	if l.weight >= generationWeight {
		if l.older != nil {
			// These would keep alive all the items after them.
			l.head, l.explored, l.stats.last, l.contents.last = nil, nil, nil, nil
		}
		l.older, l.olderWeight, l.index, l.weight = l.index, l.weight, map[string]*item{}, 0
	}
	weight := itemWeight + len(listed.name)
	if listed.entry != nil {
		weight += entryWeight
	}
	l.weight += weight
	l.index[listed.name] = listed
	l.append(listed)
	return weight
}

func (l *listing) end(err error) {
	l.done, l.err = true, err
	if l.tail.position == 0 {
		l.beginning = err
		close(l.begun)
	}
	l.moved.fire()
}

// list returns, under mu, a listing of dir that was asked for since then.
func (fs *FS) list(ctx context.Context, dir *node, since time.Time) *listing {
	if l := dir.listing; l != nil && l.joinable() && !l.asked.Before(since) {
		return l
	}
	l, path := newListing(dir, time.Now()), dir.path()
	l.limit = unreadLimit
	dir.listing = l
	if !fs.spawn(func() {
		err := fs.store.List(ctx, path, func(child remote.Entry) error { return fs.receive(l, child) })
		fs.locked(func() { fs.endListing(l, path, err) })
	}) {
		l.end(fs.ctx.Err())
	}
	return l
}

func (fs *FS) receive(l *listing, child remote.Entry) error {
	_, name := treepath.Split(child.Path)
	if !treepath.ValidName(name) {
		fs.log.Warn("the repository lists a name that no file can have", "path", child.Path)
		return nil
	}
	listed := &item{name: name, kind: child.Kind, regular: child.Regular}
	if child.Described {
		listed.entry = new(child)
	} else {
		listed.name = strings.Clone(name) // The rest of the path can go.
	}

	fs.mu.Lock()
	defer fs.mu.Unlock()
	err := fs.until(fs.ctx, &l.consumed, func() bool { return l.readers == 0 || l.tail.position-l.furthest < listingLead })
	if err != nil {
		return err
	}
	if l.readers == 0 && (l.tail.position >= l.limit || l.head == nil) {
		l.err = errAbandoned
		return errAbandoned
	}
	if l.find(name) == nil {
		fs.touch(l.dir)
		fs.grow(l.add(listed))
	}
	return nil
}

func (fs *FS) endListing(l *listing, path string, err error) {
	dir := l.dir
	if errors.Is(err, remote.ErrNotFound) {
		if dir.sheltersChanges() || dir.passing > 0 || dir.parent == nil && transfer.Implied(fs.store, path) || l.asked.Before(dir.changed) {
			err = nil
		} else if dir.listing == l && !dir.inFrozenTree() {
			fs.doubt(dir)
		}
	}
	l.end(err)
	if dir.listing == l && l.complete() {
		dir.whole, dir.misses = l, 0
		fs.exploreFurther(l)
	}
}

// knownEmpty gives a folder that was just made its listing, under mu.
func (dir *node) knownEmpty() {
	l := newListing(dir, time.Now())
	l.end(nil)
	dir.listing, dir.whole = l, l
}

// noteMiss lists, under mu, a folder in which names keep turning out to be
// free, as they do when it is being filled: the listing then answers for all.
// A miss buys about as many names as one request brings.
func (fs *FS) noteMiss(dir *node) {
	dir.misses++
	early := dir.misses == 1 && !fs.options.WriteBack
	if early || bits.OnesCount(uint(dir.misses)) != 1 || fs.options.MetadataTTL == 0 {
		return
	}
	if l := dir.listing; l == nil || !l.done || l.head != nil || l.asked.Before(fs.horizon()) {
		l = fs.list(remote.Speculate(fs.ctx), dir, fs.horizon())
		l.limit = max(l.limit, int32(min(dir.misses, 1000))*1000)
	}
}

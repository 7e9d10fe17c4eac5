package vfs

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/durafs/durafs/remote"
)

// recentLimit bounds the entries that a reader keeps for seeking back.
const recentLimit = 8192

// DirEntry is one name in a folder.
type DirEntry struct {
	Name string
	Ino  uint64
	// Type holds the S_IFMT bits, or none if finding them out takes a request.
	Type uint32
}

// DirReader is an open folder. It reads first what this mount has changed since
// the listing was asked for, and then the rest of the listing. One call at a
// time may use it.
type DirReader struct {
	fs  *FS
	dir *node

	listing *listing
	last    *item
	// own are the names of which the mount knows better than the listing.
	own map[string]bool
	// recent holds the entries from the offset first on.
	recent []DirEntry
	first  uint64
}

// OpenDir makes no request: programs also open folders just to hold on to them.
func (fs *FS) OpenDir(id uint64) (*DirReader, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	dir, err := fs.directory(id)
	if err != nil {
		return nil, err
	}
	return &DirReader{fs: fs, dir: dir}, nil
}

// Read gives emit the entries from offset on until it returns false, or more
// would have to be waited for. Giving none means the end.
func (r *DirReader) Read(ctx context.Context, offset uint64, emit func(DirEntry) bool) error {
	r.fs.mu.Lock()
	defer r.fs.mu.Unlock()
	if r.listing == nil || offset == 0 || offset < r.first {
		if err := r.start(ctx); err != nil {
			return err
		}
	}
	for next := offset; ; next++ {
		for next >= r.first+uint64(len(r.recent)) {
			if r.last.next == nil && next > offset {
				return nil
			}
			if more, err := r.advance(ctx); !more {
				return err
			}
		}
		if !emit(r.recent[next-r.first]) {
			return nil
		}
	}
}

func (r *DirReader) start(ctx context.Context) error {
	fs, dir := r.fs, r.dir
	r.leave()
	if err := fs.until(ctx, &fs.freed, func() bool { return !dir.inFrozenTree() }); err != nil {
		return err
	}
	if err := dir.gone(); err != nil {
		return err
	}
	recalled, err := fs.awaitAnswer(ctx, dir.path(),
		func() (<-chan struct{}, *error) {
			l := fs.list(fs.ctx, dir, fs.horizonFor(dir.path()))
			r.join(l)
			fs.noteWalk(l)
			return l.begun, &l.beginning
		},
		func() bool {
			l := fs.listOffline(dir)
			if l != nil {
				r.join(l)
			}
			return l != nil
		})
	if err != nil {
		r.leave()
		return listingError(err)
	}
	if !recalled && r.listing.asked.Before(dir.forgot) {
		// A change that the listing may lack has been evicted meanwhile.
		return r.start(ctx)
	}
	r.readOwn()
	return nil
}

// listingError keeps ENOENT from the C library, which takes it for the end.
func listingError(err error) error {
	if errors.Is(err, remote.ErrNotFound) {
		return syscall.ESTALE
	}
	return err
}

func (r *DirReader) join(l *listing) {
	r.leave()
	r.listing, r.last = l, l.head
	l.readers++
}

func (r *DirReader) leave() {
	if l := r.listing; l != nil {
		l.readers--
		l.consumed.fire()
	}
	r.listing, r.last = nil, nil
}

func (r *DirReader) readOwn() {
	dir, asked := r.dir, r.listing.asked
	var own []DirEntry
	r.own = map[string]bool{}
	for name, child := range dir.children {
		if child.changed.After(asked) || child.sheltersChanges() {
			r.own[name] = true
			own = append(own, DirEntry{name, child.ino, child.fileType()})
		}
	}
	for name, s := range dir.vacant {
		if s.freedSince(asked) {
			r.own[name] = true // Its slot may be evicted before the listing gets there.
		}
	}
	slices.SortFunc(own, func(a, b DirEntry) int { return cmp.Compare(a.Name, b.Name) })
	dots := []DirEntry{{".", dir.ino, syscall.S_IFDIR}, {"..", cmp.Or(dir.parent, dir).ino, syscall.S_IFDIR}}
	r.recent, r.first = append(dots, own...), 0
}

// freedSince reports whether a listing from then may still show a vacant name.
func (s *slot) freedSince(then time.Time) bool {
	return len(s.queue) > 0 || s.looked.After(then)
}

// advance takes one item off the listing, and reports false at its end.
func (r *DirReader) advance(ctx context.Context) (bool, error) {
	l := r.listing
	if err := r.fs.until(ctx, &l.moved, func() bool { return r.last.next != nil || l.done }); err != nil {
		return false, err
	}
	if r.last.next == nil {
		return false, listingError(l.err)
	}
	r.last = r.last.next
	if l.furthest = max(l.furthest, r.last.position); l.furthest%1024 == 0 {
		l.consumed.fire()
	}
	freed := r.dir.vacant[r.last.name]
	if r.own[r.last.name] || freed != nil && freed.freedSince(l.asked) {
		return true, nil
	}
	if excess := len(r.recent) - recentLimit; excess >= recentLimit {
		r.recent, r.first = slices.Delete(r.recent, 0, excess), r.first+uint64(excess)
	}
	r.recent = append(r.recent, r.describe(r.last))
	return true, nil
}

func (r *DirReader) describe(listed *item) DirEntry {
	entry := DirEntry{Name: listed.name}
	child := r.dir.children[listed.name]
	if child != nil {
		entry.Ino = child.ino
	} else {
		entry.Ino = r.fs.freeInode(r.dir, listed.name)
	}
	switch {
	case listed.kind == remote.Folder:
		entry.Type = syscall.S_IFDIR
	case listed.entry != nil:
		entry.Type = fileType(listed.kind, listed.entry.Attributes)
	case listed.regular || listed.kind == remote.File && !r.fs.store.Traits().FileStat:
		entry.Type = syscall.S_IFREG
	case child != nil && !child.looked.Before(r.listing.asked):
		entry.Type = child.fileType()
	}
	return entry
}

// Sync is fsync of the folder: it waits for all that is pending below it.
func (r *DirReader) Sync(ctx context.Context) error {
	return r.fs.fsync(ctx, r.dir)
}

// Close ends the reading.
func (r *DirReader) Close() {
	r.fs.locked(r.leave)
}

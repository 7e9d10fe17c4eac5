package vfs

import (
	"time"

	"github.com/durafs/durafs/remote"
)

// A program that goes through a listed folder, name by name, finds the next
// names described and the next small files fetched. All here runs under mu.

// pace says how a sweep follows a program: each hit buys step items, up to lead.
type pace struct{ step, lead int32 }

var (
	statPace    = pace{step: 64, lead: 2048}
	contentPace = pace{step: 8, lead: 128}
)

// sweepPause is the gap between two hits after which a program starts anew.
const sweepPause = 3 * time.Second

// sweep works through a listing ahead of a program.
type sweep struct {
	// The items after the position first, up to last, have been taken.
	first, until int32
	last         *item
	// hit is the position that the program last reached.
	hits, hit int32
	hitAt     time.Time
	workers   int
}

// follow notes that a program has reached at, and reports whether to go ahead.
func (s *sweep) follow(at *item, p pace) bool {
	if at.position == s.hit {
		return false
	}
	if time.Since(s.hitAt) > sweepPause {
		s.hits = 0
	}
	s.hits, s.hit, s.hitAt = min(s.hits+1, p.lead), at.position, time.Now()
	if s.last == nil || at.position < s.first || at.position > s.until {
		s.first, s.last, s.hits = at.position, at, min(s.hits, 2)
	} else if at.position > s.last.position {
		s.last = at
	}
	if s.hits < 2 {
		return false
	}
	s.until = at.position + min(p.step*s.hits, p.lead)
	return true
}

func (s *sweep) remaining(l *listing) int {
	if s.last == nil || l.dir.listing != l {
		return 0
	}
	return int(min(s.until, l.tail.position) - s.last.position)
}

// run has workers call visit, under mu, for the items that s may still take.
func (fs *FS) run(l *listing, s *sweep, visit func(*listing, *item)) {
	work := func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		for s.remaining(l) > 0 && fs.ctx.Err() == nil {
			s.last = s.last.next
			visit(l, s.last)
		}
		s.workers--
	}
	if fs.offline() {
		return
	}
	for s.workers < min(s.remaining(l), max(fs.store.Traits().Connections, 1)) && fs.spawn(work) {
		s.workers++
	}
}

// describeAhead is told of each lookup.
func (fs *FS) describeAhead(dir *node, name string) {
	l := dir.listing
	listed := l.find(name)
	if listed == nil || listed.entry != nil || fs.options.MetadataTTL == 0 {
		return
	}
	if listed.kind == remote.File {
		fs.walk.statsAt = time.Now()
	}
	if l.stats.follow(listed, statPace) {
		fs.run(l, &l.stats, fs.describeItem)
	}
}

func (fs *FS) describeItem(l *listing, listed *item) {
	if listed.entry == nil {
		fs.foresee(l.dir, listed.name)
	}
}

// foresee is a lookup that nobody waits for.
func (fs *FS) foresee(dir *node, name string) *node {
	since := fs.horizon()
	n, known := fs.recall(dir, name, since)
	if !known && dir.fate == attached && !fs.offline() {
		done := fs.ask(remote.Speculate(fs.ctx), dir, name, since).done
		fs.unlocked(func() { <-done })
		n, _ = fs.recall(dir, name, since)
	}
	return n
}

// fetchAhead is told when a program starts to read a file.
func (fs *FS) fetchAhead(n *node) {
	if n.fate != attached || fs.options.MetadataTTL == 0 {
		return
	}
	l := n.parent.listing
	if listed := l.find(n.name); listed != nil && l.contents.follow(listed, contentPace) {
		fs.run(l, &l.contents, fs.fetchItem)
	}
}

func (fs *FS) fetchItem(l *listing, listed *item) {
	if listed.kind != remote.File {
		return
	}
	if n := fs.foresee(l.dir, listed.name); n != nil && n.draft == nil && n.stored != nil && n.fileType() == regularFile {
		file := *n.stored
		fs.unlocked(func() { fs.cache.Prefetch(file) })
	}
}

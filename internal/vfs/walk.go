package vfs

import (
	"time"

	"github.com/durafs/durafs/remote"
)

// A program that reads one folder after another, as find and du do, finds the
// folders ahead of it listed. All here runs under mu.

const (
	// walkPause is the gap between two folders that ends a walk.
	walkPause = 2 * time.Second
	// Each folder read buys walkStep listings, and at most walkLead are unread.
	walkStep = 8
	walkLead = 128
)

type walk struct {
	began, stepped time.Time
	steps          int
	credit         int
	// ahead counts the listings that were made ahead, and are still unread.
	ahead int
	// statsAt is when a listed file was last looked up.
	statsAt time.Time
}

// noteWalk is told when a program starts to read a listing.
func (fs *FS) noteWalk(l *listing) {
	w, now := &fs.walk, time.Now()
	if now.Sub(w.stepped) > walkPause {
		*w = walk{began: now}
	}
	again := !l.readAt.Before(w.began)
	w.stepped, l.readAt = now, now
	if again || !w.passedThrough(l.dir.parent) || fs.options.MetadataTTL == 0 {
		return
	}
	w.ahead = max(w.ahead-1, 0)
	if w.steps++; w.steps < 2 {
		return
	}
	w.credit = min(w.credit+walkStep, max(walkLead-w.ahead, walkStep))
	for dir := l.dir; w.passedThrough(dir); dir = dir.parent {
		fs.explore(dir.listing)
	}
}

func (w *walk) passedThrough(dir *node) bool {
	return dir != nil && dir.listing != nil && !dir.listing.readAt.Before(w.began)
}

// exploreFurther is told when a listing is complete.
func (fs *FS) exploreFurther(l *listing) {
	w := &fs.walk
	if w.steps < 2 || time.Since(w.stepped) > walkPause || !w.reaches(l.dir) {
		return
	}
	fs.explore(l)
	if w.statsAt.After(w.began) && l.stats.last == nil {
		l.stats.last, l.stats.until = l.head, statPace.step
		fs.run(l, &l.stats, fs.describeItem)
	}
}

func (w *walk) reaches(dir *node) bool {
	return dir != nil && (w.passedThrough(dir) || w.reaches(dir.parent))
}

// explore lists the next folders of l, as far as the credit goes.
func (fs *FS) explore(l *listing) {
	w := &fs.walk
	for w.credit > 0 && l.explored != nil && l.explored.next != nil && !fs.offline() {
		listed := l.explored.next
		l.explored = listed
		if listed.kind != remote.Folder {
			continue
		}
		if child := l.dir.children[listed.name]; child != nil && child.folder != nil && w.passedThrough(child) {
			continue
		}
		w.credit--
		w.ahead++
		fs.spawn(func() {
			fs.mu.Lock()
			defer fs.mu.Unlock()
			if child := fs.foresee(l.dir, listed.name); child != nil && child.folder != nil && !child.inFrozenTree() {
				fs.list(remote.Speculate(fs.ctx), child, fs.horizon())
			}
		})
	}
}

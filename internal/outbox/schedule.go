package outbox

import (
	"slices"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const (
	// MarkerDelay is how long the mount must be quiet before a folder counts as
	// empty for good. markerPatience bounds the wait for that.
	MarkerDelay    = 2 * time.Second
	markerPatience = 30 * time.Second
	bulkSize       = 100
)

// Everything in this file runs under Outbox.mu.

func (o *Outbox) link(job *Job) {
	path := job.record.Path
	job.marker = job.record.Operation == journal.Mkdir && transfer.Implied(o.store, path)
	o.byPath[path] = append(o.byPath[path], job)
	for folder := range treepath.Ancestors(path) {
		o.below[folder]++
	}
	if job.record.Operation == journal.Rename {
		o.moves[job] = struct{}{}
		o.moving.Add(1)
	}
}

func (o *Outbox) unlink(job *Job) {
	path := job.record.Path
	if o.byPath[path] = slices.DeleteFunc(o.byPath[path], func(j *Job) bool { return j == job }); len(o.byPath[path]) == 0 {
		delete(o.byPath, path)
	}
	for folder := range treepath.Ancestors(path) {
		if o.below[folder]--; o.below[folder] == 0 {
			delete(o.below, folder)
		}
	}
	if job.record.Operation == journal.Rename {
		delete(o.moves, job)
		o.moving.Add(-1)
	}
}

// schedule makes job due after delay.
func (o *Outbox) schedule(job *Job, delay time.Duration) {
	job.stopTimer()
	o.unready(job)
	job.due = delay == 0
	if job.due {
		o.consider(job)
		o.dispatch()
	}
	if delay <= 0 {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(delay, func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		if job.timer == timer {
			o.schedule(job, o.furtherDelay(job))
		}
	})
	job.timer = timer
}

// furtherDelay holds a marker back while a program may yet fill its folder.
func (o *Outbox) furtherDelay(job *Job) time.Duration {
	if !job.marker || len(job.waiters) > 0 || time.Since(job.record.Since) > markerPatience {
		return 0
	}
	return max(MarkerDelay-time.Since(*o.touched.Load()), 0)
}

func (o *Outbox) unready(job *Job) {
	if job.place != nil {
		o.ready.Remove(job.place)
		job.place = nil
	}
}

func (o *Outbox) blocked(job *Job) bool {
	path := job.record.Path
	if o.byPath[path][0] != job || job.after != nil || job.marker && o.below[path] > 0 {
		return true
	}
	for folder := range treepath.Ancestors(path) {
		for _, above := range o.byPath[folder] {
			if above.holdsBack(job) {
				return true
			}
		}
	}
	return false
}

// holdsBack reports whether j, at a folder's path, must end before a job below it.
func (j *Job) holdsBack(below *Job) bool {
	if j.marker {
		return j.phase != waiting
	}
	return j.record.Sequence < below.record.Sequence
}

// consider starts job, or lines it up, if nothing holds it back.
func (o *Outbox) consider(job *Job) {
	switch {
	case !o.started || job.phase != waiting || !job.due || o.blocked(job):
	case job.express:
		o.start(job)
	case job.place == nil:
		job.place = o.ready.PushBack(job)
	}
}

// considerAround looks at the jobs that one at path may have held back.
func (o *Outbox) considerAround(path string) {
	for _, job := range o.byPath[path] {
		o.consider(job)
	}
	for folder := range treepath.Ancestors(path) {
		for _, job := range o.byPath[folder] {
			o.consider(job)
		}
	}
	if o.below[path] > 0 {
		for job := range o.all {
			if treepath.Within(job.record.Path, path) {
				o.consider(job)
			}
		}
	}
	o.dispatch()
}

func (o *Outbox) dispatch() {
	// A share of the connections stays free for readers.
	slots := max(o.store.Traits().Connections*7/8, 1)
	_, bulk := o.store.(remote.BulkRemover)
	for place := o.ready.Front(); place != nil && o.started && !o.paused && o.running < slots; {
		job := place.Value.(*Job)
		place = place.Next()
		switch {
		case o.blocked(job):
			o.unready(job)
		case !bulk || !job.removesFile():
			o.start(job)
		case !o.removing:
			o.startRemoving()
			place = o.ready.Front()
		}
	}
}

func (j *Job) removesFile() bool {
	return j.record.Operation == journal.Remove && j.record.Base != nil && !j.forsaken
}

// claim marks job as running, and returns what it is to do.
func (o *Outbox) claim(job *Job) attempt {
	o.unready(job)
	job.stopTimer()
	job.phase = running
	a := attempt{Outbox: o, job: job, record: job.record, looked: job.terms.Looked, resumed: job.tried, forsaken: job.forsaken}
	job.tried = true
	return a
}

func (o *Outbox) start(job *Job) {
	a := o.claim(job)
	o.spawn(a.run)
}

func (o *Outbox) startRemoving() {
	var batch []attempt
	for place := o.ready.Front(); place != nil && len(batch) < bulkSize; {
		job := place.Value.(*Job)
		place = place.Next()
		if job.removesFile() && !o.blocked(job) {
			batch = append(batch, o.claim(job))
		}
	}
	o.removing = true
	o.spawn(func() {
		o.removeAll(batch)
		o.mu.Lock()
		defer o.mu.Unlock()
		o.removing = false
	})
}

func (o *Outbox) spawn(work func()) {
	o.running++
	o.workers.Go(func() {
		work()
		o.mu.Lock()
		defer o.mu.Unlock()
		o.running--
		o.dispatch()
	})
}

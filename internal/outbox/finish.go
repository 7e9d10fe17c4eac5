package outbox

import (
	"errors"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const (
	// After an outage a job waits a retryStep more each time, up to maxRetrySteps.
	retryStep     = time.Second
	maxRetrySteps = 5
)

// end deals with the result of an attempt, and returns the jobs to announce.
// The caller holds mu.
func (o *Outbox) end(job *Job, entry *remote.Entry, err error) []*Job {
	unfinished := errors.As(err, new(transfer.Unfinished))
	switch {
	case err == nil:
		return o.conclude(job, Outcome{Entry: entry})
	case o.ctx.Err() != nil:
		job.phase = waiting
		return nil
	case errors.Is(err, remote.ErrUnavailable) && (!job.demanded || unfinished):
		o.postpone(job, err)
		return nil
	}
	return o.conclude(job, Outcome{Err: err, Kept: job.worthKeeping(err)})
}

// worthKeeping is false where the failure leaves nothing to recover or report.
func (j *Job) worthKeeping(err error) bool {
	switch {
	case j.record.HasBytes() || j.wasKept:
		return true
	case j.record.Operation == journal.Rename:
		return errors.As(err, new(transfer.Unfinished)) && (!j.demanded || j.record.Source.Kind == remote.Folder)
	case j.marker && errors.Is(err, remote.ErrNotFound):
		return false
	}
	return !j.demanded && !j.forsaken
}

// postpone has job tried again after an outage.
func (o *Outbox) postpone(job *Job, err error) {
	job.phase, job.setback, job.demanded, job.express = waiting, err, false, false
	if job.failures++; job.failures == 1 {
		record := job.record
		o.workers.Go(func() { o.secure(record) })
	}
	for _, w := range job.waiters {
		w.hearSetback(err)
	}
	steps := min(job.failures, maxRetrySteps)
	if len(job.waiters) > 0 {
		steps = 1
	}
	o.schedule(job, time.Duration(steps)*retryStep)
	if job.marker {
		o.considerAround(job.record.Path)
	}
	if !o.paused && o.store.Link().Fault != nil {
		o.paused = true
		time.AfterFunc(retryStep, func() {
			o.mu.Lock()
			defer o.mu.Unlock()
			o.paused = false
			o.dispatch()
		})
	}
}

// conclude settles the outcome of job in the journal. The job holds back those
// behind it until it is announced. The caller holds mu.
func (o *Outbox) conclude(job *Job, outcome Outcome) []*Job {
	job.stopTimer()
	o.unready(job)
	job.phase = closing
	if outcome.Err == nil {
		o.passOn(job, outcome.Entry)
	}
	switch {
	case outcome.Kept:
		job.record = o.keep(job.record, outcome.Err, job.demanded)
	case job.record.HasBytes():
		done := job.record
		done.State = journal.Stored
		_ = o.journal.Save(done) // If the disk is full, Done is about to free some of it.
	default:
		o.erase(job.record)
	}
	outcome.Record = job.record
	job.outcome = outcome
	return []*Job{job}
}

// passOn makes entry the version that the next job at the path replaces.
func (o *Outbox) passOn(job *Job, entry *remote.Entry) {
	for _, next := range o.byPath[job.record.Path] {
		if next == job || next.phase != waiting || next.wasKept {
			continue
		}
		next.record.Base, next.terms.Looked = entry, time.Now()
		if err := o.journal.Save(next.record); err != nil {
			o.logger.Warn("cannot write the journal", "path", next.record.Path, "error", err)
		}
	}
}

// announce calls Done, and then lets waiters and later jobs go on.
func (o *Outbox) announce(jobs ...*Job) {
	for _, job := range jobs {
		if job.outcome.Kept {
			o.secure(job.outcome.Record)
		}
		if job.terms.Done != nil {
			job.terms.Done(job.outcome)
		}
		o.mu.Lock()
		needless := o.release(job)
		o.mu.Unlock()
		o.announce(needless...)
	}
}

// release takes job out, and returns the markers that it has made needless.
func (o *Outbox) release(job *Job) (needless []*Job) {
	job.phase = finished
	o.unlink(job)
	if job.outcome.Err == nil && job.outcome.Entry != nil {
		needless = o.filled(job.record.Path)
	}
	for _, dependent := range job.dependents {
		dependent.after, dependent.forsaken = nil, job.outcome.Err != nil
		o.consider(dependent)
	}
	for _, w := range job.waiters {
		w.hearEnd()
	}
	job.waiters, job.dependents, job.terms = nil, nil, Terms{}
	o.considerAround(job.record.Path)
	return needless
}

// filled ends the nearest marker above path, if nothing else is to come that
// could empty its folder again. Its own release then ends the next one.
func (o *Outbox) filled(path string) []*Job {
	for folder := range treepath.Ancestors(path) {
		if o.below[folder] > 0 {
			break
		}
		if jobs := o.byPath[folder]; len(jobs) > 0 && jobs[0].marker && jobs[0].phase == waiting {
			return o.conclude(jobs[0], Outcome{Entry: &remote.Entry{Path: folder, Kind: remote.Folder}})
		}
	}
	return nil
}

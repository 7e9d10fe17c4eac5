package outbox

import (
	"container/list"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/remote"
)

// OnDemand is the delay of a job that waits until someone waits for it.
const OnDemand time.Duration = -1

// ErrWithdrawn is the outcome of a job that is no longer needed.
var ErrWithdrawn = errors.New("withdrawn")

// Terms say how a job relates to others, and who hears of its end.
type Terms struct {
	// Looked is when the repository last showed the record's Base.
	Looked time.Time
	// Follows is the job before this one at its path, if the Base predates it.
	Follows *Job
	// After must succeed first, or this job is dropped.
	After *Job
	// Done is called once, before any waiter is woken. It owns the record of a
	// put that was made or withdrawn, and deletes that from the journal.
	Done func(Outcome)
}

// Outcome is how a job ended.
type Outcome struct {
	Record journal.Record
	// Entry is what the path now holds, if Err is nil.
	Entry *remote.Entry
	Err   error
	// Kept is set if the record stays in the journal for a person to look at.
	Kept bool
}

type phase uint8

const (
	waiting phase = iota
	running
	// closing is a job whose outcome is settled, and being announced.
	closing
	finished
)

// Job is one change on its way. All but sent is guarded by Outbox.mu.
type Job struct {
	terms  Terms
	record journal.Record
	// marker is the making of a folder that needs none while it has content.
	marker bool
	// unchecked bytes have been on disk through a crash or a remount.
	unchecked bool
	// wasKept jobs replace only the version that a person has agreed to.
	wasKept bool
	sent    atomic.Int64

	phase phase
	due   bool
	timer *time.Timer
	place *list.Element // in Outbox.ready
	// express jobs have a program waiting, and need no free slot.
	express bool
	// demanded jobs fail for good in an outage, as their program is told so.
	demanded bool
	tried    bool
	failures int
	setback  error
	waiters  []*waiter

	after      *Job
	dependents []*Job
	forsaken   bool
	outcome    Outcome
}

// NewJob describes a change. Nothing happens until it is added.
func NewJob(record journal.Record, terms Terms) *Job {
	if record.ID == "" {
		record.ID = journal.NewID()
	}
	record.State, record.Reason = journal.Queued, ""
	return &Job{record: record, terms: terms}
}

func (j *Job) waitFor(other *Job) {
	j.after, j.record.After = other, other.record.ID
	other.dependents = append(other.dependents, j)
}

func (j *Job) stopTimer() {
	if j.timer != nil {
		j.timer.Stop()
		j.timer = nil
	}
}

// follow bases record on the job before it, which may have got further since
// the caller looked.
func follow(record *journal.Record, terms *Terms) {
	if before := terms.Follows; before != nil {
		record.Base, terms.Looked = before.record.Base, time.Time{}
		if before.phase >= closing && before.outcome.Err == nil {
			record.Base = before.outcome.Entry
		}
	}
	terms.Follows = nil
}

// Add journals job, and starts it after delay. If it fails, Done is not called.
func (o *Outbox) Add(job *Job, delay time.Duration) error {
	o.mu.Lock()
	follow(&job.record, &job.terms)
	after := job.terms.After
	if after != nil && after.phase < closing {
		job.record.After = after.record.ID
	}
	job.record.Since = time.Now()
	if err := o.saveLast(&job.record); err != nil {
		o.mu.Unlock()
		return err
	}
	if after != nil && after.phase < closing {
		job.waitFor(after)
	} else if after != nil {
		job.forsaken = after.outcome.Err != nil
	}
	needless := o.superseded(job)
	o.link(job)
	o.schedule(job, delay)
	o.mu.Unlock()
	o.announce(needless...)
	return nil
}

// NextSequence orders a record that is saved without a job after all others.
func (o *Outbox) NextSequence() uint64 {
	return o.sequence.Add(1)
}

// saveLast saves a record as the latest of all.
func (o *Outbox) saveLast(record *journal.Record) error {
	record.Sequence = o.NextSequence()
	if err := o.journal.Save(*record); err != nil {
		return fmt.Errorf("journal: %w", err)
	}
	return nil
}

// superseded withdraws the put that a new one makes needless.
func (o *Outbox) superseded(job *Job) []*Job {
	jobs := o.byPath[job.record.Path]
	if len(jobs) == 0 || !job.record.HasBytes() || job.wasKept {
		return nil
	}
	last := jobs[len(jobs)-1]
	if last.record.Operation != journal.Put || !last.untouched() {
		return nil
	}
	return o.conclude(last, Outcome{Err: ErrWithdrawn})
}

// untouched reports whether the job can vanish without anyone noticing.
func (j *Job) untouched() bool {
	return j.phase == waiting && (!j.tried || j.marker) && len(j.dependents) == 0 && len(j.waiters) == 0
}

// Withdraw ends job with ErrWithdrawn, if it was never tried.
func (o *Outbox) Withdraw(job *Job) bool {
	o.mu.Lock()
	var ended []*Job
	if job.untouched() && len(o.byPath[job.record.Path]) == 1 {
		ended = o.conclude(job, Outcome{Err: ErrWithdrawn})
	}
	o.mu.Unlock()
	o.announce(ended...)
	return ended != nil
}

// Retarget sends the put of a new file to another place, if it was never
// tried. The job is then OnDemand. follows is as in Terms. sent is called before
// the job can end, and may not use the Outbox.
func (o *Outbox) Retarget(job *Job, to remote.Target, follows *Job, sent func()) (bool, error) {
	o.mu.Lock()
	if !job.untouched() || job.record.Base != nil || len(o.byPath[job.record.Path]) != 1 {
		o.mu.Unlock()
		return false, nil
	}
	record, terms := job.record, job.terms
	record.Path, record.Base, record.Attributes = to.Path, to.Base, to.Attributes
	terms.Looked, terms.Follows = to.Looked, follows
	follow(&record, &terms)
	if err := o.saveLast(&record); err != nil {
		o.mu.Unlock()
		return false, err
	}
	o.schedule(job, OnDemand)
	o.unlink(job)
	o.considerAround(job.record.Path)
	job.record, job.terms = record, terms
	needless := o.superseded(job)
	o.link(job)
	sent()
	o.mu.Unlock()
	o.announce(needless...)
	return true, nil
}

// Schedule starts job after delay, and reports false if it is too late for that.
func (o *Outbox) Schedule(job *Job, delay time.Duration) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if job.phase != waiting {
		return false
	}
	if len(job.waiters) == 0 {
		o.schedule(job, delay)
	}
	return true
}

// Amend changes the attributes that job leaves behind, and reports false if it
// is too late for that.
func (o *Outbox) Amend(job *Job, attributes remote.Attributes) (bool, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if job.phase >= closing {
		return false, nil
	}
	record := job.record
	record.Attributes = attributes
	if err := o.journal.Save(record); err != nil {
		return false, fmt.Errorf("journal: %w", err)
	}
	job.record = record
	return true, nil
}

package outbox

import (
	"fmt"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/treepath"
)

// keptChange has failed for good, and waits for a person.
type keptChange struct {
	record journal.Record
	cause  error
	// reported is set once a program has been told.
	reported bool
}

// Keep sets aside a change that never became a job. Its program is told of cause.
func (o *Outbox) Keep(record journal.Record, cause error) {
	o.mu.Lock()
	record = o.keep(record, cause, true)
	o.mu.Unlock()
	o.secure(record)
}

// keep runs under mu.
func (o *Outbox) keep(record journal.Record, cause error, reported bool) journal.Record {
	record.State, record.Reason, record.Since = journal.Kept, cause.Error(), time.Now()
	if err := o.journal.Save(record); err != nil {
		o.logger.Warn("cannot write the journal", "path", record.Path, "error", err)
	}
	o.kept[record.ID] = &keptChange{record: record, cause: cause, reported: reported}
	o.logger.Error(`not stored, and kept: see "durafs recover"`, "operation", record.Operation, "path", record.Path, "id", record.ID, "error", cause)
	return record
}

// Unreported returns the cause of a failure at or below path of which no
// program has been told. Like fsync on a disk, it tells of each only once.
func (o *Outbox) Unreported(path string) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	var cause error
	for _, kept := range o.kept {
		if !kept.reported && treepath.Within(kept.record.Path, path) {
			kept.reported, cause = true, kept.cause
		}
	}
	return cause
}

// Take hands over a kept record, to be added again or put back.
func (o *Outbox) Take(id string) (journal.Record, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	kept := o.kept[id]
	if kept == nil {
		return journal.Record{}, fmt.Errorf(`nothing is kept under the ID %q; see "durafs recover list"`, id)
	}
	delete(o.kept, id)
	return kept.record, nil
}

// Discard deletes a kept record for good.
func (o *Outbox) Discard(id string) error {
	record, err := o.Take(id)
	if err != nil {
		return err
	}
	// Without the record, the next mount would take its change for made.
	var ended []*Job
	o.mu.Lock()
	for job := range o.all {
		if job.record.After == id && job.phase == waiting {
			ended = append(ended, o.conclude(job, Outcome{Err: errForsaken})...)
		}
	}
	o.mu.Unlock()
	o.announce(ended...)
	if err = o.journal.Delete(id); err != nil {
		o.PutBack(record)
	}
	return err
}

// PutBack undoes Take.
func (o *Outbox) PutBack(record journal.Record) {
	o.Restore(record, nil)
}

// Resubmit is Add for a record that was kept. It is kept again if it fails.
func (o *Outbox) Resubmit(job *Job) error {
	job.tried, job.unchecked, job.wasKept = true, true, true
	job.record.After = ""
	return o.Add(job, OnDemand)
}

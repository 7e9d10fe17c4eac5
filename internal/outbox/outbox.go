// Package outbox delivers journaled changes to the repository.
//
// Invariants:
//   - The changes of one path are made in the order in which they were added,
//     each against the version that the one before it left.
//   - A change waits for the making of the folders above it.
//   - A change leaves the journal only once it is made, or another has taken
//     its place. What fails for good is kept.
//   - Only a change that was never tried is withdrawn or sent elsewhere.
//
// Outbox.mu is held across writes of records, but not across requests or calls
// of Terms.Done.
package outbox

import (
	"container/list"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/remote"
)

// Outbox is safe for concurrent use.
type Outbox struct {
	store   remote.Store
	journal *journal.Journal
	carrier *transfer.Carrier
	logger  *slog.Logger

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	// touched is when a program last changed the mount.
	touched atomic.Pointer[time.Time]
	// moving counts moves, so that most calls need no lock to see there is none.
	moving   atomic.Int32
	sequence atomic.Uint64

	mu      sync.Mutex
	started bool
	byPath  map[string][]*Job
	// below counts the jobs under each folder.
	below    map[string]int
	moves    map[*Job]struct{}
	ready    list.List
	running  int
	removing bool
	// paused is set for a moment after a failure in an outage.
	paused bool
	kept   map[string]*keptChange
}

// New returns an Outbox that makes no request until Start.
func New(store remote.Store, records *journal.Journal, carrier *transfer.Carrier, logger *slog.Logger) *Outbox {
	o := &Outbox{
		store: store, journal: records, carrier: carrier, logger: logger,
		byPath: map[string][]*Job{}, below: map[string]int{}, moves: map[*Job]struct{}{}, kept: map[string]*keptChange{},
	}
	o.ctx, o.stop = context.WithCancel(context.Background())
	o.Touch()
	return o
}

// Restore takes back, in order, a record of an earlier process. job is nil if
// the record is kept.
func (o *Outbox) Restore(record journal.Record, job *Job) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if record.Sequence > o.sequence.Load() {
		o.sequence.Store(record.Sequence)
	}
	if job == nil {
		o.kept[record.ID] = &keptChange{record: record, reported: true}
		return
	}
	job.tried, job.unchecked, job.terms.Follows = true, true, nil
	if record.After != "" {
		job.forsaken = o.kept[record.After] != nil
		for other := range o.all {
			if other.record.ID == record.After {
				job.waitFor(other)
			}
		}
	}
	o.link(job)
	o.schedule(job, 0)
}

// Start begins to deliver.
func (o *Outbox) Start() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.started = true
	for job := range o.all {
		o.consider(job)
	}
	o.dispatch()
}

// Close ends the requests under way. What is not made stays in the journal,
// and is written through to the disk.
func (o *Outbox) Close() {
	o.mu.Lock()
	o.started = false
	o.mu.Unlock()
	o.stop()
	o.workers.Wait()

	o.mu.Lock()
	defer o.mu.Unlock()
	for job := range o.all {
		job.stopTimer()
		o.secure(job.record)
	}
}

// Touch notes that a program is changing the mount, so that a folder that is
// empty now may well not stay so.
func (o *Outbox) Touch() {
	now := time.Now()
	o.touched.Store(&now)
}

// all yields each job. The caller holds mu.
func (o *Outbox) all(yield func(*Job) bool) {
	for _, jobs := range o.byPath {
		for _, job := range jobs {
			if !yield(job) {
				return
			}
		}
	}
}

// secure makes a record outlast a power cut.
func (o *Outbox) secure(record journal.Record) {
	if err := o.journal.Sync(record.ID); err != nil {
		o.logger.Warn("cannot sync the journal", "path", record.Path, "error", err)
	}
}

func (o *Outbox) erase(record journal.Record) {
	if err := o.journal.Delete(record.ID); err != nil {
		o.logger.Warn("cannot delete from the journal", "path", record.Path, "error", err)
	}
}

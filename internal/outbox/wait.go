package outbox

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/durafs/durafs/internal/treepath"
)

// expressLimit is the most jobs that one waiter sends past the queue.
const expressLimit = 4

var errNotDelivering = errors.New("this mount is read-only or ending, and stores nothing")

// waiter is a call that waits for some jobs. It is guarded by Outbox.mu.
type waiter struct {
	left     int
	patience time.Duration
	progress time.Time
	result   chan error
}

func (w *waiter) tell(err error) {
	select {
	case w.result <- err:
	default:
	}
}

func (w *waiter) hearEnd() {
	w.progress = time.Now()
	if w.left--; w.left == 0 {
		w.tell(nil)
	}
}

func (w *waiter) hearSetback(err error) {
	if time.Since(w.progress) >= w.patience {
		w.tell(err)
	}
}

// Wait hurries the jobs at and below path, and returns once they have ended,
// well or not. It fails if an outage has held them up for patience.
func (o *Outbox) Wait(ctx context.Context, path string, patience time.Duration) error {
	return o.await(ctx, patience, func(yield func(*Job) bool) {
		candidates := slices.Values(o.byPath[path])
		if o.below[path] > 0 {
			candidates = o.all
		}
		for job := range candidates {
			if treepath.Within(job.record.Path, path) {
				yield(job)
			}
		}
		for move := range o.moves {
			if move.moves(path) || treepath.Within(move.record.Source.Path, path) {
				yield(move)
			}
		}
	})
}

// FinishMoves waits for the unfinished renames that path is part of.
func (o *Outbox) FinishMoves(ctx context.Context, path string) error {
	return o.await(ctx, 0, func(yield func(*Job) bool) {
		for move := range o.moves {
			if move.moves(path) {
				yield(move)
			}
		}
	})
}

// Moving reports whether a rename is under way or unfinished.
func (o *Outbox) Moving() bool {
	return o.moving.Load() > 0
}

func (j *Job) moves(path string) bool {
	return treepath.Within(path, j.record.Path) || treepath.Within(path, j.record.Source.Path)
}

// Demand runs job now and returns its error. Unless ctx ends first, or a
// rename is left unfinished, the job is over when it returns.
func (o *Outbox) Demand(ctx context.Context, job *Job) error {
	demand := func(yield func(*Job) bool) {
		job.demanded = job.phase < closing
		yield(job)
	}
	err := o.await(ctx, 0, demand)
	o.mu.Lock()
	// The setback of a marker above may be just what has let the job start.
	for err != nil && ctx.Err() == nil && o.started && (job.phase == running && job.demanded || job.phase == closing) {
		o.mu.Unlock()
		err = o.await(ctx, 0, demand)
		o.mu.Lock()
	}
	var ended []*Job
	if err != nil && ctx.Err() == nil && job.phase == waiting && job.demanded {
		// The outage has hit a job ahead of this one.
		ended = o.conclude(job, Outcome{Err: err, Kept: job.worthKeeping(err)})
	}
	job.demanded = false
	if job.phase >= closing {
		err = job.outcome.Err
	}
	o.mu.Unlock()
	o.announce(ended...)
	return err
}

// await waits for the jobs that wanted yields, under mu, and those ahead of them.
func (o *Outbox) await(ctx context.Context, patience time.Duration, wanted func(yield func(*Job) bool)) error {
	w := &waiter{patience: patience, progress: time.Now(), result: make(chan error, 1)}
	jobs, err := o.enlist(w, wanted)
	if len(jobs) == 0 {
		return err
	}
	select {
	case err = <-w.result:
	case <-ctx.Done():
		err = ctx.Err()
	case <-o.ctx.Done():
		err = errNotDelivering
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, job := range jobs {
		job.waiters = slices.DeleteFunc(job.waiters, func(other *waiter) bool { return other == w })
	}
	return err
}

func (o *Outbox) enlist(w *waiter, wanted func(yield func(*Job) bool)) ([]*Job, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	set := map[*Job]struct{}{}
	for job := range wanted {
		o.gather(job, set)
	}
	if len(set) > 0 && !o.started {
		return nil, errNotDelivering
	}
	jobs := slices.SortedFunc(maps.Keys(set), bySequence)
	w.left = len(jobs)
	for _, job := range jobs {
		job.waiters = append(job.waiters, w)
		job.express = job.express || len(jobs) <= expressLimit
		if job.phase == waiting && (job.place == nil || job.express) {
			o.schedule(job, 0)
		}
	}
	return jobs, nil
}

// gather adds job to set, with all that holds it back.
func (o *Outbox) gather(job *Job, set map[*Job]struct{}) {
	if _, seen := set[job]; seen || job.phase == finished {
		return
	}
	set[job] = struct{}{}
	if job.after != nil {
		o.gather(job.after, set)
	}
	path := job.record.Path
	for _, ahead := range o.byPath[path] {
		if ahead.record.Sequence < job.record.Sequence {
			o.gather(ahead, set)
		}
	}
	for folder := range treepath.Ancestors(path) {
		for _, above := range o.byPath[folder] {
			if above.holdsBack(job) {
				o.gather(above, set)
			}
		}
	}
}

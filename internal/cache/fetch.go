package cache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/durafs/durafs/remote"
)

const (
	// longGap is how far a long range runs on to save a new request.
	longGap = 4 * mib
	// A paused request holds a connection, so it ends after a while. One that
	// would have to start again from the first byte is more patient.
	pauseLimit        = 2 * time.Second
	pauseLimitNoRange = 30 * time.Second
)

// fetch is one request. Its fields are guarded by file.mu.
type fetch struct {
	// The request is for the blocks before end. Those before next have come,
	// and it pauses at limit until someone wants more.
	next, limit, end int
	entry            *remote.Entry
	ranges           remote.Ranges
	speculative      bool
	// owners keep it alive; no single read does.
	owners []*Reader
	cancel context.CancelFunc
	ended  bool
	err    error
}

// demand says how to fetch blocks that are missing.
type demand struct {
	owner *Reader
	// span is the most blocks in one of several parallel requests.
	span                    int
	sequential, speculative bool
}

// request sees to it that the blocks from first up to end are local or on
// their way. It returns the fetch of the first, if any. f.mu is held.
func (f *file) request(first, end int, d demand) *fetch {
	var leading *fetch
	for block := first; block < end; {
		if f.local(block) {
			block++
			continue
		}
		job := f.covering(block)
		if job == nil {
			job = f.start(block, end, d)
		}
		if limit := min(end, job.end); limit > job.limit {
			job.limit = limit
			f.broadcast()
		}
		if !slices.Contains(job.owners, d.owner) {
			job.owners = append(job.owners, d.owner)
		}
		if block == first {
			leading = job
		}
		block = job.limit
	}
	return leading
}

// covering returns the fetch that will reach block soonest, if it is worth the wait.
func (f *file) covering(block int) *fetch {
	var best *fetch
	for _, job := range f.fetches {
		near := job.ranges == remote.NoRanges || block < job.limit+f.count(longGap)
		if job.next <= block && block < job.end && near && (best == nil || job.next > best.next) {
			best = job
		}
	}
	return best
}

// start requests the missing block first, and as many after it as suit the store.
func (f *file) start(first, wanted int, d demand) *fetch {
	job := &fetch{
		next: first, limit: first + 1, entry: f.entry.Load(),
		ranges: f.cache.store.Traits().Ranges, speculative: d.speculative,
	}
	if job.ranges == remote.ParallelRanges {
		wanted = min(wanted, first+d.span)
	}
	for job.limit < wanted && !f.local(job.limit) && f.covering(job.limit) == nil {
		job.limit++
	}
	job.end = job.limit
	switch {
	case job.ranges == remote.NoRanges:
		// The earlier bytes come anyway, so they may as well be kept.
		for job.next = 0; job.next < first && (f.spilled || f.local(job.next)); {
			job.next++
		}
		job.end = f.blocks
	case job.ranges == remote.LongRanges && d.sequential:
		for job.end < f.blocks && !f.local(job.end) {
			job.end++
		}
	}

	ctx, cancel := context.WithCancel(f.ctx)
	if d.speculative {
		ctx = remote.Speculate(ctx)
	}
	job.cancel = cancel
	f.fetches = append(f.fetches, job)
	from := job.next
	f.cache.spawn(func() { f.finish(job, f.transfer(ctx, job, from)) })
	return job
}

func (f *file) transfer(ctx context.Context, job *fetch, first int) error {
	entry := *job.entry
	body, err := f.cache.store.Read(ctx, entry, f.offset(first), f.length(first, job.end))
	if err != nil {
		return err
	}
	defer body.Close()
	piece := f.count(pieceSize)
	buffer, giveBack := borrow(f.length(first, first+piece))
	defer giveBack()

	for first < job.end {
		limit := f.advance(ctx, job, first)
		if limit <= first {
			return nil
		}
		end := min(first+piece, limit)
		data := buffer[:f.length(first, end)]
		if err := receive(body, data, end == job.end); err != nil {
			return fmt.Errorf("reading %q at offset %d: %w", entry.Path, f.offset(first), err)
		}
		if err := f.accept(first, data); err != nil {
			return err
		}
		first = end
	}
	return nil
}

// receive fills data. The last piece counts only if the body then ends well.
func receive(body io.Reader, data []byte, last bool) error {
	var err error
	for len(data) > 0 && err == nil {
		var n int
		n, err = body.Read(data)
		data = data[n:]
	}
	if last && err == nil {
		var extra int
		if extra, err = io.ReadFull(body, make([]byte, 1)); extra > 0 {
			return fmt.Errorf("%w: the reply is too long", remote.ErrDamaged)
		}
	}
	if err != io.EOF { //nolint:errorlint // A wrapped EOF is a cut connection.
		return err
	}
	if len(data) > 0 {
		return fmt.Errorf("%w: the reply is too short", remote.ErrDamaged)
	}
	return nil
}

// advance announces the blocks before next, and waits until more are wanted.
// It returns how far to go on.
func (f *file) advance(ctx context.Context, job *fetch, next int) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	job.next = next
	f.progress()
	if next < job.limit {
		return job.limit
	}
	patience := pauseLimit
	if job.ranges == remote.NoRanges && f.spilled {
		patience = pauseLimitNoRange
	}
	paused, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for next >= job.limit && f.wait(paused) == nil {
	}
	if job.ranges == remote.NoRanges && !f.spilled && ctx.Err() == nil && next >= job.limit {
		job.limit = next + f.count(aheadBudget/4)
	}
	return min(job.limit, job.end)
}

func (f *file) finish(job *fetch, err error) {
	if errors.Is(err, remote.ErrDamaged) {
		f.condemn(err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.end(job, err)
	f.progress()
}

// end takes job off the list. Without an error, its waiters ask again.
func (f *file) end(job *fetch, err error) {
	if !job.ended {
		job.ended, job.err = true, err
		job.cancel()
		f.fetches = slices.DeleteFunc(f.fetches, func(other *fetch) bool { return other == job })
	}
}

// disown cancels the requests that only owner has asked for. f.mu is held.
func (f *file) disown(owner *Reader) {
	for _, job := range slices.Clone(f.fetches) {
		job.owners = slices.DeleteFunc(job.owners, func(other *Reader) bool { return other == owner })
		if len(job.owners) == 0 {
			f.end(job, nil)
		}
	}
	f.broadcast()
}

// await returns once block first is local, having asked for all up to end.
// f.mu is held.
func (f *file) await(ctx context.Context, first, end int, d demand) error {
	var job *fetch
	for {
		switch {
		case f.damage != nil:
			return f.damage
		case d.owner.closed:
			return errReaderClosed
		case f.local(first):
			return nil
		case job != nil && job.err != nil && f.binds(job, d):
			return job.err
		case job == nil || job.ended || job.next > first:
			if job = f.request(first, end, d); job == nil {
				continue
			}
		}
		if err := f.wait(ctx); err != nil {
			return err
		}
	}
}

// binds reports whether the job's failure is also that of d. The file may have
// moved, and a store may refuse to speculate; an outage has had its timeout.
func (f *file) binds(job *fetch, d demand) bool {
	now := f.entry.Load()
	if errors.Is(job.err, remote.ErrChanged) && (job.entry.Path != now.Path || job.entry.Version != now.Version) {
		return false
	}
	return !job.speculative || d.speculative || errors.Is(job.err, remote.ErrUnavailable)
}

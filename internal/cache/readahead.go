package cache

import "slices"

const (
	// aheadBudget is shared by all readers that go through a file in order.
	aheadBudget = 64 * mib
	minShare    = 512 * kib
	// Programs that identify files read up to 7 MiB, and the kernel adds 2. Until
	// a reader is past provenRun, it is sent only a fraction more than it has read.
	minRun    = 256 * kib
	provenRun = 10 * mib
	// After so many files that were read whole, the next needs less proof.
	habit = 3
	// reorderSlack is how far from the last read the next still counts as in order.
	reorderSlack = 2 * mib
	// maxCursors allows for programs that follow several tracks of one file.
	maxCursors = 4

	minRange    = 256 * kib
	maxParallel = 16
)

// cursor follows one sequence of reads.
type cursor struct {
	// next is the offset after the furthest read, and run the bytes read so far.
	next, run int64
	// ahead is the block up to which requests have been made.
	ahead int
}

// share is how far each reader may be read ahead of.
func (c *Cache) share() int64 {
	return max(aheadBudget/max(c.streams.Load(), 1), minShare)
}

// window is how much to fetch beyond the reads so far, the last of that length.
func (c *Cache) window(cur *cursor, length int64) int64 {
	switch {
	case cur.run < minRun:
		return 0
	case cur.run >= provenRun:
		return min(cur.run*4, c.share())
	case c.wholeFiles.Load() >= habit:
		return min(provenRun, c.share())
	}
	// Long reads come from the kernel, which is then two of them ahead already.
	return min(max(cur.run/3-2*max(length-minRun/2, 0), 0), c.share())
}

// learn notes, as r closes, whether files are being read whole. file.mu is held.
func (r *Reader) learn() {
	switch f := r.file; {
	case r.speculative || len(r.cursors) == 0 || f.size <= minRun:
	case f.untouched == 0:
		f.cache.wholeFiles.Add(1)
	default:
		f.cache.wholeFiles.Store(0)
	}
}

// follow returns the cursor that a read continues, or a new one.
func (r *Reader) follow(from, to int64) *cursor {
	cur := &cursor{}
	at := slices.IndexFunc(r.cursors, func(old *cursor) bool {
		slack := min(reorderSlack, old.run+2*(to-from))
		return from >= old.next-slack && from <= old.next+slack
	})
	if at >= 0 {
		cur = r.cursors[at]
		r.cursors = slices.Delete(r.cursors, at, at+1)
	}
	r.cursors = slices.Insert(r.cursors[:min(len(r.cursors), maxCursors-1)], 0, cur)
	cur.next, cur.run = max(cur.next, to), cur.run+to-from
	return cur
}

// readAhead requests the blocks of a read, and those of its window. It returns
// how to ask again for any that get lost. file.mu is held.
func (r *Reader) readAhead(from, to int64) demand {
	f := r.file
	first, end := int(from/f.block), f.count(to)
	cur := r.follow(from, to)
	if cur.run >= minRun {
		r.setStreaming(cur.next < f.size)
	}
	window := f.cache.window(cur, to-from)
	d := r.demand(window, cur.run >= minRun)

	if !f.local(first) && f.covering(first) == nil {
		cur.ahead = 0
	}
	f.request(first, end, d)
	goal := min(end+f.count(window), f.blocks)
	cur.ahead = max(cur.ahead, end)
	if goal < f.blocks && goal > cur.ahead {
		// Only whole ranges are worth a request.
		goal -= (goal - cur.ahead) % min(d.span, max(f.count(window/2), 1))
	}
	if goal > cur.ahead {
		f.request(cur.ahead, goal, d)
		cur.ahead = goal
	}
	f.hashUpTo(cur.ahead)
	return d
}

// demand divides a window among the connections, but for a few that other calls need.
func (r *Reader) demand(window int64, sequential bool) demand {
	f := r.file
	connections := f.cache.store.Traits().Connections
	parallel := min(max(connections*7/8-1, 1), maxParallel)
	// Many readers fill the connections anyway, and longer ranges waste less of each.
	streams := min(max(f.cache.streams.Load(), 1), int64(parallel))
	span := max(window*streams/int64(parallel), minRange*min(max(streams/4, 1), 4))
	if r.speculative {
		span = prefetchSize
	}
	return demand{owner: r, span: f.count(span), sequential: sequential, speculative: r.speculative}
}

func (r *Reader) setStreaming(streaming bool) {
	switch {
	case streaming && !r.streaming:
		r.file.cache.streams.Add(1)
	case !streaming && r.streaming:
		r.file.cache.streams.Add(-1)
	}
	r.streaming = streaming
}

package fixity

import (
	"bytes"
	"context"
	"sync"

	"github.com/durafs/durafs/remote"
)

// part is one range of a long file.
type part struct {
	data bytes.Buffer
	done chan error
}

// readWide feeds h from ranges that are fetched in parallel.
func (j *job) readWide(ctx context.Context, entry remote.Entry, h *hasher) error {
	ctx, cancel := context.WithCancel(ctx)
	var requests sync.WaitGroup
	defer requests.Wait()
	defer cancel()

	var waiting []*part
	next := h.offset
	request := func(p *part) {
		offset, length := next, min(rangeSize, entry.Size-next)
		if length == 0 {
			return
		}
		next += length
		p.data.Reset()
		p.data.Grow(rangeSize + bytes.MinRead)
		waiting = append(waiting, p)
		requests.Go(func() { p.done <- j.copyRange(ctx, entry, offset, length, &p.data) })
	}
	for range rangesAhead {
		request(&part{done: make(chan error, 1)})
	}
	for len(waiting) > 0 {
		p := waiting[0]
		waiting = waiting[1:]
		if err := <-p.done; err != nil {
			return err
		}
		_, _ = h.Write(p.data.Bytes()) // A hash takes all.
		request(p)
	}
	return nil
}

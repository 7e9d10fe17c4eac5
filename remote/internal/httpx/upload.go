package httpx

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
)

// upload is the body of a request. The transport reads it on a goroutine of
// its own, which can outlive the call.
type upload struct {
	exchange *exchange

	mu       sync.Mutex
	position int64
	finished bool
	err      error
}

func (u *upload) Read(p []byte) (int, error) {
	x := u.exchange
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.finished {
		return 0, io.ErrClosedPipe
	}
	left := x.request.Size - u.position
	if left == 0 {
		return 0, io.EOF
	}
	x.dog.await(onOurselves)
	defer x.dog.await(onNetwork)
	p = x.client.up.portion(p[:min(int64(len(p)), left)])
	if int64(len(p)) == left && x.request.BeforeEnd != nil {
		if err := x.request.BeforeEnd(context.WithValue(x.attempt, borrowKey{}, true)); err != nil {
			if x.attempt.Err() == nil {
				u.err = err
			}
			return 0, err
		}
	}
	if n, err := x.request.Body.ReadAt(p, u.position); n < len(p) {
		u.err = fmt.Errorf("reading the content to send: %w", cmp.Or(err, io.ErrUnexpectedEOF))
		return 0, u.err
	}
	u.position += int64(len(p))
	x.advance(&x.furthestSent, u.position)
	return len(p), x.client.up.pay(x.attempt, len(p))
}

// failure is a fault on our side, which no retry would cure.
func (u *upload) failure() error {
	if u == nil {
		return nil
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.err
}

// finish returns once the content is no longer being read.
func (u *upload) finish() {
	if u == nil {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.finished = true
}

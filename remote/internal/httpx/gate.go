package httpx

import (
	"container/list"
	"context"
	"sync"
	"time"

	"github.com/durafs/durafs/remote"
)

// slowDownPeriod makes one signal of a burst of refusals.
const slowDownPeriod = 250 * time.Millisecond

// gate bounds parallel requests. The bound halves when the server pushes back,
// and grows by one with each round of good replies.
type gate struct {
	mu                    sync.Mutex
	ceiling, limit, inUse int
	goodReplies           int
	slowed                time.Time
	// Each waiter is a channel that is closed when it has a place.
	urgent, speculative list.List
}

func newGate(ceiling int) *gate {
	return &gate{ceiling: ceiling, limit: ceiling}
}

// borrowKey marks a call that is made while its caller, which has a place, waits.
type borrowKey struct{}

func (g *gate) enter(ctx context.Context) error {
	if ctx.Value(borrowKey{}) != nil {
		g.reenter()
		return nil
	}
	queue := &g.urgent
	if remote.Speculative(ctx) {
		queue = &g.speculative
	}
	admitted := make(chan struct{})
	g.mu.Lock()
	waiter := queue.PushBack(admitted)
	g.admit()
	g.mu.Unlock()

	select {
	case <-admitted:
		return nil
	case <-ctx.Done():
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	select {
	case <-admitted:
		g.inUse--
		g.admit()
	default:
		queue.Remove(waiter)
	}
	return ctx.Err()
}

// admit keeps an eighth of the places from speculative calls, so that a call
// that somebody waits for finds one free.
func (g *gate) admit() {
	g.admitFrom(&g.urgent, g.limit)
	g.admitFrom(&g.speculative, max(1, g.limit-(g.limit+7)/8))
}

func (g *gate) admitFrom(queue *list.List, limit int) {
	for g.inUse < limit && queue.Len() > 0 {
		g.inUse++
		close(queue.Remove(queue.Front()).(chan struct{}))
	}
}

func (g *gate) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.inUse--
	g.admit()
}

// reenter takes back a place that was lent, without waiting.
func (g *gate) reenter() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.inUse++
}

func (g *gate) slowDown() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.slowed) >= slowDownPeriod {
		g.limit, g.goodReplies, g.slowed = max(1, g.limit/2), 0, time.Now()
	}
}

func (g *gate) speedUp() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.goodReplies++; g.limit < g.ceiling && g.goodReplies >= g.limit {
		g.limit, g.goodReplies = g.limit+1, 0
		g.admit()
	}
}

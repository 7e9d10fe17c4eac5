package httpx

import (
	"container/list"
	"context"
	"sync"
	"time"

	"github.com/durafs/durafs/remote"
)

const (
	// slowDownPeriod makes one signal of a burst of refusals.
	slowDownPeriod = 250 * time.Millisecond
	// A speculative call that has waited this long takes turns with urgent
	// ones, because somebody may have come to wait for it.
	overdueAfter = time.Second
)

type waiter struct {
	since time.Time
	// admitted is closed when the waiter has a place.
	admitted chan struct{}
}

// gate bounds parallel requests. The bound halves when the server pushes back,
// and grows by one with each round of good replies.
type gate struct {
	mu                    sync.Mutex
	ceiling, limit, inUse int
	goodReplies           int
	slowed                time.Time
	urgent, speculative   list.List
	urgentWasLast         bool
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
	queued := queue.PushBack(waiter{time.Now(), admitted})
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
		queue.Remove(queued)
	}
	return ctx.Err()
}

func (g *gate) admit() {
	for queue := g.next(); queue != nil; queue = g.next() {
		g.inUse++
		g.urgentWasLast = queue == &g.urgent
		close(queue.Remove(queue.Front()).(waiter).admitted)
	}
}

// next keeps an eighth of the places from speculative calls, so that a call
// that somebody waits for finds one free.
func (g *gate) next() *list.List {
	oldest := g.speculative.Front()
	switch {
	case g.inUse >= g.limit:
		return nil
	case oldest != nil && g.urgentWasLast && time.Since(oldest.Value.(waiter).since) >= overdueAfter:
		return &g.speculative
	case g.urgent.Len() > 0:
		return &g.urgent
	case oldest != nil && g.inUse < max(1, g.limit-(g.limit+7)/8):
		return &g.speculative
	}
	return nil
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

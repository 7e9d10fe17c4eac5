package dspace

import (
	"context"
	"slices"
	"sync"
)

// turns lets one caller at a time work on each key. Unlike a wait for a mutex,
// a wait for a turn ends with its context.
type turns struct {
	mu   sync.Mutex
	busy map[string]chan struct{}
}

// take waits for all of keys, and returns the function that frees them.
func (t *turns) take(ctx context.Context, keys ...string) (done func(), err error) {
	var held []string
	done = func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, key := range held {
			close(t.busy[key])
			delete(t.busy, key)
		}
	}
	for _, key := range slices.Compact(slices.Sorted(slices.Values(keys))) {
		for freed := t.claim(key); freed != nil; freed = t.claim(key) {
			select {
			case <-freed:
			case <-ctx.Done():
				done()
				return nil, ctx.Err()
			}
		}
		held = append(held, key)
	}
	return done, nil
}

// claim takes key and returns nil, or returns what closes when key is freed.
func (t *turns) claim(key string) <-chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	if freed, taken := t.busy[key]; taken {
		return freed
	}
	if t.busy == nil {
		t.busy = map[string]chan struct{}{}
	}
	t.busy[key] = make(chan struct{})
	return nil
}

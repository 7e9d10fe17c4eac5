package faultproxy

import (
	"io"
	"sync"
	"time"
)

// patience is how long a test waits for a request that should come at once.
const patience = 2 * time.Minute

// Gate holds requests until it is released, or their client gives up.
type Gate struct {
	*Rule
	mu      sync.Mutex
	arrived int
	opened  chan struct{}
	open    func()
}

// Hold keeps the requests that match from the server.
func (p *Proxy) Hold(match Match) *Gate {
	gate := newGate()
	gate.Rule = p.Inject(match, func(x *exchange) {
		gate.pass(x)
		Pass(x)
	})
	return gate
}

// HoldReply lets the requests that match take effect, and holds their replies.
func (p *Proxy) HoldReply(match Match) *Gate {
	gate := newGate()
	gate.Rule = p.Inject(match, func(x *exchange) {
		x.relay(func(body io.Reader) io.Reader {
			gate.pass(x)
			return body
		})
	})
	return gate
}

func newGate() *Gate {
	opened := make(chan struct{})
	return &Gate{opened: opened, open: sync.OnceFunc(func() { close(opened) })}
}

func (g *Gate) pass(x *exchange) {
	g.mu.Lock()
	g.arrived++
	g.mu.Unlock()
	select {
	case <-g.opened:
	case <-x.request.Context().Done():
		x.hangUp()
	}
}

// Wait returns once n requests have reached the gate.
func (g *Gate) Wait(n int) {
	g.proxy.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(2 * time.Millisecond) {
		g.mu.Lock()
		arrived := g.arrived
		g.mu.Unlock()
		if arrived >= n {
			return
		}
		if time.Now().After(deadline) {
			g.proxy.t.Fatalf("%d requests are held after %v, want %d", arrived, patience, n)
		}
	}
}

// Release lets the held requests go on, and all later ones.
func (g *Gate) Release() {
	g.Remove()
	g.open()
}

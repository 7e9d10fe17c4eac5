package faultproxy

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// patience is how long a test waits for a request that should come at once.
const patience = 2 * time.Minute

// Gate holds requests until it is released, or their client gives up.
type Gate struct {
	*Rule
	arrived atomic.Int64
	opened  chan struct{}
	open    func()
}

// Hold keeps the requests that match from the server.
func (p *Proxy) Hold(match Match) *Gate {
	gate := newGate()
	gate.Rule = p.Inject(match, func(x *exchange) {
		// Only once the body is read does net/http notice that the client has left.
		body, err := io.ReadAll(x.request.Body)
		if err != nil {
			x.hangUp()
		}
		x.alterUpload(func(io.Reader) io.Reader { return bytes.NewReader(body) })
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
	g.arrived.Add(1)
	select {
	case <-g.opened:
	case <-x.request.Context().Done():
		x.hangUp()
	}
}

// Wait returns once n requests have reached the gate.
func (g *Gate) Wait(n int) {
	g.proxy.t.Helper()
	g.proxy.await(fmt.Sprintf("%d requests are held", n), func() bool { return g.arrived.Load() >= int64(n) })
}

// Release lets the held requests go on, and all later ones.
func (g *Gate) Release() {
	g.Remove()
	g.open()
}

// Quiet waits until all clients have gone, and the server has answered all that
// they sent. After a kill, nothing then reaches the server late.
func (p *Proxy) Quiet() {
	p.t.Helper()
	// Connections are accepted in order, so after this one none is left waiting.
	if conn, err := net.Dial("tcp", p.server.Listener.Addr().String()); err == nil {
		_, _ = io.WriteString(conn, "no request\r\n\r\n")
		_, _ = io.Copy(io.Discard, conn)
		_ = conn.Close()
	}
	p.await("all clients have gone", func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.open == 0
	})
}

func (p *Proxy) await(what string, holds func() bool) {
	p.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("waited %v in vain until %s", patience, what)
		}
	}
}

// Package faultproxy stands between durafs and a server on loopback. It logs
// and counts requests, holds them, and makes them fail as real networks and
// servers do. It knows no repository, and passes URLs on exactly as they came.
package faultproxy

import (
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Proxy is safe for concurrent use, and ends with its test.
type Proxy struct {
	// URL is the URL given to New, with the proxy's address.
	URL string

	t         testing.TB
	ctx       context.Context
	upstream  string
	server    *httptest.Server
	transport *http.Transport

	mu    sync.Mutex
	rules []*Rule
	log   []*Request
	// open counts client connections, until their last request has been handled.
	open int
}

// New starts a proxy for the server of target, an http URL on loopback. The
// server sees the proxy's address as Host.
func New(t testing.TB, target string) *Proxy {
	t.Helper()
	address, err := url.Parse(target)
	if err != nil || address.Hostname() != "localhost" && !net.ParseIP(address.Hostname()).IsLoopback() {
		t.Fatalf("%q is no URL on loopback", target)
	}
	p := &Proxy{t: t, upstream: address.Host, transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 256}}
	ctx, cancel := context.WithCancel(context.Background())
	p.ctx = ctx
	p.server = httptest.NewUnstartedServer(http.HandlerFunc(p.serve))
	p.server.Config.BaseContext = func(net.Listener) context.Context { return ctx }
	p.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	p.server.Config.ConnState = p.track
	p.server.Start()
	p.URL = strings.Replace(target, address.Host, p.server.Listener.Addr().String(), 1)
	t.Cleanup(func() {
		cancel()
		_ = p.server.Config.Close()
		p.server.Close()
		p.transport.CloseIdleConnections()
		if t.Failed() {
			requests := p.Requests(Any)
			t.Logf("the proxy's last requests:\n%v", requests[max(0, len(requests)-40):])
		}
	})
	return p
}

func (p *Proxy) serve(w http.ResponseWriter, r *http.Request) {
	entry := &Request{Method: r.Method, Path: r.URL.Path, Query: r.URL.Query(), Header: r.Header.Clone()}
	x := &exchange{proxy: p, client: w, request: r, entry: entry}
	r.Body = readCloser{&meter{r.Body, p, &entry.Sent}, r.Body}
	p.admit(entry)(x)
}

func (p *Proxy) track(_ net.Conn, state http.ConnState) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch state {
	case http.StateNew:
		p.open++
	case http.StateClosed:
		p.open--
	}
}

// admit logs a request, and picks what becomes of it.
func (p *Proxy) admit(entry *Request) Fault {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.log = append(p.log, entry)
	for _, rule := range p.rules {
		if rule.hits != rule.limit && rule.match(*entry) {
			rule.hits++
			entry.Faulted = true
			return rule.fault
		}
	}
	return Pass
}

// Rule applies a fault to some requests. The oldest rule that fits wins.
type Rule struct {
	proxy       *Proxy
	match       Match
	fault       Fault
	hits, limit int
}

// Inject applies fault to each request that matches, until Heal or Remove.
func (p *Proxy) Inject(match Match, fault Fault) *Rule { return p.Times(-1, match, fault) }

// Once applies fault to the next request that matches.
func (p *Proxy) Once(match Match, fault Fault) *Rule { return p.Times(1, match, fault) }

// Times applies fault to the next n requests that match.
func (p *Proxy) Times(n int, match Match, fault Fault) *Rule {
	p.mu.Lock()
	defer p.mu.Unlock()
	rule := &Rule{proxy: p, match: match, fault: fault, limit: n}
	p.rules = append(p.rules, rule)
	return rule
}

// Down is an outage: it cuts every connection, and each new one, until Heal.
func (p *Proxy) Down() {
	p.Inject(Any, Drop)
	p.server.CloseClientConnections()
}

// Heal removes all rules.
func (p *Proxy) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules = nil
}

// Remove ends the rule.
func (r *Rule) Remove() {
	r.proxy.mu.Lock()
	defer r.proxy.mu.Unlock()
	r.proxy.rules = slices.DeleteFunc(r.proxy.rules, func(other *Rule) bool { return other == r })
}

// Hits is how many requests the rule has met.
func (r *Rule) Hits() int {
	r.proxy.mu.Lock()
	defer r.proxy.mu.Unlock()
	return r.hits
}

// WantHit fails the test if the rule met no request, and so tested nothing.
func (r *Rule) WantHit(t testing.TB) {
	t.Helper()
	if r.Hits() == 0 {
		t.Fatal("no request met the fault")
	}
}

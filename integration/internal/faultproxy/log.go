package faultproxy

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Request is a line of the log.
type Request struct {
	// Path is decoded.
	Method, Path string
	Query        url.Values
	Header       http.Header
	// Faulted is set if a rule applied.
	Faulted bool
	// Status is 0 until the client is answered.
	Status int
	// Sent and Received are the body bytes from and to the client so far.
	Sent, Received int64
}

// Requests is a part of the log, oldest first.
type Requests []Request

// Requests returns those that match, of all since the last Reset.
func (p *Proxy) Requests(match Match) Requests {
	p.mu.Lock()
	defer p.mu.Unlock()
	var found Requests
	for _, entry := range p.log {
		if match(*entry) {
			found = append(found, *entry)
		}
	}
	return found
}

// Reset empties the log.
func (p *Proxy) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.log = nil
}

// Sent is the total of the request bodies.
func (r Requests) Sent() (total int64) {
	for _, request := range r {
		total += request.Sent
	}
	return total
}

// Received is the total of the reply bodies.
func (r Requests) Received() (total int64) {
	for _, request := range r {
		total += request.Received
	}
	return total
}

func (r Requests) String() string {
	var text strings.Builder
	for _, request := range r {
		fmt.Fprintf(&text, "%s %q %s %s -> %d, sent %d, received %d", request.Method, request.Path,
			request.Query.Encode(), request.Header.Get("Range"), request.Status, request.Sent, request.Received)
		if request.Faulted {
			text.WriteString(" (fault)")
		}
		text.WriteByte('\n')
	}
	return text.String()
}

// Match picks requests. For a rule it sees them as they arrive. It must not
// call the Proxy.
type Match func(Request) bool

// Any matches every request.
func Any(Request) bool { return true }

// Writes matches every method but GET, HEAD and OPTIONS.
func Writes(r Request) bool {
	return !Method(http.MethodGet, http.MethodHead, http.MethodOptions)(r)
}

// Method matches any of methods.
func Method(methods ...string) Match {
	return func(r Request) bool { return slices.Contains(methods, r.Method) }
}

// PathHas matches a decoded path that contains text.
func PathHas(text string) Match {
	return func(r Request) bool { return strings.Contains(r.Path, text) }
}

// HasHeader matches requests that carry the header.
func HasHeader(name string) Match {
	return func(r Request) bool { return len(r.Header.Values(name)) > 0 }
}

// All matches what each of matches does.
func All(matches ...Match) Match {
	return func(r Request) bool {
		return !slices.ContainsFunc(matches, func(match Match) bool { return !match(r) })
	}
}

// Not matches what match does not.
func Not(match Match) Match {
	return func(r Request) bool { return !match(r) }
}

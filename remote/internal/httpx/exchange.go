package httpx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/remote"
)

const (
	maxRedirects = 10
	// briefWait is a wait at the gate that leaves a look fresh.
	briefWait = 500 * time.Millisecond
	// askFirstSize is the size from which an upload lets the server refuse it
	// before it is sent.
	askFirstSize = 8 << 20
)

// exchange is one attempt of a call. Reading it gives the body of the reply.
type exchange struct {
	*call
	request *Request
	attempt context.Context
	cancel  context.CancelCauseFunc
	dog     *watchdog
	upload  *upload
	// connected is set once the request can have reached the server.
	connected atomic.Bool

	reply           *Reply
	body            io.ReadCloser
	position, limit int64
	readErr         error
}

// send makes one attempt, as far as the head of the reply. The exchange is
// closed if there is an error.
func (c *call) send(request *Request) (*exchange, error) {
	x := &exchange{call: c, request: request}
	if err := c.takeTurn(request); err != nil {
		return x, err
	}
	x.attempt, x.cancel = context.WithCancelCause(c.ctx)
	x.dog = startWatchdog(c.client.gate, c.stallLimit(), x.cancel)
	brief, done := c.client.breaker.admit()
	defer done()
	if brief && request.Size == 0 && request.Patience == 0 {
		defer time.AfterFunc(2*outageBudget, func() {
			if c.client.breaker.fault() != nil {
				x.cancel(errors.New("still no answer"))
			}
		}).Stop()
	}
	if err := x.follow(); err != nil {
		x.close()
		return x, err
	}
	x.dog.allow(0)
	x.dog.await(onConsumer)
	return x, nil
}

// takeTurn waits for a place at the gate, which does not use up the timeout.
func (c *call) takeTurn(request *Request) error {
	queued := time.Now()
	if err := c.client.gate.enter(c.ctx); err != nil {
		return err
	}
	waited := time.Since(queued)
	// Calls that queued through an outage do not each find it out anew.
	if err := c.client.breaker.faultSince(queued); err != nil && (waited > outageBudget || remote.Speculative(c.ctx)) {
		c.client.gate.leave()
		return err
	}
	c.since = c.since.Add(waited)
	if c.attempts++; c.attempts > 1 {
		c.client.retries.Add(1)
	}
	if request.Before != nil && (c.attempts > 1 || waited > briefWait) {
		if err := request.Before(context.WithValue(c.ctx, borrowKey{}, true)); err != nil {
			c.client.gate.leave()
			return err
		}
	}
	return nil
}

func (x *exchange) follow() error {
	address, err := url.Parse(x.request.URL)
	if err != nil {
		return errors.New("cannot request a malformed URL")
	}
	first := *address
	for range maxRedirects {
		if err := x.roundTrip(address, address.Host != first.Host || address.Scheme != first.Scheme); err != nil {
			return err
		}
		next := x.reply.redirect()
		if next == nil || !x.request.Follow || x.reply.method != http.MethodGet && x.reply.method != http.MethodHead {
			return nil
		}
		_, _ = io.CopyN(io.Discard, x.body, errorLimit)
		_ = x.body.Close()
		address = next
	}
	return fmt.Errorf("%s: more than %d redirects", x.reply.subject(), maxRedirects)
}

func (x *exchange) roundTrip(address *url.URL, redirectedAway bool) error {
	if address.Scheme != "http" && address.Scheme != "https" {
		return fmt.Errorf("cannot request a URL of scheme %q", address.Scheme)
	}
	client, home := x.client, x.client.IsHome(address)
	request, err := x.build(address, home, redirectedAway)
	if err != nil {
		return err
	}
	x.reply = &Reply{URL: address, method: request.Method, client: client}
	client.requests.Add(1)
	response, err := client.transport.RoundTrip(request)
	if err != nil {
		return x.broken(err)
	}
	client.replied.Store(true)
	x.body = response.Body
	x.reply.Status, x.reply.Header, x.reply.Length = response.StatusCode, response.Header, response.ContentLength
	if home && client.options.Observe != nil {
		client.options.Observe(response)
	}
	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
		client.gate.slowDown()
	case !passing(status):
		client.gate.speedUp()
	}
	return nil
}

func (x *exchange) build(address *url.URL, home, redirectedAway bool) (*http.Request, error) {
	ctx := httptrace.WithClientTrace(x.attempt, &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) {
			x.connected.Store(true)
			x.dog.watch(info.Conn)
		},
		WroteRequest: func(httptrace.WroteRequestInfo) { x.dog.allow(x.request.Patience) },
	})
	request := (&http.Request{
		Method: cmp.Or(x.request.Method, http.MethodGet),
		URL:    address,
		Header: x.client.headerFor(x.request.Header, home, redirectedAway),
	}).WithContext(ctx)
	if x.request.Size > 0 {
		x.upload = &upload{exchange: x}
		request.Body, request.ContentLength = io.NopCloser(x.upload), x.request.Size
	}
	if x.request.Size >= askFirstSize {
		request.Header.Set("Expect", "100-continue")
	}
	if home {
		x.client.authorize(request)
	}
	return request, checkHeader(request.Header)
}

// broken turns a failure of the transport into the error of the attempt.
func (x *exchange) broken(err error) error {
	if local := x.upload.failure(); local != nil {
		return local
	}
	if cause := context.Cause(x.attempt); cause != nil {
		err = cause
	}
	return Again(x.reply.explain(err))
}

func (x *exchange) Read(p []byte) (int, error) {
	if x.readErr != nil {
		return 0, x.readErr
	}
	x.dog.await(onNetwork)
	n, err := x.body.Read(x.client.down.portion(p))
	x.dog.await(onOurselves)
	if unpaid := x.client.down.pay(x.attempt, n); unpaid != nil {
		err = unpaid
	}
	x.dog.await(onConsumer)

	x.position += int64(n)
	if x.reply.OK() {
		x.advance(&x.furthestReceived, x.position)
	}
	switch {
	case x.limit > 0 && x.position > x.limit:
		x.readErr = x.tooLong()
	case err != nil && !errors.Is(err, io.EOF):
		x.readErr = x.broken(err)
	default:
		return n, err
	}
	return n, x.readErr
}

// mayHaveActed reports whether the server can have carried out the request.
func (x *exchange) mayHaveActed() bool {
	return x.connected.Load() && x.reply.Status != http.StatusTooManyRequests
}

// close may be called more than once.
func (x *exchange) close() {
	if x.body != nil {
		_ = x.body.Close()
	}
	x.cancel(nil)
	x.upload.finish()
	x.dog.stop()
}

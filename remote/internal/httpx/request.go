package httpx

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// DefaultLimit bounds a reply that is read into memory.
const DefaultLimit = 16 << 20

// errorLimit is how much is kept of a reply that reports a failure.
const errorLimit = 64 << 10

// ErrTooLong is a reply over its Request's Limit.
var ErrTooLong = errors.New("the reply is too long")

// Request describes a call, which may be sent many times.
type Request struct {
	// Method is GET if empty.
	Method string
	// URL is absolute and already escaped. Its path is not cleaned.
	URL string
	// Header names are sent in the letter case that they have here.
	Header http.Header
	// Body is read from offset 0 for each attempt, and not after the call returns.
	Body io.ReaderAt
	Size int64
	// BeforeEnd is called just before the last bytes of Body are sent, and its
	// error aborts the upload. Its requests use the upload's place at the gate.
	BeforeEnd func(context.Context) error

	// Follow lets a GET or HEAD follow redirects.
	Follow bool
	// Limit replaces DefaultLimit.
	Limit int64
	// Patience is extra time for the server to work before it answers.
	Patience time.Duration

	// Final picks out replies of status 408, 429, 500, 502, 503 or 504 that are
	// answers, and so are not retried.
	Final func(*Reply) bool
	// Check judges each reply that is not retried for its status. Its error
	// ends the call, unless it comes from [Again].
	Check func(*Reply) error
	// Before renews the look that a change rests on. It is called just before
	// a repeat, and after a wait at the gate. Its error ends the call.
	Before func(context.Context) error
	// Recover is called before a repeat, if the failed attempt may have taken
	// effect. True ends the call with Reply.Recovered set, and an error ends it
	// too. Without Recover the request must be safe to repeat.
	Recover func(context.Context) (done bool, err error)
}

// WithBytes returns r with body as its Body.
func (r Request) WithBytes(body []byte) Request {
	r.Body, r.Size = bytes.NewReader(body), int64(len(body))
	return r
}

// Reply is the server's answer, of any status.
type Reply struct {
	Status int
	Header http.Header
	// Length is the Content-Length, or -1.
	Length int64
	// Body is nil where the content is streamed.
	Body []byte
	// URL is the address that answered.
	URL *url.URL
	// Recovered says that Request.Recover found the work done. The other
	// fields are then empty.
	Recovered bool

	method string
	client *Client
}

// OK reports whether the status is 2xx, or the call was recovered.
func (r *Reply) OK() bool { return r.Recovered || r.Status/100 == 2 }

// Do sends request until it is answered, and reads the reply into memory. A
// status such as 404 is an answer and no error: see [Reply.Err].
func (c *Client) Do(ctx context.Context, request Request) (*Reply, error) {
	return c.run(ctx, &request, func(x *exchange) error {
		if err := x.slurp(cmp.Or(request.Limit, DefaultLimit)); err != nil {
			return err
		}
		return request.judge(x.reply)
	})
}

// Stream is Do for a reply that is too large for memory. consume gets the body
// of a 2xx reply, and is called anew, from the first byte, if that body is cut
// or it returns an error from [Again]. Limit applies only if it is set.
func (c *Client) Stream(ctx context.Context, request Request, consume func(*Reply, io.Reader) error) (*Reply, error) {
	return c.run(ctx, &request, func(x *exchange) error {
		if err := x.admit(); err != nil || !x.reply.OK() {
			return err
		}
		x.limit = request.Limit
		err := consume(x.reply, x)
		if err != nil && x.readErr != nil {
			return x.readErr
		}
		return err
	})
}

func (c *Client) run(ctx context.Context, request *Request, handle func(*exchange) error) (*Reply, error) {
	call := c.newCall(ctx)
	for {
		x, err := call.send(request)
		if err == nil {
			err = handle(x)
			x.close()
			call.noteVerdict(err)
		}
		if err == nil {
			return x.reply, nil
		}
		if err := call.pause(err); err != nil {
			return nil, err
		}
		if request.Recover == nil || !x.mayHaveActed() {
			continue
		}
		if done, err := request.Recover(ctx); err != nil {
			return nil, err
		} else if done {
			return &Reply{Recovered: true, Header: http.Header{}, client: c}, nil
		}
	}
}

// admit judges a reply whose body, if the status is 2xx, is yet to be streamed.
func (x *exchange) admit() error {
	if !x.reply.OK() {
		if err := x.slurp(errorLimit); err != nil {
			return err
		}
	}
	return x.request.judge(x.reply)
}

// slurp reads the whole body, which frees the connection.
func (x *exchange) slurp(limit int64) (err error) {
	defer x.close()
	if x.reply.method == http.MethodHead {
		return nil
	}
	if !x.reply.OK() {
		x.reply.Body, err = io.ReadAll(io.LimitReader(x, errorLimit))
		return err
	}
	if x.limit = limit; x.reply.Length > limit {
		return x.tooLong()
	}
	body := bytes.NewBuffer(make([]byte, 0, max(x.reply.Length, 0)+bytes.MinRead))
	_, err = body.ReadFrom(x)
	x.reply.Body = body.Bytes()
	return err
}

func (x *exchange) tooLong() error {
	return fmt.Errorf("%s: %w: the limit is %d bytes", x.reply.subject(), ErrTooLong, x.limit)
}

func (r *Request) judge(reply *Reply) error {
	if passing(reply.Status) && (r.Final == nil || !r.Final(reply)) {
		return &transient{cause: errors.New(reply.describe()), wait: retryAfter(reply.Header)}
	}
	if r.Check != nil {
		return r.Check(reply)
	}
	return nil
}

func passing(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	return false
}

package httpx

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/durafs/durafs/remote"
)

const (
	// outageBudget replaces the timeout while the repository counts as unreachable.
	outageBudget = time.Second
	// connectBudget replaces it for calls under Connecting.
	connectBudget = 20 * time.Second
	// connectAttempts bounds the attempts of such a call.
	connectAttempts = 3
)

// transient is a failure that another attempt may cure.
type transient struct {
	cause error
	// wait is the pause that the server asked for.
	wait time.Duration
}

func (t *transient) Error() string { return t.cause.Error() }
func (t *transient) Unwrap() error { return t.cause }

// Again marks an error of Request.Check as a passing fault. The request is
// repeated, and a lasting fault becomes [remote.ErrUnavailable].
func Again(cause error) error { return &transient{cause: cause} }

type connectingKey struct{}

// Connecting marks the calls of Connect and Detect. They are hardly retried,
// and not at all for an unknown host, a refused connection or a bad certificate.
func Connecting(ctx context.Context) context.Context {
	return context.WithValue(ctx, connectingKey{}, true)
}

// call is the retry state of one Do, Stream or Read.
type call struct {
	client     *Client
	ctx        context.Context
	connecting bool
	delays     backoff.ExponentialBackOff
	attempts   int
	// failures and since count from the last progress.
	failures int
	since    time.Time
	// Progress is getting further than any attempt before.
	furthestSent, furthestReceived int64
	progressed                     atomic.Pointer[time.Time]
}

func (c *Client) newCall(ctx context.Context) *call {
	return &call{
		client:     c,
		ctx:        ctx,
		connecting: ctx.Value(connectingKey{}) != nil,
		since:      time.Now(),
		delays: backoff.ExponentialBackOff{
			InitialInterval:     min(50*time.Millisecond, c.Timeout()/20),
			RandomizationFactor: 0.5,
			Multiplier:          2,
			MaxInterval:         min(4*time.Second, c.Timeout()/8),
		},
	}
}

func (c *call) advance(furthest *int64, position int64) {
	if position > *furthest {
		*furthest = position
		now := time.Now()
		c.progressed.Store(&now)
	}
}

func (c *call) timeout() time.Duration {
	if c.connecting {
		return min(c.client.Timeout(), connectBudget)
	}
	return c.client.Timeout()
}

// stallLimit is how long the next attempt may stand still. A repeat gets what
// is left of the timeout, so that a server that is merely slow is heard.
func (c *call) stallLimit() time.Duration {
	first := c.timeout() / 3
	if c.failures == 0 {
		return first
	}
	return min(2*first, max(first, c.timeout()-time.Since(c.since)))
}

// noteVerdict ends an outage if a reply was an answer, though it may be a refusal.
func (c *call) noteVerdict(err error) {
	_, passing := errors.AsType[*transient](err)
	if !passing && !errors.Is(err, remote.ErrUnavailable) && c.ctx.Err() == nil {
		c.client.breaker.answered(c.connecting)
	}
}

// pause waits before the next attempt, or returns the error that ends the call.
func (c *call) pause(failure error) error {
	if err := c.ctx.Err(); err != nil {
		return err
	}
	fault, ok := errors.AsType[*transient](failure)
	if !ok {
		return failure
	}
	if at := c.progressed.Swap(nil); at != nil {
		c.since, c.failures = *at, 0
		c.delays.Reset()
	}
	c.failures++

	budget := c.timeout()
	if c.client.breaker.fault() != nil {
		budget = min(budget, outageBudget)
	}
	left := budget - time.Since(c.since)
	// However slow the first attempt was, a single fault fails no call.
	spent := left <= 0 && c.failures > 1 || fault.wait > max(left, 0) && c.failures > 1
	if spent || c.connecting && (c.attempts >= connectAttempts || hopeless(fault.cause)) {
		return c.giveUp(fault.cause)
	}
	if !c.connecting {
		c.client.breaker.retrying(fault.cause)
	}
	return Sleep(c.ctx, max(min(fault.wait, budget), min(c.delays.NextBackOff(), left)))
}

func (c *call) giveUp(cause error) error {
	if c.connecting && misconfigured(cause) {
		return cause
	}
	// Only the text is kept: an outage must not pass for any other error.
	err := fmt.Errorf("%w: %s", remote.ErrUnavailable, cause.Error())
	if c.connecting && !hopeless(cause) {
		err = fmt.Errorf("%w: check the URL, and that the server is running", err)
	}
	c.client.breaker.gaveUp(err, c.since, c.connecting)
	return err
}

// Sleep waits for delay, or until ctx ends.
func Sleep(ctx context.Context, delay time.Duration) error {
	timer := time.NewTimer(delay)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(value); err == nil {
		return max(time.Until(at), 0)
	}
	return 0
}

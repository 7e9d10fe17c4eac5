package httpx

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// quietPeriod is the least time between two log lines about retries.
const quietPeriod = time.Minute

// breaker knows whether the repository is out. While it is, calls give up
// early, and each is a probe: the first answer ends the outage.
type breaker struct {
	log *slog.Logger

	mu                  sync.Mutex
	outage              error
	lastAnswer          time.Time
	lastFailure, warned time.Time
	probing             bool
}

func (b *breaker) fault() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.outage
}

// faultSince is the outage, if a call has confirmed it after start.
func (b *breaker) faultSince(start time.Time) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lastFailure.After(start) {
		return b.outage
	}
	return nil
}

func (b *breaker) answered(quiet bool) {
	b.mu.Lock()
	ended := b.outage != nil
	b.outage, b.lastAnswer = nil, time.Now()
	b.mu.Unlock()
	if ended && !quiet {
		b.log.Info("the repository answers again")
	}
}

func (b *breaker) retrying(cause error) {
	b.mu.Lock()
	level := slog.LevelDebug
	if b.outage == nil && time.Since(b.warned) > quietPeriod {
		level, b.warned = slog.LevelInfo, time.Now()
	}
	b.mu.Unlock()
	b.log.Log(context.Background(), level, "trying a request again", "cause", cause)
}

// gaveUp starts an outage, unless other calls were answered in the later half
// of the time that this one failed: then only its item is at fault.
func (b *breaker) gaveUp(err error, since time.Time, quiet bool) {
	b.mu.Lock()
	b.lastFailure = time.Now()
	general := b.lastAnswer.Before(since.Add(time.Since(since) / 2))
	began := general && b.outage == nil
	if general {
		b.outage = err
	}
	b.mu.Unlock()
	if began && !quiet {
		b.log.Error("the repository is unreachable; calls fail quickly until it answers", "cause", err)
	}
}

// admit says whether an attempt must be brief. In an outage one at a time may
// take its time, so that a slow server can come back. done ends the attempt.
func (b *breaker) admit() (brief bool, done func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.outage == nil || b.probing {
		return b.outage != nil, func() {}
	}
	b.probing = true
	return false, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.probing = false
	}
}

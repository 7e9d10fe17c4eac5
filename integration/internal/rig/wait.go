package rig

import (
	"testing"
	"time"
)

const (
	// Patience is how long a test waits for something that should take a moment.
	Patience = 2 * time.Minute
	// longestRun is how long a program may take to end.
	longestRun = 10 * time.Minute
)

// Eventually fails the test unless holds comes true within [Patience].
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !holds(); pause = min(pause*5/4, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v in vain until %s", Patience, what)
		}
		time.Sleep(pause)
	}
}

// PassConflictWindow lets the second go by for which durafs trusts its last
// look at an item, where requests cannot be conditional.
func PassConflictWindow() { time.Sleep(1100 * time.Millisecond) }

// GiveItAMoment gives something that must not happen its chance. No test may
// need the moment to be long enough in order to pass.
func GiveItAMoment() { time.Sleep(200 * time.Millisecond) }

// PassShortTTL outlasts --metadata-ttl=1ms, which the kernel rounds up to its ticks.
func PassShortTTL() { time.Sleep(50 * time.Millisecond) }

// Slow leaves a test that takes seconds out of go test -short.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("slow")
	}
}

// nearDeadline calls do shortly before go test gives up on the whole package.
func nearDeadline(t testing.TB, do func()) {
	if timed, ok := t.(interface{ Deadline() (time.Time, bool) }); ok {
		if deadline, set := timed.Deadline(); set {
			timer := time.AfterFunc(time.Until(deadline)-10*time.Second, do)
			t.Cleanup(func() { timer.Stop() })
		}
	}
}

package httpx

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/durafs/durafs/remote"
)

// queue starts count calls at the gate, which send label once they are through.
func queue(ctx context.Context, g *gate, count int, label string, through chan<- string) {
	for range count {
		go func() {
			if g.enter(ctx) == nil {
				through <- label
			}
		}()
	}
	synctest.Wait()
}

func TestSpeculativeCallsGiveWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, through := newGate(8), make(chan string, 100)
		queue(remote.Speculate(t.Context()), g, 20, "speculative", through)
		if len(through) != 7 {
			t.Fatalf("%d speculative calls run", len(through))
		}
		queue(t.Context(), g, 2, "urgent", through)
		if len(through) != 8 {
			t.Fatalf("%d calls run", len(through))
		}
		for range 8 {
			<-through
		}
		g.leave()
		if next := <-through; next != "urgent" {
			t.Errorf("a %s call went next", next)
		}

		queue(t.Context(), g, 10, "urgent", through)
		time.Sleep(overdueAfter)
		for _, want := range []string{"speculative", "urgent", "speculative"} {
			g.leave()
			if next := <-through; next != want {
				t.Errorf("after a long wait, a %s call went out of turn", next)
			}
		}
	})
}

func TestCeilingBacksOffAndRecovers(t *testing.T) {
	server := script(t, status(429), status(200))
	client := newClient(t, remote.Config{URL: server.URL, Connections: 8})
	for i := range 30 {
		if _, err := client.Do(t.Context(), Request{URL: server.URL}); err != nil {
			t.Fatal(err)
		}
		if limit := client.gate.limit; i == 0 && limit != 4 || i == 29 && limit != 8 {
			t.Errorf("after %d calls the limit is %d", i+1, limit)
		}
	}
	if client.gate.inUse != 0 {
		t.Errorf("%d places are still taken", client.gate.inUse)
	}
}

func TestWatchdog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate(1)
		ctx, cut := context.WithCancelCause(t.Context())
		_ = g.enter(ctx)
		dog := startWatchdog(g, 20*time.Second, cut)
		defer dog.stop()

		for range 100 {
			time.Sleep(19 * time.Second)
			dog.await(onNetwork)
		}
		dog.await(onConsumer)
		time.Sleep(time.Hour)
		if err := g.enter(ctx); err != nil {
			t.Fatalf("a slow transfer or an idle reader was cut: %v", context.Cause(ctx))
		}
		g.leave()

		dog.await(onNetwork)
		start := time.Now()
		if <-ctx.Done(); time.Since(start) > 21*time.Second {
			t.Errorf("a stall was cut after %v", time.Since(start))
		}
	})
}

func TestBandwidthLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, start := newMeter(1000), time.Now()
		for m.total.Load() < 10_000 {
			_ = m.pay(t.Context(), len(m.portion(make([]byte, 4096))))
		}
		if took := time.Since(start).Round(time.Second); took != 10*time.Second {
			t.Errorf("10,000 bytes took %v", took)
		}
	})
}

package httpx

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// meter counts and paces the bytes of one direction.
type meter struct {
	total   atomic.Int64
	limiter *rate.Limiter
}

func newMeter(bytesPerSecond int64) *meter {
	if bytesPerSecond <= 0 {
		return &meter{}
	}
	burst := int(min(max(bytesPerSecond/20, 1), 1<<20))
	return &meter{limiter: rate.NewLimiter(rate.Limit(bytesPerSecond), burst)}
}

// portion shortens p to what may move at once.
func (m *meter) portion(p []byte) []byte {
	if m.limiter == nil {
		return p
	}
	return p[:min(len(p), m.limiter.Burst())]
}

// pay counts n bytes, and waits until the limit allows them.
func (m *meter) pay(ctx context.Context, n int) error {
	m.total.Add(int64(n))
	if m.limiter == nil || n == 0 {
		return nil
	}
	return Sleep(ctx, m.limiter.ReserveN(time.Now(), n).Delay())
}

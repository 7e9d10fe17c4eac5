package cache

import (
	"context"
	"io"
	"testing"
	"time"
)

// slowBody passes 40 MB a second.
type slowBody struct {
	io.Reader
	due time.Time
}

func (b *slowBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	b.due = b.due.Add(time.Duration(n) * time.Second / 40e6)
	time.Sleep(time.Until(b.due))
	return n, err
}

// BenchmarkReadInOrder reads 512 MiB over a link with 20 ms for each request.
func BenchmarkReadInOrder(b *testing.B) {
	for _, c := range []struct {
		name      string
		cacheSize int64
		warm      bool
	}{{"cold", 1 << 30, false}, {"warm", 1 << 30, true}, {"small cache", 32 * mib, false}} {
		b.Run(c.name, func(b *testing.B) {
			r := newRig(b, c.cacheSize)
			entry, _ := r.add("f", 512*mib)
			must(b, r.Copy(b.Context(), entry, io.Discard))
			r.before.Store(new(func(context.Context, int64) error { time.Sleep(20 * time.Millisecond); return nil }))
			r.alter.Store(new(func(_ int64, body io.Reader) io.Reader { return &slowBody{body, time.Now()} }))
			buffer := make([]byte, 128*kib)
			b.SetBytes(entry.Size)
			for b.Loop() {
				b.StopTimer()
				if !c.warm {
					r.Drop(entry)
				}
				r = r.remount()
				b.StartTimer()
				reader := r.reader(entry)
				for offset := int64(0); offset < entry.Size; offset += int64(len(buffer)) {
					_, err := reader.ReadAt(b.Context(), buffer, offset)
					must(b, err)
				}
				reader.Close()
			}
			b.ReportMetric(float64(r.requests.Load()), "requests")
		})
	}
}

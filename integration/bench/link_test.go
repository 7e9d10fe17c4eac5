package bench

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	latency        = 20 * time.Millisecond
	bytesPerSecond = 40e6
	// slice is how much content moves between two pauses.
	slice = 128 << 10
)

// link delays each request, paces each connection, and counts.
type link struct {
	// direct makes it plain loopback, which only counts.
	direct            bool
	requests, content atomic.Int64
	busy              atomic.Int64
}

func (l *link) wrap(server http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.requests.Add(1)
		if *trace {
			fmt.Printf("%s %s %s %s\n", time.Now().Format("05.000"), r.Method, r.URL, r.Header.Get("Range"))
		}
		l.busy.Add(1)
		defer l.busy.Add(-1)
		if !l.direct {
			time.Sleep(latency)
		}
		r.Body = &upload{r.Body, pacer{link: l}, r.Method == http.MethodPut}
		server.ServeHTTP(&download{w, pacer{link: l}, r.Method == http.MethodGet}, r)
	})
}

// drain waits until read-ahead and other background requests have ended.
func (l *link) drain() {
	for seen := int64(-1); l.busy.Load() > 0 || seen != l.requests.Load(); time.Sleep(5 * latency) {
		seen = l.requests.Load()
	}
}

// pacer holds one body to the speed of the link.
type pacer struct {
	*link
	due time.Time
}

func (p *pacer) pass(n int64, isContent bool) {
	if isContent {
		p.content.Add(n)
	}
	if p.direct {
		return
	}
	// A late wake-up is made good, but a stalled peer earns no burst.
	if earliest := time.Now().Add(-latency); p.due.IsZero() {
		p.due = time.Now()
	} else if p.due.Before(earliest) {
		p.due = earliest
	}
	p.due = p.due.Add(transferTime(n))
	time.Sleep(time.Until(p.due))
}

func transferTime(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / bytesPerSecond * float64(time.Second))
}

type upload struct {
	io.ReadCloser
	pacer
	isPut bool
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.ReadCloser.Read(p[:min(len(p), slice)])
	u.pass(int64(n), u.isPut)
	return n, err
}

type download struct {
	http.ResponseWriter
	pacer
	isGet bool
}

// isContent tells items from listings, in both protocols.
func (d *download) isContent() bool { return d.isGet && d.Header().Get("Accept-Ranges") != "" }

func (d *download) Write(p []byte) (int, error) {
	d.pass(int64(len(p)), d.isContent())
	return d.ResponseWriter.Write(p)
}

// ReadFrom moves a slice at a time, and leaves the server its sendfile.
func (d *download) ReadFrom(source io.Reader) (total int64, err error) {
	limit := int64(math.MaxInt64)
	if limited, ok := source.(*io.LimitedReader); ok {
		source, limit = limited.R, limited.N
	}
	for n := int64(slice); n == slice && total < limit && err == nil; total += n {
		n, err = io.Copy(d.ResponseWriter, io.LimitReader(source, min(slice, limit-total)))
		d.pass(n, d.isContent())
	}
	return total, err
}

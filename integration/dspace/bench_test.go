package dspace

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// BenchmarkWalk times find over a collection on a new mount, against a client
// that makes the request for each item, one after the other.
func BenchmarkWalk(b *testing.B) {
	const count = 200
	s := newSite(b)
	items := s.addFilledItems(count)
	oneByOne := func() time.Duration {
		start := time.Now()
		for _, item := range items {
			response, _ := s.send("", http.MethodGet, item.path()+"?embed=bundles/bitstreams/format", "", nil)
			want(b, "status", response.StatusCode, http.StatusOK)
		}
		return time.Since(start)
	}
	for range 3 {
		oneByOne() // until the server's code is compiled
	}
	m, proxy := s.mount(nobody)
	var serial, walk time.Duration
	var listRequests, walkRequests int
	for b.Loop() {
		m.RemountCold()
		rig.WantNames(b, m.Dir, "Maps")
		proxy.Reset()
		m.Sh(`ls -l Maps`)
		listRequests = max(listRequests, len(proxy.Requests(faultproxy.Any)))
		proxy.Reset()
		start := time.Now()
		want(b, "files", strings.Count(m.Sh(`find Maps -type f`), "\n"), count)
		walk += time.Since(start)
		walkRequests = max(walkRequests, len(proxy.Requests(faultproxy.Any)))
		serial += oneByOne()
	}
	b.ReportMetric(float64(listRequests)*100/count, "ls-requests/100-items")
	b.ReportMetric(float64(walkRequests)/count, "find-requests/item")
	b.ReportMetric(walk.Seconds()/float64(b.N), "find-s")
	b.ReportMetric(walk.Seconds()/serial.Seconds(), "find/one-by-one")
}

// Package metrics serves the status of a mount to Prometheus. It gives numbers
// only, because whoever can reach the port may read them.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/durafs/durafs/internal/control"
)

// Handler answers GET /metrics.
func Handler(status func() control.Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(status), collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	return mux
}

// collector takes one status for each scrape, so that its numbers agree.
type collector func() control.Status

// Describe names nothing in advance, which the registry allows.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	emitter := func(kind prometheus.ValueType) func(string, int64, string) {
		return func(name string, value int64, help string) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc("durafs_"+name, help, nil, nil), kind, float64(value))
		}
	}
	counter, gauge := emitter(prometheus.CounterValue), emitter(prometheus.GaugeValue)
	status := c()

	var online int64
	if status.Connection.Online {
		online = 1
	}
	gauge("online", online, "1 while the repository answers.")
	counter("requests_total", status.Connection.Requests, "Requests sent to the repository.")
	counter("retries_total", status.Connection.Retries, "Requests that repeated a failed one.")
	counter("received_bytes_total", status.Connection.BytesReceived, "Bytes received from the repository.")
	counter("sent_bytes_total", status.Connection.BytesSent, "Bytes sent to the repository.")
	gauge("cache_used_bytes", status.Cache.Used, "Bytes in the cache.")
	gauge("cache_pinned_bytes", status.Cache.Pinned, "Bytes in the cache that are pinned.")
	gauge("cache_limit_bytes", status.Cache.Limit, "The size that the cache may reach.")
	for state, transfers := range map[string][]control.Transfer{
		"pending": status.Pending, "uploading": status.Uploading, "kept": status.Kept,
	} {
		gauge(state+"_changes", int64(len(transfers)), "Changes that are "+state+".")
		gauge(state+"_bytes", control.TotalSize(transfers), "The size of the changes that are "+state+".")
	}
}

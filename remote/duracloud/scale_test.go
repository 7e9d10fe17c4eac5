package duracloud_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

// BenchmarkListAMillion measures the client alone: the server makes up its pages.
func BenchmarkListAMillion(b *testing.B) {
	const count = 1_000_000
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		last, _ := strconv.Atoi(r.URL.Query().Get("marker"))
		var page strings.Builder
		for i := last + 1; i <= min(last+1000, count); i++ {
			fmt.Fprintf(&page, "<item>%020d</item>", i)
		}
		fmt.Fprintf(w, "<space>%s</space>", &page)
	}))
	defer server.Close()
	store, err := duracloud.New(remote.Config{URL: server.URL + "/durastore/maps"}, duracloud.Options{})
	if err != nil {
		b.Fatal(err)
	}
	defer store.Close()
	for b.Loop() {
		seen := 0
		if err := store.List(b.Context(), "", func(remote.Entry) error { seen++; return nil }); err != nil || seen != count {
			b.Fatal(seen, err)
		}
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.HeapSys)/(1<<20), "heap-MiB")
}

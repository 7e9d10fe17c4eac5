package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/control"
)

func TestMetricsAreTheStatusWithoutItsNames(t *testing.T) {
	handler := Handler(func() control.Status {
		return control.Status{
			URL:        "https://private.example.org",
			Connection: control.Connection{Online: true, Requests: 7, Retries: 2, BytesReceived: 300, BytesSent: 40},
			Cache:      control.Cache{Used: 5, Pinned: 3, Limit: 9},
			Pending:    []control.Transfer{{Size: 1}},
			Kept:       []control.Transfer{{Path: "private.tif", Size: 10}, {Size: 20}},
		}
	})
	reply := httptest.NewRecorder()
	handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	page := reply.Body.String()
	for _, want := range []string{
		"online 1", "requests_total 7", "retries_total 2", "received_bytes_total 300", "sent_bytes_total 40",
		"cache_used_bytes 5", "cache_pinned_bytes 3", "cache_limit_bytes 9",
		"pending_changes 1", "uploading_changes 0", "kept_changes 2", "kept_bytes 30",
	} {
		if !strings.Contains(page, "\ndurafs_"+want+"\n") {
			t.Errorf("no durafs_%s in\n%s", want, page)
		}
	}
	if strings.Contains(page, "private.") {
		t.Errorf("a name shows in\n%s", page)
	}
}

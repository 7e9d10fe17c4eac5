package cli

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/google/go-cmp/cmp"

	"github.com/durafs/durafs/internal/control"
)

func TestStatusIsOneScreen(t *testing.T) {
	var out strings.Builder
	printStatus(&out, control.Status{
		MountPoint: "/mnt/lib", URL: "https://lib.example.org/durastore", Type: "duracloud", PID: 42,
		StateDir: "/srv/ann's state", Mode: "write-back", AppendOnly: true,
		Connection: control.Connection{Fault: "connection refused", Requests: 1200, Retries: 3, BytesReceived: 2 << 20, BytesSent: 100},
		Cache:      control.Cache{Dir: "/cache", Used: 1 << 30, Pinned: 1 << 20, Limit: 10 << 30},
		Pins:       []string{"maps/1890"},
		Uploading:  []control.Transfer{{ID: "b2", Operation: "put", Path: "maps/a.tif", Size: 4096, Sent: 1024}},
		Pending:    slices.Repeat([]control.Transfer{{Operation: "remove", Path: "maps/b.tif", State: "queued"}}, 2000),
		Kept:       []control.Transfer{{ID: "a1", Operation: "put", Path: "maps/\x1b[2J\n.tif", Size: 5, Reason: "403 Forbidden"}},
	})
	want := `/mnt/lib
  Repository  https://lib.example.org/durastore (duracloud, write-back, append-only)
  Connection  OFFLINE: connection refused
  Traffic     1,200 requests (3 repeated), 2.0 MiB received, 100 B sent
  Cache       1.0 GiB of 10 GiB, in /cache
  Pinned      1.0 MiB, in 1 pin
              maps/1890
  State       /srv/ann's state (process 42)
  Uploading   1 change, 4.0 KiB
               25% of 4.0 KiB  maps/a.tif
  Pending     2,000 changes, 0 B
` + strings.Repeat("              queued  remove maps/b.tif\n", 5) + `              and 1,995 more
  Kept        1 change, 5 B
              a1  maps/\x1b[2J\n.tif: 403 Forbidden
              These are not in the repository. To store, export or discard them:
              durafs recover --state-dir '/srv/ann'\''s state'
`
	if diff := cmp.Diff(want, out.String()); diff != "" {
		t.Error(diff)
	}
}

func FuzzNothingPrintedControlsATerminal(f *testing.F) {
	f.Add("a\x1b]0;x\a\u009b\u202e\xff\U000e0001é")
	f.Fuzz(func(t *testing.T, text string) {
		var encoded strings.Builder
		succeed(t, printJSON(&encoded, text))
		shown := printable(text) + strings.TrimSuffix(encoded.String(), "\n")
		if strings.ContainsFunc(shown, func(r rune) bool { return !unicode.IsGraphic(r) }) {
			t.Errorf("%q shows as %q", text, shown)
		}
		var decoded string
		if err := json.Unmarshal([]byte(encoded.String()), &decoded); err != nil || decoded != string([]rune(text)) {
			t.Errorf("%q comes back as %q, %v", text, decoded, err)
		}
	})
}

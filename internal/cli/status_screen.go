package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/durafs/durafs/internal/control"
)

// shownPerList keeps the status of a mount on one screen.
const shownPerList = 5

// screen prints rows with a label in the first column.
type screen struct{ w io.Writer }

func (s screen) row(label, format string, args ...any) {
	fmt.Fprintf(s.w, "  %-12s%s\n", label, printable(fmt.Sprintf(format, args...)))
}

func printStatus(w io.Writer, status control.Status) {
	s := screen{w}
	fmt.Fprintln(w, printable(status.MountPoint))
	traits := []string{status.Type, status.Mode}
	if status.AppendOnly {
		traits = append(traits, "append-only")
	}
	s.row("Repository", "%s (%s)", status.URL, strings.Join(traits, ", "))
	s.connection(status.Connection)
	s.cache(status.Cache, status.Pins)
	s.row("State", "%s (process %d)", status.StateDir, status.PID)
	s.transfers("Uploading", status.Uploading, func(t control.Transfer) string {
		if t.ID == "" {
			return withReason(t, t.State) // The repository does this work, and tells no progress.
		}
		return fmt.Sprintf("%3d%% of %s  %s", 100*min(t.Sent, t.Size)/max(t.Size, 1), formatBytes(t.Size), describeChange(t))
	})
	s.transfers("Pending", status.Pending, func(t control.Transfer) string { return withReason(t, t.State) })
	s.transfers("Kept", status.Kept, func(t control.Transfer) string { return withReason(t, t.ID) })
	if slices.ContainsFunc(status.Kept, func(t control.Transfer) bool { return t.ID != "" }) {
		s.row("", "These are not in the repository. To store, export or discard them:")
		s.row("", "durafs recover --state-dir %s", shellWord(status.StateDir))
	}
	if len(unstoredIn(status)) == 0 {
		s.row("Changes", "all stored")
	}
}

func (s screen) connection(c control.Connection) {
	if c.Online {
		s.row("Connection", "online")
	} else {
		s.row("Connection", "OFFLINE: %s", cmp.Or(c.Fault, "the repository does not answer"))
	}
	s.row("Traffic", "%s (%s repeated), %s received, %s sent", counted(c.Requests, "request"),
		humanize.Comma(c.Retries), formatBytes(c.BytesReceived), formatBytes(c.BytesSent))
}

func (s screen) cache(c control.Cache, pins []string) {
	s.row("Cache", "%s of %s, in %s", formatBytes(c.Used), formatBytes(c.Limit), c.Dir)
	if len(pins) > 0 {
		s.row("Pinned", "%s, in %s", formatBytes(c.Pinned), counted(len(pins), "pin"))
		listSome(s, pins, func(pin string) string { return cmp.Or(pin, "(everything)") })
	}
}

func (s screen) transfers(label string, transfers []control.Transfer, describe func(control.Transfer) string) {
	if len(transfers) > 0 {
		s.row(label, "%s, %s", counted(len(transfers), "change"), formatBytes(control.TotalSize(transfers)))
		listSome(s, transfers, describe)
	}
}

func listSome[T any](s screen, items []T, describe func(T) string) {
	for _, item := range items[:min(len(items), shownPerList)] {
		s.row("", "%s", describe(item))
	}
	if more := len(items) - shownPerList; more > 0 {
		s.row("", "and %s more", humanize.Comma(int64(more)))
	}
}

func describeChange(t control.Transfer) string {
	path := cmp.Or(t.Path, "(name unknown)")
	switch {
	case t.Operation == "put":
		return path
	case t.From != "":
		path = t.From + " to " + path
	}
	return t.Operation + " " + path
}

func withReason(t control.Transfer, lead string) string {
	line := strings.TrimLeft(lead+"  ", " ") + describeChange(t)
	if t.Reason != "" {
		line += ": " + t.Reason
	}
	return line
}

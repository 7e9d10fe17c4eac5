// Package recovery reads the changes that wait in a state directory, and copies
// their files out. It changes nothing there, so a mount may run meanwhile.
package recovery

import (
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/journal"
)

// Change is one entry of "durafs recover list --json".
type Change struct {
	control.Transfer
	URL      string `json:"url"`
	StateDir string `json:"state_dir"`

	record journal.Record
}

// List returns the changes that no mount is working on: those that are kept,
// and in a directory that is not mounted also those that are queued.
func List(stateDir string) ([]Change, error) {
	contents, err := journal.Inspect(stateDir)
	var changes []Change
	for _, record := range contents.Records {
		if contents.InUse && record.State != journal.Kept {
			continue
		}
		changes = append(changes, Change{Transfer: record.Transfer(), URL: contents.Location, StateDir: stateDir, record: record})
	}
	return changes, err
}

// Kept tells a change that waits for a person from one that waits for a mount.
func (c Change) Kept() bool { return c.record.State == journal.Kept }

// HasBytes reports whether there is a file to export.
func (c Change) HasBytes() bool { return c.record.HasBytes() }

// Package bridgejobs carries the "durafs bridge" commands to a Bridge's Store,
// in this process or in a running mount. The JSON names here are those of --json.
package bridgejobs

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/durafs/durafs/internal/control"
)

// Verb is a command.
type Verb string

// The verbs.
const (
	Version  Verb = "version"
	Register Verb = "register"
	Deposit  Verb = "deposit"
	List     Verb = "list"
	Status   Verb = "status"
	Abort    Verb = "abort"
	Restart  Verb = "restart"
	Restore  Verb = "restore"
	Purge    Verb = "purge"
	Audit    Verb = "audit"
	Export   Verb = "export"
	Import   Verb = "import"
)

// ErrUnpreserved is a file that is kept on local disk because its deposit failed.
var ErrUnpreserved = errors.New("not preserved")

// Operator is a Bridge's Store, or the way to one. emit may be called from
// several goroutines, one at a time.
type Operator interface {
	Operate(ctx context.Context, request Request, emit func(Event)) error
}

// Request is one command.
type Request struct {
	Verb Verb
	// Names are paths in the Bridge's tree, or IDs of jobs.
	Names []string
	// Local are absolute paths: what to deposit, or the folder to restore into.
	Local []string
	// Catalogue is the text to import.
	Catalogue string

	NoWait, AllVersions, AllowPurge bool
	// MountPoint and AppendOnly describe the mount that answers, if one does.
	MountPoint string
	AppendOnly bool
}

// Event has one field set.
type Event struct {
	Progress *control.Progress
	Bridge   *Bridge
	Job      *Job
	File     *File
	History  *History
	Totals   *Totals
	// Catalogue is an export.
	Catalogue []byte
	// Note is a warning.
	Note string
	// Cause is the text of the well-known error within the result.
	Cause string
}

// Bridge describes the server.
type Bridge struct {
	URL           string   `json:"url"`
	Dialect       string   `json:"dialect"`
	Version       string   `json:"version"`
	ChecksumTypes []string `json:"checksum_types"`
	// GatewayURL is the call-back address that is registered.
	GatewayURL string `json:"gateway_url,omitempty"`
}

// Job is a deposit, a restore or a purge.
type Job struct {
	ID     string `json:"id"`
	Action string `json:"action"`
	Files  int    `json:"files"`
	// Status is the Bridge's own word.
	Status  string    `json:"status"`
	Detail  string    `json:"detail,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
}

// File is one version of a file.
type File struct {
	Path   string `json:"path"`
	Size   int64  `json:"size"`
	State  string `json:"state"`
	Detail string `json:"detail,omitempty"`
	// ID is the file's name on the Bridge, and Deposit the job that took it there.
	ID      string `json:"id,omitempty"`
	Deposit string `json:"deposit,omitempty"`
	// StagedAt is the local copy of a file that is not preserved yet.
	StagedAt string `json:"staged_at,omitempty"`
}

// History is the audit trail of a file, as the Bridge words it.
type History struct {
	Path   string          `json:"path"`
	ID     string          `json:"id"`
	Events json.RawMessage `json:"events"`
}

// Totals are what a command worked on.
type Totals struct {
	Files int64 `json:"files"`
	Bytes int64 `json:"bytes"`
	// Unchanged counts the files, among Files, that needed nothing.
	Unchanged int64 `json:"unchanged"`
}

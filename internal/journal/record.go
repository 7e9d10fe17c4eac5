package journal

import (
	"time"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/remote"
)

// Operation is what a record asks of the repository.
type Operation string

// The operations.
const (
	Put    Operation = "put"
	Remove Operation = "remove"
	Mkdir  Operation = "mkdir"
	Rename Operation = "rename"
)

// State is how far a record has come.
type State string

const (
	// Writing is a file that a program has not closed yet.
	Writing State = "writing"
	// Queued is a change that a program was told is safe.
	Queued State = "queued"
	// Kept is a change that failed, and waits for a person.
	Kept State = "kept"
	// Stored is a file that the repository has confirmed.
	Stored State = "stored"
)

// Record is one change that the repository does not have yet.
type Record struct {
	ID string `json:"id"`
	// Sequence orders the changes of one path.
	Sequence  uint64    `json:"sequence"`
	Operation Operation `json:"operation"`
	State     State     `json:"state"`
	// Reason says why a record is kept.
	Reason string    `json:"reason,omitempty"`
	Since  time.Time `json:"since"`

	// Path is empty if the record was too damaged to tell.
	Path string `json:"path"`
	// Base is the version at Path that the change replaces or removes.
	Base *remote.Entry `json:"base,omitempty"`
	// Source is what a rename moves, or what a put copies on the server.
	Source *remote.Entry `json:"source,omitempty"`
	// After is the ID of a record that must be stored first.
	After string `json:"after,omitempty"`

	Size int64 `json:"size,omitempty"`
	// Digests are absent if the file was never finished.
	Digests    remote.Digests    `json:"digests,omitempty"`
	Attributes remote.Attributes `json:"attributes,omitzero"`
}

// HasBytes reports whether a staged file belongs to the record. That of an
// empty file need not exist.
func (r Record) HasBytes() bool {
	return r.Operation == Put && r.Source == nil
}

// Transfer is the record as commands show it.
func (r Record) Transfer() control.Transfer {
	transfer := control.Transfer{
		ID: r.ID, Operation: string(r.Operation), Path: r.Path, Size: r.Size,
		State: string(r.State), Reason: r.Reason, Since: r.Since,
	}
	if r.Operation == Rename && r.Source != nil {
		transfer.From = r.Source.Path
	}
	return transfer
}

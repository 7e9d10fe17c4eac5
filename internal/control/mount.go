// Package control is how commands talk to a running mount: HTTP over a socket
// in its state directory, open to the mount's owner and root only.
package control

import (
	"context"
	"time"

	"github.com/durafs/durafs/remote"
)

// StateDirXattr, on any entry of a mount, names its state directory.
const StateDirXattr = "user.durafs.state-dir"

// Mount is what commands can ask of a mount. Paths are relative to its root.
type Mount interface {
	Status() Status
	// Store is the repository behind the mount, with no cache in between.
	Store() remote.Store
	// Sync waits until what is pending at or below path is stored. It fails if
	// some of that is kept, or cannot be stored within the timeout.
	Sync(ctx context.Context, path string) error

	// Pin fetches and verifies a tree, and keeps it from eviction.
	Pin(ctx context.Context, path string, progress func(Progress)) error
	Unpin(ctx context.Context, path string) error

	// Retry stores a kept file.
	Retry(ctx context.Context, request Retry) error
	// Discard deletes a kept file for good.
	Discard(ctx context.Context, id string) error
}

// Retry says which kept file to store, and where.
type Retry struct {
	ID string `json:"id"`
	// Path replaces the path that the file was written to.
	Path string `json:"path,omitempty"`
	// Overwrite replaces whatever is stored there now, and accepts a file that
	// is unfinished or no longer matches its checksum.
	Overwrite bool `json:"overwrite,omitempty"`
}

// Progress is how far a long job has come.
type Progress struct {
	Files      int64 `json:"files"`
	TotalFiles int64 `json:"total_files"`
	Bytes      int64 `json:"bytes"`
	TotalBytes int64 `json:"total_bytes"`
}

// Status is one mount in the output of "durafs status --json".
type Status struct {
	MountPoint string `json:"mount_point"`
	URL        string `json:"url"`
	Type       string `json:"type"`
	PID        int    `json:"pid"`
	StateDir   string `json:"state_dir"`
	// Mode is "write-through", "write-back" or "read-only".
	Mode       string     `json:"mode"`
	AppendOnly bool       `json:"append_only"`
	Connection Connection `json:"connection"`
	Cache      Cache      `json:"cache"`
	Pins       []string   `json:"pins"`
	// Pending waits for its turn, Uploading is under way, and Kept will not be
	// tried again until someone runs "durafs recover".
	Pending   []Transfer `json:"pending"`
	Uploading []Transfer `json:"uploading"`
	Kept      []Transfer `json:"kept"`
}

// Connection is the link to the repository, with totals since mounting.
type Connection struct {
	Online        bool   `json:"online"`
	Fault         string `json:"fault,omitempty"`
	Requests      int64  `json:"requests"`
	Retries       int64  `json:"retries"`
	BytesReceived int64  `json:"bytes_received"`
	BytesSent     int64  `json:"bytes_sent"`
}

// Cache is the use of the block cache, in bytes.
type Cache struct {
	Dir    string `json:"dir"`
	Used   int64  `json:"used"`
	Pinned int64  `json:"pinned"`
	Limit  int64  `json:"limit"`
}

// Transfer is a change that the repository does not have yet.
type Transfer struct {
	// ID names it to "durafs recover". A Bridge's own transfers have none.
	ID string `json:"id,omitempty"`
	// Operation is "put", "remove", "mkdir" or "rename".
	Operation string `json:"operation"`
	Path      string `json:"path"`
	// From is the old path of a rename.
	From string `json:"from,omitempty"`
	Size int64  `json:"size"`
	Sent int64  `json:"sent"`
	// State is the value of user.durafs.state, and Reason its cause.
	State  string    `json:"state"`
	Reason string    `json:"reason,omitempty"`
	Since  time.Time `json:"since,omitzero"`
}

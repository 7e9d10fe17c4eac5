package fusefs

import (
	"log/slog"
	"time"

	"github.com/durafs/durafs/remote"
)

// Options say how to mount. The two directories are required; any other zero
// field means its default.
type Options struct {
	// CacheDir holds blocks of content, and is safe to delete at any time.
	CacheDir string
	// CacheSize is in bytes. The default is 10 GiB.
	CacheSize int64
	// StateDir holds files being written, the journal and kept files.
	StateDir string

	// WriteBack lets close return once a file is journaled.
	WriteBack bool
	ReadOnly  bool
	// AppendOnly refuses to overwrite, rename or delete what is stored.
	AppendOnly bool

	// MetadataTTL is how long another client's change may stay unseen. The
	// default is a minute, and a negative value asks the repository every time.
	MetadataTTL time.Duration
	// Timeout should be that of the Store. The default is a minute.
	Timeout time.Duration

	// AllowOther opens the mount to other users, as far as file modes allow.
	AllowOther bool
	// NoExec refuses to run programs from the mount.
	NoExec bool
	// UID, GID and Umask apply to entries that have no owner or mode recorded.
	// The defaults are the process's user and group, and 022.
	UID, GID, Umask remote.Optional

	Logger *slog.Logger
}

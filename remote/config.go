package remote

import (
	"context"
	"log/slog"
	"net/http"
	"time"
)

// Config is what every Store is made from. A zero field means its default.
type Config struct {
	// URL is the repository, or the part of it to use as the root.
	URL            string
	User, Password string
	// Header goes with each request to the host of URL, and to no other.
	Header http.Header
	// CAFile holds certificates to trust besides the system's.
	CAFile string
	// Timeout is how long a call retries without progress. The default is a minute.
	Timeout time.Duration
	// Connections is the ceiling on parallel requests.
	Connections int
	// BandwidthLimit is in bytes a second, for each direction.
	BandwidthLimit int64
	// ReadOnly promises that nothing will be written.
	ReadOnly bool
	// WriteBack says that nobody waits for each change, so they may be batched.
	WriteBack bool
	// StateDir is a folder that the Store may create, for what must outlive the
	// process. It is first used in Connect, and by one Store at a time.
	StateDir string
	Logger   *slog.Logger
}

type speculativeKey struct{}

// Speculate marks calls whose result nobody waits for yet. They give way to
// other calls, and start nothing costly, such as a restore.
func Speculate(ctx context.Context) context.Context {
	return context.WithValue(ctx, speculativeKey{}, true)
}

// Speculative reports whether ctx comes from [Speculate].
func Speculative(ctx context.Context) bool {
	return ctx.Value(speculativeKey{}) != nil
}

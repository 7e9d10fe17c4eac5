package cli

import (
	"context"
	"maps"
	"net/url"
	"slices"

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/remote"
)

// embeddedType names the backend that is mounted when no URL is given.
const embeddedType = "embedded"

// backend is one kind of repository.
type backend struct {
	// name is the value of --type.
	name string
	// addFlags defines the flags of this kind alone, and may be nil. Each is
	// also a profile key and a mount option, so none may hold a secret.
	addFlags func(flags *pflag.FlagSet)
	// likely tells from its path alone that a URL is probably of this kind,
	// which is then tried first. It may be nil.
	likely func(address *url.URL) bool
	// detect asks the server. An answer from another kind of server is false
	// and no error. The embedded store has no detect.
	detect func(ctx context.Context, config remote.Config) (bool, error)
	// newStore makes no request and writes nothing. It is called twice, first
	// with no StateDir, to learn the Location that names the state directory.
	newStore func(config remote.Config, flags *pflag.FlagSet) (remote.Store, error)
}

var backends = map[string]backend{}

func registerBackend(b backend) {
	backends[b.name] = b
}

func backendNames() []string {
	return slices.Sorted(maps.Keys(backends))
}

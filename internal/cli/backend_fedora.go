package cli

import (
	"net/url"
	"strings"

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/asof"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora"
)

func init() {
	registerBackend(backend{
		name: "fedora",
		addFlags: func(flags *pflag.FlagSet) {
			flags.Bool("purge-tombstones", false, "Fedora: let a deletion destroy the old versions too")
			flags.Var(&asof.Value{}, "at", "Fedora: show the tree as it was at this time, read-only (2025-03-01T12:00:00Z)")
		},
		likely: func(address *url.URL) bool { return strings.Contains(address.Path+"/", "/rest/") },
		detect: fedora.Detect,
		newStore: func(config remote.Config, flags *pflag.FlagSet) (remote.Store, error) {
			purge, err := flags.GetBool("purge-tombstones")
			if err != nil {
				return nil, err
			}
			at := flags.Lookup("at").Value.(*asof.Value).Time
			return fedora.New(config, fedora.Options{PurgeTombstones: purge, At: at})
		},
	})
}

package cli

import (
	"net/url"
	"strings"

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bitcache"
)

func init() {
	registerBackend(backend{
		name: "bitcache",
		likely: func(address *url.URL) bool {
			return strings.HasSuffix(strings.TrimRight(address.Path, "/"), "/bitcache")
		},
		detect: bitcache.Detect,
		newStore: func(config remote.Config, _ *pflag.FlagSet) (remote.Store, error) {
			return bitcache.New(config, bitcache.Options{})
		},
	})
}

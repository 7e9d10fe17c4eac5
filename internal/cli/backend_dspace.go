package cli

import (
	"net/url"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/dspace"
)

func init() {
	registerBackend(backend{
		name: "dspace",
		addFlags: func(flags *pflag.FlagSet) {
			flags.Bool("show-hidden", false, "DSpace: also list hidden files, and the withdrawn and unlisted items that the user may see")
		},
		likely: func(address *url.URL) bool {
			return strings.Contains(address.Path+"/", "/server/") || strings.Contains(address.Path, "/handle/")
		},
		detect:   dspace.Detect,
		newStore: newDSpaceStore,
	})
}

func newDSpaceStore(config remote.Config, flags *pflag.FlagSet) (remote.Store, error) {
	showHidden, err := flags.GetBool("show-hidden")
	if err != nil {
		return nil, err
	}
	options := dspace.Options{ShowHidden: showHidden}
	if flag := flags.Lookup("metadata-ttl"); flag != nil {
		if options.MetadataTTL, err = time.ParseDuration(flag.Value.String()); options.MetadataTTL == 0 {
			options.MetadataTTL = -1
		}
	}
	if err != nil {
		return nil, err
	}
	return dspace.New(config, options)
}

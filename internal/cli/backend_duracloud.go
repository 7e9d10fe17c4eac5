package cli

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // Servers and containers often lack the zone files.

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

func init() {
	registerBackend(backend{
		name: "duracloud",
		addFlags: func(flags *pflag.FlagSet) {
			addSizeFlag(flags, "chunk-size", "1GB", "DuraCloud: store larger files in chunks of this size")
			flags.String("store-id", "", "DuraCloud: the `ID` of a storage provider (default: the primary one)")
			flags.Bool("all-stores", false, "DuraCloud: show a folder for each storage provider")
			flags.Bool("raw-chunks", false, "DuraCloud: show chunks and manifests as they are stored")
			flags.String("sync-tool-timezone", "", "DuraCloud: the `zone` of the Sync Tool's times, such as America/Chicago (default: local)")
		},
		likely: func(address *url.URL) bool {
			return slices.Contains(strings.Split(address.Path, "/"), "durastore")
		},
		detect: duracloud.Detect,
		newStore: func(config remote.Config, flags *pflag.FlagSet) (remote.Store, error) {
			options, err := duracloudOptions(flags)
			if err != nil {
				return nil, err
			}
			return duracloud.New(config, options)
		},
	})
}

func duracloudOptions(flags *pflag.FlagSet) (options duracloud.Options, err error) {
	options.StoreID, _ = flags.GetString("store-id")
	options.AllStores, _ = flags.GetBool("all-stores")
	options.RawChunks, _ = flags.GetBool("raw-chunks")
	if options.ChunkSize = getSize(flags, "chunk-size"); options.ChunkSize == 0 {
		return options, errors.New("--chunk-size cannot be 0: give a size such as 1GB")
	}
	if zone, _ := flags.GetString("sync-tool-timezone"); zone != "" {
		if options.SyncToolZone, err = time.LoadLocation(strings.TrimSpace(zone)); err != nil {
			return options, fmt.Errorf("--sync-tool-timezone: %q is no zone: give a name such as America/Chicago or UTC", zone)
		}
	}
	return options, nil
}

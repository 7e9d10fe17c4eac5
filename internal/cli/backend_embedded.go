package cli

import (
	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/durastore"
	"github.com/durafs/durafs/internal/embeddedstore"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/embedded"
)

var embeddedServer = serverType{
	name:   embeddedType,
	path:   durastore.Root,
	folder: "store",
	open: func(config serverConfig, _ *pflag.FlagSet) (service, error) {
		return embedded.Open(config.dir, embedded.Options{User: config.user, Password: config.password, Logger: config.logger})
	},
}

func init() {
	registerServer(embeddedServer)
	registerBackend(backend{
		name: embeddedType,
		addFlags: func(flags *pflag.FlagSet) {
			addPathFlag(flags, "embedded-dir", "with no URL: the folder of the embedded store (default ~/.local/share/durafs/store)")
		},
		newStore: func(config remote.Config, flags *pflag.FlagSet) (remote.Store, error) {
			dir, err := embeddedDir(flags)
			if err != nil {
				return nil, err
			}
			return embeddedstore.New(dir, config, func(config remote.Config) (remote.Store, error) {
				return backends["duracloud"].newStore(config, flags)
			})
		},
	})
}

func embeddedDir(flags *pflag.FlagSet) (string, error) {
	return serverDir(embeddedServer, getPath(flags, "embedded-dir"))
}

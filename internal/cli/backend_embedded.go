package cli

import (
	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/durastore"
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
}

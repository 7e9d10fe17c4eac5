package bridge

import (
	"testing"

	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/storetest"
)

func TestConformance(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		storetest.Run(t, storetest.Options{
			New: func(config remote.Config) (remote.Store, error) {
				options := quickOptions()
				options.AllowPurge = true
				return New(config, options)
			},
			Fresh: func(t *testing.T) (remote.Config, string) {
				return newWorld(t, trialbridge.Options{Dialect: dialect}).config, ""
			},
			Xattrs: []string{"dc.subject", "dc.description"},
		})
	})
}

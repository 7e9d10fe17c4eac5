package dspace

import (
	"testing"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/dspace"
	"github.com/durafs/durafs/remote/storetest"
)

var textFields = []string{"dc.subject", "dc.description"}

func TestConformance(t *testing.T) {
	storetest.Run(t, storetest.Options{
		New: func(config remote.Config) (remote.Store, error) { return dspace.New(config, dspace.Options{}) },
		Fresh: func(t *testing.T) (remote.Config, string) {
			return remote.Config{URL: newSite(t).rootURL(), User: standin.Admin, Password: standin.Password}, original
		},
		Xattrs: textFields,
		Flat:   true,
	})
}

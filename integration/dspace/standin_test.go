//go:build !dspace

package dspace

import (
	"testing"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
)

func newSite(t testing.TB) *site { return newStandIn(t, standin.Options{}) }

package duracloud_test

import (
	"testing"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
	"github.com/durafs/durafs/remote/storetest"
)

func TestConformance(t *testing.T) {
	for name, variant := range map[string]struct {
		options    duracloud.Options
		url, below string
	}{
		"account":    {below: "maps"},
		"prefix":     {url: "/maps/deep/down", options: duracloud.Options{StoreID: durastoretest.Secondary}},
		"all stores": {below: "2/maps", options: duracloud.Options{AllStores: true}},
		"chunked":    {url: "/maps", options: duracloud.Options{ChunkSize: 70_000}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storetest.Run(t, storetest.Options{
				New: func(config remote.Config) (remote.Store, error) { return duracloud.New(config, variant.options) },
				Fresh: func(t *testing.T) (remote.Config, string) {
					server := durastoretest.Start(t, durastoretest.Options{})
					server.Space("maps")
					server.SpaceIn(durastoretest.Secondary, "maps")
					return remote.Config{URL: server.URL + variant.url, User: durastoretest.Admin, Password: durastoretest.Password}, variant.below
				},
				Xattrs: []string{"dc.subject", "Title é"},
			})
		})
	}
}

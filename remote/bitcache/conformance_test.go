package bitcache

import (
	"net/http"
	"testing"

	"github.com/durafs/durafs/internal/bitcachetest"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/storetest"
)

func TestConformance(t *testing.T) {
	for name, options := range map[string]bitcachetest.Options{
		"page":      {Form: bitcachetest.Page},
		"drupal":    {Form: bitcachetest.Drupal},
		"post only": {Form: bitcachetest.Page, Without: []string{http.MethodPut}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options.User, options.Password = "curator", "secret"
			storetest.Run(t, storetest.Options{
				New: func(config remote.Config) (remote.Store, error) { return New(config, Options{}) },
				Fresh: func(t *testing.T) (remote.Config, string) {
					return remote.Config{URL: bitcachetest.Start(t, options).URL, User: options.User, Password: options.Password}, ""
				},
				ByContent: true,
			})
		})
	}
}

// Package bitcache is the [remote.Store] for a Bitcache server: a flat set of
// blobs that never change, each named by its SHA-1.
//
// The root shows each blob under its ID. Any other name is an alias or a folder
// of aliases, which only the state folder knows. An alias is recorded only once
// the server has confirmed its blob, and is shown only while the server has it.
//
// names.mu orders changes to aliases, and is never held across a request.
package bitcache

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const defaultConnections = 8

// Options are those of Bitcache alone. There are none yet.
type Options struct{}

type store struct {
	client *httpx.Client
	names  *names
	// index is the last whole one, for the sizes that HEAD may lack.
	index atomic.Pointer[index]

	// What the server has turned out to lack.
	noPut, noPost, noDelete, noIndexMethod atomic.Bool
	// offersRanges is nil until the head of some blob has been seen.
	offersRanges atomic.Pointer[bool]
}

var (
	_ remote.Store      = (*store)(nil)
	_ remote.Copier     = (*store)(nil)
	_ remote.Mover      = (*store)(nil)
	_ remote.Hider      = (*store)(nil)
	_ remote.Opener     = (*store)(nil)
	_ remote.FactFinder = (*store)(nil)
)

// New makes no request. Without a StateDir, files can only have their IDs as names.
func New(config remote.Config, _ Options) (remote.Store, error) {
	return newStore(config)
}

func newStore(config remote.Config) (*store, error) {
	client, err := httpx.New(config, httpx.Options{Connections: defaultConnections})
	if err != nil {
		return nil, err
	}
	return &store{client: client, names: &names{dir: config.StateDir, logger: client.Logger()}}, nil
}

func (s *store) Traits() remote.Traits {
	traits := remote.Traits{
		Type:        "bitcache",
		Location:    s.publicURL(""),
		Connections: s.client.Connections(),
		Digests:     []remote.Algorithm{remote.SHA1},
		Ranges:      remote.NoRanges,
		ReadOnly:    s.noPut.Load() && s.noPost.Load() && s.noDelete.Load(),
	}
	if offered := s.offersRanges.Load(); offered != nil && *offered && !s.client.IgnoresRanges() {
		traits.Ranges = remote.ParallelRanges
	}
	return traits
}

func (s *store) Link() remote.Link { return s.client.Link() }

func (s *store) Close() error {
	defer s.client.Close()
	return s.names.close()
}

// Fact spares each entry of a huge index a map of its own.
func (s *store) Fact(_ context.Context, entry remote.Entry, name string) (string, error) {
	if id := entry.Digests.Get(remote.SHA1); id != "" {
		switch name {
		case "durafs.id":
			return id, nil
		case "durafs.url":
			return s.publicURL(id), nil
		}
	}
	return "", fmt.Errorf("%s: %w", name, remote.ErrNotFound)
}

// url is the address of an ID or a prefix; of the index, with its slash, for "".
func (s *store) url(id string) string {
	if query := s.client.Base().RawQuery; query != "" {
		return s.publicURL(id) + "?" + query
	}
	return s.publicURL(id)
}

// publicURL leaves out the query, which may hold a key.
func (s *store) publicURL(id string) string {
	base := s.client.Base()
	base.RawQuery, base.ForceQuery = "", false
	return base.String() + "/" + id
}

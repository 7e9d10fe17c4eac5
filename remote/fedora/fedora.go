// Package fedora shows a Fedora repository (fcrepo 4 to 7) as a tree:
// containers are folders, binaries are files, and RDF properties are xattrs.
//
// Invariants:
//   - No request is sent for a name that the server would take for another.
//   - Each change follows a look at the resource, and is conditional on it.
//   - Only [Options.PurgeTombstones] lets a request destroy an old version.
//   - A transaction is committed only if every step in it succeeded.
//
// The one lock that is held across requests is an archival group's turn, which
// stands for the lock that the server takes. A call holds at most one.
package fedora

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	defaultConnections = 8
	// remembered is the number of entries in each cache.
	remembered = 4096
)

// Options are the settings that only Fedora has.
type Options struct {
	// PurgeTombstones lets a deletion destroy the resource's history too.
	PurgeTombstones bool
	// At, unless zero, shows the tree as it was at that time, read-only.
	At time.Time
}

type store struct {
	client *httpx.Client
	// aside is for requests that must neither wait for those of client nor count
	// as its outages.
	aside    *httpx.Client
	options  Options
	readOnly bool
	root     place

	// server is set once, before connected.
	server
	learn     sync.Once
	connected atomic.Bool
	// transactions is what a trial showed of the user's right to them.
	transactions atomic.Pointer[bool]
	// groups holds the turn of each known archival group, by URL.
	groups sync.Map
	// listedPast holds the paths that listings of the past have shown.
	listedPast sync.Map

	// The caches are keyed by URL.
	aliases   *lru.Cache[string, string]
	tags      *lru.Cache[string, string]
	buried    *lru.Cache[string, struct{}]
	ghosts    *lru.Cache[string, struct{}]
	parents   *lru.Cache[string, struct{}]
	indexes   *lru.Cache[string, *ghostIndex]
	snapshots *lru.Cache[string, time.Time]
}

var (
	_ remote.Mover  = (*store)(nil)
	_ remote.Copier = (*store)(nil)
	_ remote.Hider  = (*store)(nil)
)

// New returns the Store for the container at config.URL. It makes no request.
func New(config remote.Config, options Options) (remote.Store, error) {
	if !options.At.IsZero() && options.PurgeTombstones {
		return nil, errors.New("a tree of the past is read-only, so it cannot purge tombstones")
	}
	if options.At.After(time.Now()) {
		return nil, fmt.Errorf("%s lies in the future", options.At.Format(time.RFC3339))
	}
	client, err := httpx.New(config, httpx.Options{Connections: defaultConnections})
	if err != nil {
		return nil, err
	}
	config.Connections = client.Connections() + 1 // One is for renewing transactions.
	aside, err := httpx.New(config, httpx.Options{Connections: defaultConnections})
	if err != nil {
		return nil, err
	}
	// Fedora names versions by the second.
	options.At = options.At.Truncate(time.Second)
	return &store{
		client:    client,
		aside:     aside,
		options:   options,
		readOnly:  config.ReadOnly || !options.At.IsZero(),
		root:      rootOf(client),
		aliases:   newCache[string](),
		tags:      newCache[string](),
		buried:    newCache[struct{}](),
		ghosts:    newCache[struct{}](),
		parents:   newCache[struct{}](),
		indexes:   newCache[*ghostIndex](),
		snapshots: newCache[time.Time](),
	}, nil
}

func newCache[V any]() *lru.Cache[string, V] {
	cache, _ := lru.New[string, V](remembered) // Only a size under 1 fails.
	return cache
}

func (s *store) Traits() remote.Traits {
	location := s.root.url
	if !s.options.At.IsZero() {
		location += "?at=" + s.options.At.UTC().Format(time.RFC3339)
	}
	return remote.Traits{
		Type:         "fedora",
		Location:     location,
		Connections:  s.client.Connections(),
		Digests:      []remote.Algorithm{remote.SHA256},
		Ranges:       remote.LongRanges,
		ReadOnly:     s.readOnly,
		FileStat:     true,
		FolderStat:   true,
		FolderXattrs: true,
		Catalogued:   true,
	}
}

func (s *store) Link() remote.Link { return s.client.Link() }

func (s *store) Connect(ctx context.Context) error { return s.connect(httpx.Connecting(ctx)) }

func (s *store) Close() error { return errors.Join(s.client.Close(), s.aside.Close()) }

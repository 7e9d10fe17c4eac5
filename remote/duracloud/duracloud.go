// Package duracloud presents a DuraCloud account as a tree of files.
//
// The root lists spaces, and "/" in a content ID makes folders. A chunked file
// is one file. See docs/duracloud.md for what is stored, and how.
//
// Invariants, beyond those of package remote:
//   - Where an ID has several forms, the plain item comes first, then the
//     chunked file, then the folder.
//   - A chunk that the manifest in force lists is never replaced or deleted, so
//     a chunked file is whole at every moment.
//   - No lock is held across a request.
package duracloud

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	defaultChunkSize   = 1_000_000_000
	defaultConnections = 64
	apiName            = "durastore"
)

// Options are the settings that only DuraCloud has. A zero field means its default.
type Options struct {
	// StoreID picks a storage provider other than the primary one.
	StoreID string
	// AllStores puts a folder for each storage provider at the root.
	AllStores bool
	// ChunkSize is the size above which a file is stored in chunks, and the
	// size of those. The default is 1,000,000,000 bytes, and the limit 5 GiB.
	ChunkSize int64
	// RawChunks shows and writes chunks and manifests as ordinary files.
	RawChunks bool
	// SyncToolZone is the zone of the Sync Tool's times. The default is time.Local.
	SyncToolZone *time.Location
}

type store struct {
	api     *rest.Client
	options Options
	config  remote.Config
	// root is the store, space and folder that the URL names.
	root rest.Ref
	// admin is nil until the server has shown whether the user is one.
	admin atomic.Pointer[bool]

	// uncopied holds, by the target's path, the sources that Copy turned down. The
	// Put that follows takes their type, encoding and unlisted properties.
	uncopied *lru.Cache[rest.Ref, remote.Entry]

	// These only save requests.
	manifests *lru.Cache[rest.Ref, *chunkedFile]
	longNames *lru.Cache[rest.Ref, string]
	writable  *lru.Cache[rest.Ref, time.Time]
	// unmarked holds folders that had no marker, and twins the plain items that
	// had a manifest beside them.
	unmarked, twins *lru.Cache[rest.Ref, struct{}]
	// reported holds what the log has already named.
	reported *lru.Cache[rest.Ref, struct{}]
}

var (
	_ remote.Copier        = (*store)(nil)
	_ remote.FolderImplier = (*store)(nil)
	_ remote.FactFinder    = (*store)(nil)
)

var storeID = regexp.MustCompile(`^[\w-]+$`)

// New returns the Store for a URL such as https://HOST/durastore, which may go
// on with /SPACE or /SPACE/FOLDER. It makes no request.
func New(config remote.Config, options Options) (remote.Store, error) {
	api, root, err := newClient(config)
	if err != nil {
		return nil, err
	}
	root.Store = cmp.Or(strings.TrimSpace(options.StoreID), root.Store)
	options.ChunkSize = cmp.Or(options.ChunkSize, defaultChunkSize)
	options.SyncToolZone = cmp.Or(options.SyncToolZone, time.Local)
	switch {
	case options.ChunkSize < 0 || options.ChunkSize > rest.MaxItemSize:
		return nil, errors.New("--chunk-size must be at most 5GiB, the limit of one DuraCloud item")
	case root.Store != "" && options.AllStores:
		return nil, errors.New("give --store-id or --all-stores, not both")
	case root.Store != "" && !storeID.MatchString(root.Store):
		return nil, fmt.Errorf("%q is no store ID: give a number, such as --store-id 2", root.Store)
	case rest.IsRoute(root.Space):
		return nil, fmt.Errorf("%q is a part of DuraCloud's API and no space: end the URL with /%s", root.Space, apiName)
	case root.ID != "" && !rest.Addressable(root.Space+"/"+root.ID) || root.Space == "." || root.Space == "..":
		return nil, errors.New(`the URL has an empty, "." or ".." part: remove it`)
	}
	return &store{
		api: api, options: options, config: config, root: root,
		uncopied:  newCache[remote.Entry](256),
		manifests: newCache[*chunkedFile](64),
		longNames: newCache[string](4096),
		writable:  newCache[time.Time](1024),
		unmarked:  newCache[struct{}](16384),
		twins:     newCache[struct{}](4096),
		reported:  newCache[struct{}](1024),
	}, nil
}

func newCache[V any](size int) *lru.Cache[rest.Ref, V] {
	// New fails only for a size below one.
	cache, _ := lru.New[rest.Ref, V](size)
	return cache
}

// newClient splits the URL into the API's base and what it names below that.
func newClient(config remote.Config) (*rest.Client, rest.Ref, error) {
	client, err := httpx.New(config, httpx.Options{Connections: defaultConnections})
	if err != nil {
		return nil, rest.Ref{}, err
	}
	base := client.Base()
	root := rest.Ref{Store: base.Query().Get("storeID")}
	segments := strings.Split(cmp.Or(base.Path, "/"+apiName), "/")
	if i := slices.Index(segments, apiName); i >= 0 {
		root.Space, root.ID, _ = strings.Cut(strings.Join(segments[i+1:], "/"), "/")
		segments = segments[:i+1]
	}
	address := url.URL{Scheme: base.Scheme, Host: base.Host, Path: strings.Join(segments, "/")}
	return &rest.Client{HTTP: client, Base: address.String()}, root, nil
}

func (s *store) Traits() remote.Traits {
	return remote.Traits{
		Type:        "duracloud",
		Location:    s.location(),
		Connections: s.api.HTTP.Connections(),
		Digests:     []remote.Algorithm{remote.MD5},
		Ranges:      s.ranges(),
		ReadOnly:    s.config.ReadOnly,
		FileStat:    true,
	}
}

func (s *store) ranges() remote.Ranges {
	if s.api.HTTP.IgnoresRanges() {
		return remote.NoRanges
	}
	return remote.ParallelRanges
}

func (s *store) location() string {
	var views []string
	if s.root.Store != "" {
		views = append(views, "storeID="+s.root.Store)
	}
	if s.options.AllStores {
		views = append(views, "all-stores")
	}
	if s.options.RawChunks {
		views = append(views, "raw-chunks")
	}
	location := strings.TrimSuffix(s.api.URL(rest.Ref{Space: s.root.Space, ID: s.root.ID}), "/")
	return strings.TrimSuffix(location+"?"+strings.Join(views, "&"), "?")
}

func (s *store) Link() remote.Link { return s.api.HTTP.Link() }

func (s *store) Close() error { return s.api.HTTP.Close() }

// warnOnce keeps a lasting fault of one item from filling the log.
func (s *store) warnOnce(about rest.Ref, message string, details ...any) {
	if seen, _ := s.reported.ContainsOrAdd(about, struct{}{}); !seen {
		s.api.HTTP.Logger().Warn(message, append([]any{"space", about.Space, "id", about.ID}, details...)...)
	}
}

// Package dspace shows a DSpace repository (7.6 to 10, and DSpace-CRIS) as
// Community/Collection/Item/BUNDLE/file.
//
// Invariants, besides those of package remote:
//   - DSpace answers a dead login as it would answer anybody. A reply that may
//     have been shortened is used only once the login is shown to be alive.
//   - No request lets anybody read a file who could not read it before, even
//     if it is the last request that the process makes.
//   - A file gets its name only once it is verified and has its policies.
//   - An item has one writer at a time, since the server loses parallel uploads.
//
// Turns (see [turns]) are held across requests, and taken in order of UUID and
// before the session's. A mutex never is.
package dspace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// The database pool of a whole site is 30 connections.
const defaultConnections = 4

// Options are the settings of DSpace alone.
type Options struct {
	// ShowHidden also lists the files that DSpace-CRIS hides, unfinished
	// uploads, and the withdrawn and unlisted items that the user may see.
	ShowHidden bool
	// MetadataTTL is how long the caller keeps a listing. The bundles that come
	// with an item are listed from that reply for a quarter as long. Zero means
	// a minute, and a negative value that each listing is asked for.
	MetadataTTL time.Duration
}

type store struct {
	address  address
	options  Options
	readOnly bool
	client   *httpx.Client
	session  *session

	server   atomic.Pointer[server]
	memory   *memory
	registry *registry
	covers   *covers
	turns    turns
	// widestPage is the most hits that one search has returned.
	widestPage atomic.Int64
	// refusedSize is the smallest upload that the server found too large.
	refusedSize atomic.Int64
}

var (
	_ remote.Mover       = (*store)(nil)
	_ remote.BulkRemover = (*store)(nil)
	_ remote.Hider       = (*store)(nil)
	_ remote.Opener      = (*store)(nil)
	_ remote.FactFinder  = (*store)(nil)
)

// New makes a Store for config.URL, which ends in "/server", or names a handle
// or UUID to use as the root. It makes no request.
func New(config remote.Config, options Options) (remote.Store, error) {
	return newStore(config, options)
}

func newStore(config remote.Config, options Options) (*store, error) {
	login := newSession(config)
	client, err := httpx.New(config, httpx.Options{
		Connections: defaultConnections, Authorize: login.authorize, Observe: login.observe,
	})
	if err != nil {
		return nil, err
	}
	where, err := parseAddress(client.Base())
	if err != nil {
		return nil, err
	}
	login.client, login.api = client, where.api
	return &store{
		address:  where,
		options:  options,
		readOnly: config.ReadOnly || !login.exists(),
		client:   client,
		session:  login,
		memory:   newMemory(cmp.Or(options.MetadataTTL, time.Minute)),
		registry: newRegistry(),
		covers:   newCovers(config.StateDir),
	}, nil
}

// Detect reports whether config.URL belongs to a DSpace. It sends no password.
func Detect(ctx context.Context, config remote.Config) (bool, error) {
	s, err := newStore(config, Options{})
	if errors.Is(err, errAddress) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer s.Close()
	_, err = s.identify(httpx.Connecting(ctx))
	if errors.Is(err, errNotDSpace) {
		return false, nil
	}
	return err == nil, err
}

func (s *store) Traits() remote.Traits {
	return remote.Traits{
		Type:         "dspace",
		Location:     s.address.String(),
		Connections:  s.client.Connections(),
		Digests:      []remote.Algorithm{remote.MD5},
		Ranges:       remote.LongRanges,
		ReadOnly:     s.readOnly,
		FolderXattrs: true,
		Catalogued:   true,
	}
}

func (s *store) Link() remote.Link { return s.client.Link() }

func (s *store) Connect(ctx context.Context) error {
	ctx = httpx.Connecting(ctx)
	if _, err := s.about(ctx); err != nil {
		return err
	}
	if err := s.session.ready(ctx); err != nil {
		return err
	}
	_, err := s.root(ctx)
	return err
}

func (s *store) Close() error {
	return errors.Join(s.covers.close(), s.client.Close())
}

var errNotDSpace = errors.New("no DSpace REST API")

// server is what the root of the API says of itself.
type server struct {
	Type    string `json:"type"`
	Version string `json:"dspaceVersion"`
	CRIS    string `json:"crisVersion"`
	// URL is the configured address, which differs from ours behind a proxy.
	URL string `json:"dspaceServer"`
}

var majorVersion = regexp.MustCompile(`\d+`)

// modern servers filter metadata by language, and may pass a bundle's custom
// policies on to its files.
func (v *server) modern() bool { return v.major() >= 10 || v.CRIS != "" }

func (v *server) major() int {
	major, _ := strconv.Atoi(majorVersion.FindString(v.Version))
	return major
}

func (s *store) about(ctx context.Context) (*server, error) {
	if known := s.server.Load(); known != nil {
		return known, nil
	}
	found, err := s.identify(ctx)
	if err == nil {
		s.server.Store(found)
	}
	return found, err
}

func (s *store) identify(ctx context.Context) (*server, error) {
	reply, err := s.client.Do(ctx, httpx.Request{URL: s.address.api})
	if err != nil {
		return nil, err
	}
	var found server
	if !reply.OK() {
		return nil, fmt.Errorf("%w: %s", errNotDSpace, reply.Err().Error())
	}
	if decode(reply, &found) != nil || found.Type != "root" || found.Version == "" {
		return nil, fmt.Errorf("%w at %s: the URL usually ends in /server", errNotDSpace, s.address.api)
	}
	return &found, nil
}

package dspace

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/dspace"
)

// Paths below the community.
const (
	atlas    = "Maps/Atlas"
	original = atlas + "/ORIGINAL"
)

var (
	admin  = object{Name: standin.Admin}
	nobody = object{}

	uploads   = faultproxy.All(faultproxy.Method("POST"), faultproxy.PathHas("/bitstreams"))
	downloads = faultproxy.PathHas("/content")
	searches  = faultproxy.PathHas("/discover/")
	changes   = faultproxy.All(faultproxy.Writes, faultproxy.Not(faultproxy.PathHas("/authn/")))
)

// client is a Store whose root is a site's community, behind a proxy.
type client struct {
	remote.Store
	t     testing.TB
	ctx   context.Context
	proxy *faultproxy.Proxy
}

func (s *site) rootURL() string { return s.url + "/uuid/" + s.community.UUID }

func (s *site) connect(user object) *client { return s.connectTo(s.rootURL(), user, dspace.Options{}) }

// connectPatiently makes a client from whose memory nothing expires.
func (s *site) connectPatiently(user object) *client {
	return s.connectTo(s.rootURL(), user, dspace.Options{MetadataTTL: 24 * time.Hour})
}

func (s *site) connectTo(address string, user object, options dspace.Options) *client {
	s.t.Helper()
	proxy := faultproxy.New(s.t, address)
	store, err := dspace.New(remote.Config{URL: proxy.URL, User: user.Name, Password: standin.Password, StateDir: s.t.TempDir()}, options)
	rig.Must(s.t, err)
	s.t.Cleanup(func() { rig.Must(s.t, store.Close()) })
	rig.Must(s.t, store.Connect(s.t.Context()))
	proxy.Reset()
	return &client{store, s.t, s.t.Context(), proxy}
}

func (c *client) list(folder string) map[string]remote.Entry {
	c.t.Helper()
	entries := map[string]remote.Entry{}
	rig.Must(c.t, c.List(c.ctx, folder, func(entry remote.Entry) error {
		entries[path.Base(entry.Path)] = entry
		return nil
	}))
	return entries
}

func (c *client) wantNames(folder string, names ...string) {
	c.t.Helper()
	want(c.t, "the names in "+folder, slices.Sorted(maps.Keys(c.list(folder))), slices.Sorted(slices.Values(names)))
}

func (c *client) stat(path string) remote.Entry {
	c.t.Helper()
	entry, err := c.Stat(c.ctx, path, remote.Unknown)
	rig.Must(c.t, err)
	return entry
}

func (c *client) wantGone(path string) {
	c.t.Helper()
	wantError(c.t, rig.Second(c.Stat(c.ctx, path, remote.Unknown)), remote.ErrNotFound)
}

func (c *client) open(file remote.Entry) (remote.Entry, error) {
	return c.Store.(remote.Opener).Open(c.ctx, file)
}

func (c *client) readPart(file remote.Entry, offset, length int64) string {
	c.t.Helper()
	body, err := c.Read(c.ctx, file, offset, length)
	rig.Must(c.t, err)
	defer body.Close()
	content, err := io.ReadAll(body)
	rig.Must(c.t, err)
	return string(content)
}

func (c *client) read(path string) string {
	c.t.Helper()
	file, err := c.open(c.stat(path))
	rig.Must(c.t, err)
	return c.readPart(file, 0, file.Size)
}

// target is path with what it holds now.
func (c *client) target(path string) remote.Target {
	c.t.Helper()
	base, err := c.Stat(c.ctx, path, remote.File)
	if errors.Is(err, remote.ErrNotFound) {
		return remote.Target{Path: path}
	}
	rig.Must(c.t, err)
	return remote.Target{Path: path, Base: &base, Attributes: base.Attributes}
}

func content(text string) remote.Content {
	digests := remote.Digests{{Algorithm: remote.MD5, Hex: fmt.Sprintf("%x", md5.Sum([]byte(text)))}}
	return remote.Content{ReaderAt: strings.NewReader(text), Size: int64(len(text)), Digests: digests}
}

func (c *client) put(path, text string) error {
	return rig.Second(c.Put(c.ctx, c.target(path), content(text)))
}

func (c *client) move(from, to string) error { return c.moveEntry(c.stat(from), c.target(to)) }

func (c *client) moveEntry(entry remote.Entry, to remote.Target) error {
	return rig.Second(c.Store.(remote.Mover).Move(c.ctx, entry, to))
}

// setXattr removes the xattr if text is empty.
func (c *client) setXattr(path, name, text string) error {
	entry := c.stat(path)
	xattrs := map[string]string{}
	maps.Copy(xattrs, entry.Attributes.Xattrs)
	if xattrs[name] = text; text == "" {
		delete(xattrs, name)
	}
	return rig.Second(c.SetAttributes(c.ctx, entry, remote.Attributes{Xattrs: xattrs}))
}

func (c *client) wantRequests(match faultproxy.Match, least, most int) {
	c.t.Helper()
	if requests := c.proxy.Requests(match); len(requests) < least || len(requests) > most {
		c.t.Fatalf("%d requests, want %d to %d:\n%s", len(requests), least, most, requests)
	}
}

func want[T any](t testing.TB, what string, got, expected T) {
	t.Helper()
	if diff := cmp.Diff(expected, got, cmpopts.EquateEmpty()); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func wantError(t testing.TB, got, expected error) {
	t.Helper()
	if !errors.Is(got, expected) {
		t.Fatalf("got error %v, want %v", got, expected)
	}
}

func tagged(stem string, o object, extension string) string {
	return stem + " [" + o.UUID + "]" + extension
}

package fedora

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora"
)

// client is a Store on a container, behind a proxy.
type client struct {
	remote.Store
	t     *testing.T
	proxy *faultproxy.Proxy
}

func (c container) storeConfig() remote.Config {
	return remote.Config{URL: c.url, User: c.server.as.user, Password: c.server.as.password, Timeout: rig.Patience}
}

func connect(t *testing.T, c container, options fedora.Options) client {
	t.Helper()
	proxy, config := faultproxy.New(t, c.url), c.storeConfig()
	config.URL = proxy.URL
	store, err := fedora.New(config, options)
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, store.Close()) })
	rig.Must(t, store.Connect(t.Context()))
	return client{store, t, proxy}
}

func open(t *testing.T, c container) client { return connect(t, c, fedora.Options{}) }

func content(data string) remote.Content {
	sum := remote.Digest{Algorithm: remote.SHA256, Hex: fmt.Sprintf("%x", sha256.Sum256([]byte(data)))}
	return remote.Content{ReaderAt: strings.NewReader(data), Size: int64(len(data)), Digests: remote.Digests{sum}}
}

func (c client) tryCreate(path, data string) error {
	return rig.Second(c.Put(c.t.Context(), remote.Target{Path: path}, content(data)))
}

func (c client) create(path, data string) {
	c.t.Helper()
	rig.Must(c.t, c.tryCreate(path, data))
}

func (c client) replace(path, data string) {
	c.t.Helper()
	base := c.stat(path)
	rig.Must(c.t, rig.Second(c.Put(c.t.Context(), remote.Target{Path: path, Base: &base, Attributes: base.Attributes}, content(data))))
}

func (c client) mkdir(path string) {
	c.t.Helper()
	rig.Must(c.t, rig.Second(c.MakeFolder(c.t.Context(), path)))
}

func (c client) remove(path string) error { return c.Remove(c.t.Context(), c.stat(path)) }

func (c client) move(from, to string) error {
	c.t.Helper()
	return rig.Second(c.Store.(remote.Mover).Move(c.t.Context(), c.stat(from), remote.Target{Path: to}))
}

func (c client) setXattrs(path string, xattrs map[string]string) error {
	c.t.Helper()
	return rig.Second(c.SetAttributes(c.t.Context(), c.stat(path), remote.Attributes{Xattrs: xattrs}))
}

func (c client) stat(path string) remote.Entry {
	c.t.Helper()
	entry, err := c.Stat(c.t.Context(), path, remote.Unknown)
	rig.Must(c.t, err)
	return entry
}

func (c client) list(folder string) map[string]remote.Entry {
	c.t.Helper()
	children := map[string]remote.Entry{}
	rig.Must(c.t, c.List(c.t.Context(), folder, func(child remote.Entry) error {
		children[path.Base(child.Path)] = child
		return nil
	}))
	return children
}

func (c client) names(folder string) []string {
	c.t.Helper()
	return slices.Sorted(maps.Keys(c.list(folder)))
}

func (c client) wantNames(folder string, want ...string) {
	c.t.Helper()
	if got := c.names(folder); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		c.t.Fatalf("%q lists %q, want %q", folder, got, want)
	}
}

func (c client) read(file remote.Entry, offset int64) (string, error) {
	body, err := c.Read(c.t.Context(), file, offset, file.Size-offset)
	if err != nil {
		return "", err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	return string(data), err
}

func (c client) wantFile(path, want string) {
	c.t.Helper()
	if got, err := c.read(c.stat(path), 0); got != want || err != nil {
		c.t.Fatalf("%q holds %.80q (error %v), want %.80q", path, got, err, want)
	}
}

func (c client) wantGone(path string) {
	c.t.Helper()
	wantError(c.t, rig.Second(c.Stat(c.t.Context(), path, remote.Unknown)), remote.ErrNotFound)
}

func (c client) wantXattrs(path string, want map[string]string) {
	c.t.Helper()
	if got := c.stat(path).Attributes.Xattrs; !maps.Equal(got, want) {
		c.t.Fatalf("%q has the xattrs %q, want %q", path, got, want)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

// during runs call, and lets interfere act while the first request that matches
// is held up.
func (c client) during(match faultproxy.Match, interfere func(), call func() error) error {
	gate, result := c.proxy.Hold(match), make(chan error, 1)
	go func() { result <- call() }()
	gate.Wait(1)
	interfere()
	gate.Release()
	return <-result
}

package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// ErrNotRunning is a state directory or mount point with no live mount behind it.
var ErrNotRunning = errors.New("the mount is not running")

// Client talks to the mount that uses one state directory. It keeps no
// connection between calls, so it needs no closing.
type Client struct {
	stateDir  string
	transport *http.Transport
}

// NewClient makes no connection yet.
func NewClient(stateDir string) *Client {
	return &Client{stateDir: stateDir, transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dialSocket(ctx, stateDir)
		},
	}}
}

// StateDir is the mount's state directory.
func (c *Client) StateDir() string { return c.stateDir }

// Allowed reports whether this user may use the socket.
func (c *Client) Allowed() bool {
	return !errors.Is(unix.Access(filepath.Join(c.stateDir, socketName), unix.W_OK), fs.ErrPermission)
}

// Status is [Mount.Status].
func (c *Client) Status(ctx context.Context) (status Status, err error) {
	err = statusRoute.Call(ctx, c, true, func(s Status) { status = s })
	return status, err
}

// Sync is [Mount.Sync].
func (c *Client) Sync(ctx context.Context, path string) error {
	return syncRoute.Call(ctx, c, path, nil)
}

// Drain is the waiting before an unmount. Unlike Sync it gives up on a repository
// that answers but gets no further.
func (c *Client) Drain(ctx context.Context) error {
	return drainRoute.Call(ctx, c, true, nil)
}

// Pin is [Mount.Pin].
func (c *Client) Pin(ctx context.Context, path string, progress func(Progress)) error {
	return pinRoute.Call(ctx, c, path, progress)
}

// Unpin is [Mount.Unpin].
func (c *Client) Unpin(ctx context.Context, path string) error {
	return unpinRoute.Call(ctx, c, path, nil)
}

// Retry is [Mount.Retry].
func (c *Client) Retry(ctx context.Context, request Retry) error {
	return retryRoute.Call(ctx, c, request, nil)
}

// Discard is [Mount.Discard].
func (c *Client) Discard(ctx context.Context, id string) error {
	return discardRoute.Call(ctx, c, id, nil)
}

func (c *Client) post(ctx context.Context, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://localhost"+path, body)
	if err != nil {
		return nil, err
	}
	reply, err := c.transport.RoundTrip(request)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s: %w: only the user who mounted it, or root, may do this", c.stateDir, fs.ErrPermission)
	case err != nil:
		return nil, fmt.Errorf("%w: nothing answers in %s", ErrNotRunning, c.stateDir)
	case reply.StatusCode != http.StatusOK:
		reply.Body.Close()
		return nil, fmt.Errorf("the mount runs another version of durafs, and answers %s with %q; mount it again", path, reply.Status)
	}
	return reply.Body, nil
}

// Package httpx is the HTTP layer under every Store: retries, the stall
// watchdog, limits, credentials and totals.
//
// Invariants:
//   - Credentials go only to the scheme, host and port of the configured URL,
//     and appear in no error or log line.
//   - Nothing runs and nothing is sent unless a call is in progress.
//   - Request.Check and Request.Recover may make requests of their own.
//   - No lock is held across a request. Their order is upload, watchdog, gate.
package httpx

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/internal/textfile"
	"github.com/durafs/durafs/remote"
)

const (
	defaultTimeout     = time.Minute
	defaultConnections = 16
	maxHeaderBytes     = 1 << 20
	maxCAFileBytes     = 16 << 20
)

// Options are what a kind of repository adds to the user's Config.
type Options struct {
	// Connections is the ceiling where Config sets none.
	Connections int
	// Authorize replaces Basic authentication. It is called for each attempt
	// that goes to the configured host, and must make no request.
	Authorize func(*http.Request)
	// Observe sees the head of each reply from the configured host, and must
	// make no request.
	Observe func(*http.Response)
}

// Client makes the requests of one Store. It is safe for concurrent use.
type Client struct {
	config    remote.Config
	options   Options
	base      url.URL
	transport *http.Transport
	gate      *gate
	breaker   *breaker
	up, down  *meter

	requests, retries      atomic.Int64
	ignoresRanges, replied atomic.Bool
}

// New checks the URL and reads the CA file. It makes no request.
func New(config remote.Config, options Options) (*Client, error) {
	base, err := parseBase(config.URL)
	if err != nil {
		return nil, err
	}
	config.Timeout = cmp.Or(max(config.Timeout, 0), defaultTimeout)
	config.Connections = cmp.Or(max(config.Connections, 0), options.Connections, defaultConnections)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	transport, err := newTransport(config)
	if err != nil {
		return nil, err
	}
	return &Client{
		config:    config,
		options:   options,
		base:      *base,
		transport: transport,
		gate:      newGate(config.Connections),
		breaker:   &breaker{log: config.Logger},
		up:        newMeter(config.BandwidthLimit),
		down:      newMeter(config.BandwidthLimit),
	}, nil
}

// parseBase never quotes the text, which may hold a password.
func parseBase(text string) (*url.URL, error) {
	base, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err != nil:
		return nil, errors.New("the URL is malformed: write it as https://HOST/PATH, with %25 for a percent sign")
	case base.Scheme != "http" && base.Scheme != "https" || base.Hostname() == "":
		return nil, errors.New("the URL must start with https:// or http:// and a host name")
	case base.User != nil:
		return nil, errors.New("the URL holds a login: use DURAFS_USER and DURAFS_PASSWORD instead")
	}
	base.Host = strings.ToLower(base.Host)
	base.Path, base.RawPath = strings.TrimRight(base.Path, "/"), strings.TrimRight(base.RawPath, "/")
	base.Fragment, base.RawFragment = "", ""
	return base, nil
}

func newTransport(config remote.Config) (*http.Transport, error) {
	roots, err := trustedRoots(config.CAFile)
	if err != nil {
		return nil, err
	}
	// HTTP/1.1 gives each transfer a connection of its own, which is faster
	// over long links and lets the watchdog see each one move.
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	return &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: config.Timeout}).DialContext,
		TLSClientConfig:        &tls.Config{RootCAs: roots, ClientSessionCache: tls.NewLRUClientSessionCache(0)},
		TLSHandshakeTimeout:    config.Timeout,
		Protocols:              &protocols,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    config.Connections,
		IdleConnTimeout:        50 * time.Second,
		ExpectContinueTimeout:  min(time.Second, config.Timeout/8),
		MaxResponseHeaderBytes: maxHeaderBytes,
		ReadBufferSize:         16 << 10,
		WriteBufferSize:        32 << 10,
	}, nil
}

func trustedRoots(caFile string) (*x509.CertPool, error) {
	if caFile == "" {
		return nil, nil
	}
	pem, err := textfile.Read(caFile, maxCAFileBytes)
	if err != nil {
		return nil, fmt.Errorf("--ca-file: %w", err)
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM([]byte(pem)) {
		return nil, fmt.Errorf("--ca-file %q holds no certificate in PEM form", caFile)
	}
	return roots, nil
}

// Base returns a copy of the configured URL, with no slash at the end of its path.
func (c *Client) Base() *url.URL {
	base := c.base
	return &base
}

// Connections is the ceiling on parallel requests.
func (c *Client) Connections() int { return c.config.Connections }

// Timeout is how long a call retries without progress.
func (c *Client) Timeout() time.Duration { return c.config.Timeout }

// Logger is never nil.
func (c *Client) Logger() *slog.Logger { return c.config.Logger }

// IgnoresRanges reports whether the last ranged read was answered with a whole file.
func (c *Client) IgnoresRanges() bool { return c.ignoresRanges.Load() }

// HasReplied reports whether any reply has ever come, whatever its status.
func (c *Client) HasReplied() bool { return c.replied.Load() }

// Link implements [remote.Store.Link].
func (c *Client) Link() remote.Link {
	return remote.Link{
		Fault:         c.breaker.fault(),
		Requests:      c.requests.Load(),
		Retries:       c.retries.Load(),
		BytesReceived: c.down.total.Load(),
		BytesSent:     c.up.total.Load(),
	}
}

// Close drops idle connections.
func (c *Client) Close() error {
	c.transport.CloseIdleConnections()
	return nil
}

// IsHome reports whether address has the configured scheme, host and port.
func (c *Client) IsHome(address *url.URL) bool {
	return address.Scheme == c.base.Scheme && strings.EqualFold(address.Hostname(), c.base.Hostname()) &&
		port(address) == port(&c.base)
}

func port(address *url.URL) string {
	if address.Scheme == "https" {
		return cmp.Or(address.Port(), "443")
	}
	return cmp.Or(address.Port(), "80")
}

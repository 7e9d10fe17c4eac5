// Package embeddedstore is the Store of a mount that has no URL: the DuraCloud
// client, joined over loopback to an embedded server in the same process.
package embeddedstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"sync"

	"github.com/durafs/durafs/internal/durastore"
	"github.com/durafs/durafs/internal/durastore/disk"
	"github.com/durafs/durafs/internal/httpserve"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/embedded"
)

// client is all that the DuraCloud client can do, so that wrapping hides nothing.
type client interface {
	remote.Store
	remote.Copier
	remote.FolderImplier
	remote.FactFinder
	Confirm(ctx context.Context, file remote.Entry) error
}

type store struct {
	client
	dir      string
	options  embedded.Options
	listener net.Listener

	mu sync.Mutex
	// stop is set while the server runs.
	stop func() error
}

// New leaves dir, an absolute path, alone until Connect. The server's password
// is random, and never leaves the process.
func New(dir string, config remote.Config, newClient func(remote.Config) (remote.Store, error)) (remote.Store, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("the embedded store needs the loopback network: %w", err)
	}
	config.URL = "http://" + listener.Addr().String() + durastore.Root
	config.User, config.Password = "durafs", rand.Text()
	inner, err := newClient(config)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	options := embedded.Options{User: config.User, Password: config.Password, Logger: cmp.Or(config.Logger, slog.Default())}
	return &store{client: inner.(client), dir: dir, options: options, listener: listener}, nil
}

// Traits names the tree by its folder, because the port changes at each start.
func (s *store) Traits() remote.Traits {
	traits := s.client.Traits()
	location := url.URL{Scheme: "file", Path: s.dir}
	if inner, err := url.Parse(traits.Location); err == nil {
		location.RawQuery, location.Fragment = inner.RawQuery, inner.Fragment
	}
	traits.Type, traits.Location = "embedded", location.String()
	return traits
}

func (s *store) Connect(ctx context.Context) error {
	if err := s.start(); errors.Is(err, disk.ErrInUse) {
		return fmt.Errorf(`%w; to share it, run "durafs serve" and mount its URL, or give another --embedded-dir`, err)
	} else if err != nil {
		return err
	}
	return s.client.Connect(ctx)
}

func (s *store) start() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stop != nil {
		return nil
	}
	server, err := embedded.Open(s.dir, s.options)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- httpserve.Run(ctx, s.listener, server, s.options.Logger) }()
	s.stop = sync.OnceValue(func() error {
		cancel()
		return errors.Join(<-ended, server.Close())
	})
	return nil
}

func (s *store) Close() error {
	err := s.client.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stop == nil {
		return errors.Join(err, s.listener.Close())
	}
	return errors.Join(err, s.stop())
}

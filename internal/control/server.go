package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// closeGrace is how long Close lets a cancelled handler send its last words.
const closeGrace = 2 * time.Second

// Server answers commands for one mount.
type Server struct {
	socket string
	mux    *http.ServeMux
	http   *http.Server
	cancel context.CancelFunc
	// running is held for reading by each handler, so that Close can wait.
	running sync.RWMutex
	served  chan struct{}
}

// Listen serves mount on the socket in stateDir. The caller holds the lock on
// that directory, so a socket found there is a dead mount's, and is replaced.
func Listen(stateDir string, mount Mount) (*Server, error) {
	socket := filepath.Join(stateDir, socketName)
	if err := os.Remove(socket); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	listener, err := listenSocket(stateDir)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w", socket, err)
	}

	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{socket: socket, mux: http.NewServeMux(), cancel: cancel, served: make(chan struct{})}
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.dispatch),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: time.Minute,
	}
	s.serveMount(mount)
	go func() {
		defer close(s.served)
		_ = s.http.Serve(listener)
	}()
	return s, nil
}

// Handle adds a route, as [http.ServeMux.Handle] does. See also [Route.Serve].
func (s *Server) Handle(pattern string, handler http.Handler) {
	s.mux.Handle(pattern, handler)
}

// Close cancels the requests under way, waits for them, and removes the socket.
func (s *Server) Close() error {
	s.cancel()
	grace, stop := context.WithTimeout(context.Background(), closeGrace)
	defer stop()
	if s.http.Shutdown(grace) != nil {
		_ = s.http.Close()
	}
	<-s.served

	s.running.Lock()
	defer s.running.Unlock()
	if err := os.Remove(s.socket); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (s *Server) dispatch(w http.ResponseWriter, request *http.Request) {
	s.running.RLock()
	defer s.running.RUnlock()
	if request.Context().Err() != nil {
		panic(http.ErrAbortHandler)
	}
	s.mux.ServeHTTP(w, request)
}

func (s *Server) serveMount(mount Mount) {
	statusRoute.Serve(s, func(_ context.Context, _ nothing, emit func(Status)) error {
		emit(mount.Status())
		return nil
	})
	pinRoute.Serve(s, mount.Pin)
	syncRoute.Serve(s, eventless(mount.Sync))
	unpinRoute.Serve(s, eventless(mount.Unpin))
	retryRoute.Serve(s, eventless(mount.Retry))
	discardRoute.Serve(s, eventless(mount.Discard))
	if drainer, drains := mount.(interface{ Drain(context.Context) error }); drains {
		drainRoute.Serve(s, eventless(func(ctx context.Context, _ nothing) error { return drainer.Drain(ctx) }))
	}
}

func eventless[Request any](do func(context.Context, Request) error) func(context.Context, Request, func(nothing)) error {
	return func(ctx context.Context, request Request, _ func(nothing)) error {
		return do(ctx, request)
	}
}

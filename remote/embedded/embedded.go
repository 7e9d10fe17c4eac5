// Package embedded is a DuraStore-compatible server on local disk.
//
// A change is atomic, and on disk before it is answered. One process at a time
// can have a folder open.
package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"github.com/durafs/durafs/internal/durastore"
	"github.com/durafs/durafs/internal/durastore/disk"
)

// firstSpace is what a new folder holds, in the only store.
var firstSpace = disk.Space{Store: "1", ID: "archive"}

// Options say who may use a Server.
type Options struct {
	// User and Password are the administrator's login, and are required.
	User, Password string
	// Logger hears of faults of the disk. The default is [slog.Default].
	Logger *slog.Logger
}

// Server answers requests for paths below /durastore. It must be given them
// uncleaned, and so not through an [http.ServeMux].
type Server struct {
	disk    *disk.Disk
	handler http.Handler
}

// Open serves the store in dir. A folder that is missing or empty becomes a
// store with one empty space, "archive".
func Open(dir string, options Options) (*Server, error) {
	if options.User == "" || options.Password == "" {
		return nil, errors.New("the embedded store needs a user name and a password")
	}
	if strings.Contains(options.User, ":") {
		return nil, errors.New("a user name cannot hold a colon")
	}
	d, err := disk.Open(dir, false)
	if err != nil {
		return nil, fmt.Errorf("embedded store %s: %w", dir, err)
	}
	if err := d.MakeFirstSpace(firstSpace); err != nil {
		return nil, fmt.Errorf("embedded store %s: %w", dir, errors.Join(err, d.Close()))
	}
	return &Server{d, durastore.New(d, durastore.Options{
		Users:  []durastore.User{{Name: options.User, Password: options.Password, Admin: true}},
		Stores: []durastore.Store{{ID: firstSpace.Store}},
		Logger: options.Logger,
	})}, nil
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.handler.ServeHTTP(w, r) }

// Close frees the folder. Requests that are still under way fail.
func (s *Server) Close() error { return s.disk.Close() }

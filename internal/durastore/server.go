// Package durastore answers DuraCloud's DuraStore REST API from a folder on
// local disk. It keeps the real server's quirks, so that what works here works
// there, but none of its waits. Where releases differ it follows the stricter.
//
// Package embedded is its public face. The users, stores and cold storage that
// can be set here are for tests.
package durastore

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/durafs/durafs/internal/durastore/disk"
)

// Root is the path below which the API lies.
const Root = "/durastore"

// Store is a storage provider. Nothing can be read from one that is Cold.
type Store struct {
	ID   string
	Cold bool
}

// Options say whom and what to serve. The first store is the primary one.
type Options struct {
	Users  []User
	Stores []Store
	// Cold, if set, puts single items of any store into cold storage.
	Cold   func(disk.Name) bool
	Logger *slog.Logger
}

type server struct {
	Options
	disk *disk.Disk
}

// New serves the spaces of d.
func New(d *disk.Disk, options Options) http.Handler {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	return &server{options, d}
}

// call is one request and its reply.
type call struct {
	*server
	w     http.ResponseWriter
	r     *http.Request
	query url.Values
	// user is nil for a request without credentials.
	user *User
	// name is what the URL names, as far as it does.
	name disk.Name
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := &call{server: s, w: w, r: r, query: parseQuery(r.URL.RawQuery)}
	// Content is whatever users stored, and a browser must not run it.
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", "sandbox")
	if err := c.serve(); err != nil {
		c.fail(err)
	}
}

func (c *call) serve() error {
	path, err := requestPath(c.r)
	if err != nil {
		return err
	}
	if err := c.authenticate(); err != nil {
		return err
	}
	c.name.Space.Store = c.Stores[0].ID
	if c.query.Has("storeID") {
		c.name.Space.Store = c.query.Get("storeID")
	}
	first, rest, _ := strings.Cut(path, "/")
	switch {
	case first == "":
		return errNoRoute
	case first == "stores" && rest == "":
		return c.route(methods{"GET": c.listStores})
	case first == "spaces" && rest == "":
		return c.route(methods{"GET": c.listSpaces})
	case first == "acl" && rest != "":
		c.name.Space.ID = rest
		return c.route(methods{"HEAD": c.getACL, "POST": c.setACL})
	case first == "manifest" && rest != "":
		c.name.Space.ID = rest
		return c.route(methods{"GET": c.getManifest})
	case first == "bit-integrity" && rest != "":
		c.name.Space.ID = rest
		return c.route(methods{"GET": c.noReport})
	case first == "task", (first == "audit" || first == "report") && rest != "":
		return c.unimplemented()
	}
	c.name.Space.ID, c.name.ID = first, rest
	if rest == "" {
		return c.route(methods{"GET": c.listItems, "HEAD": c.describeSpace, "PUT": c.makeSpace, "DELETE": c.removeSpace})
	}
	return c.route(methods{"GET": c.getItem, "HEAD": c.describeItem, "PUT": c.putItem, "POST": c.setProperties, "DELETE": c.removeItem})
}

type methods map[string]func() error

func (c *call) route(handlers methods) error {
	handler := handlers[c.r.Method]
	if handler == nil && c.r.Method == http.MethodHead {
		handler = handlers[http.MethodGet]
	}
	if handler != nil {
		return handler()
	}
	if c.user == nil {
		return errLogin
	}
	return failf(http.StatusMethodNotAllowed, "Method Not Allowed")
}

func (c *call) noReport() error {
	if err := c.require(Read, c.name.Space); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (c *call) unimplemented() error {
	if c.user == nil {
		return errLogin
	}
	return failf(http.StatusNotImplemented, "This store has no tasks, audit log or reports")
}

func (s *server) store(id string) (Store, bool) {
	i := slices.IndexFunc(s.Stores, func(store Store) bool { return store.ID == id })
	if i < 0 {
		return Store{}, false
	}
	return s.Stores[i], true
}

// failure is an error with the status that the real server gives it.
type failure struct {
	status int
	cause  string
}

func (f failure) Error() string { return f.cause }

func failf(status int, format string, args ...any) error {
	return failure{status, fmt.Sprintf(format, args...)}
}

var (
	errNoRoute = failure{http.StatusNotFound, "Not Found"}
	errLogin   = failure{http.StatusUnauthorized, "Unauthorized"}
	errDenied  = failure{http.StatusForbidden, "Access is denied"}
)

func (c *call) fail(err error) {
	f := failure{http.StatusInternalServerError, "the server's disk failed; see its log"}
	switch {
	case errors.As(err, &f):
	case errors.Is(err, disk.ErrNoSpace), errors.Is(err, disk.ErrNoItem):
		f = failure{http.StatusNotFound, err.Error()}
	default:
		c.Logger.Error("the embedded store failed a request", "method", c.r.Method,
			"space", c.name.Space.ID, "id", c.name.ID, "error", err)
		if diskFull(err) {
			f = failure{http.StatusInsufficientStorage, "the server's disk is full"}
		}
	}
	maps.DeleteFunc(c.w.Header(), func(name string, _ []string) bool {
		return strings.HasPrefix(name, propertyPrefix) || name == "Content-Range"
	})
	if f == errLogin {
		c.w.Header()["WWW-Authenticate"] = []string{`Basic realm="DuraCloud:DuraStore"`}
	}
	if f == errLogin || f == errDenied {
		c.reply(f.status, "text/html;charset=utf-8", fmt.Sprintf("<html><body><h1>%d %s</h1></body></html>\n", f.status, f.cause))
		return
	}
	if c.name.ID != "" {
		f.cause = fmt.Sprintf("Error attempting to %s content '%s' in '%s' due to: %s", actions[c.r.Method], c.name.ID, c.name.Space.ID, f.cause)
	}
	c.reply(f.status, "text/plain", f.cause)
}

var actions = map[string]string{"GET": "get", "HEAD": "get", "PUT": "add", "POST": "update", "DELETE": "delete"}

func (c *call) reply(status int, mediaType, body string) {
	c.w.Header().Set("Content-Type", mediaType)
	c.w.Header().Set("Content-Length", fmt.Sprint(len(body)))
	c.w.WriteHeader(status)
	_, _ = c.w.Write([]byte(body))
}

// Package durastoretest runs the embedded store for a test, with the stores
// and users of the real server that the integration tests start.
package durastoretest

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/durafs/durafs/internal/durastore"
	"github.com/durafs/durafs/internal/durastore/disk"
)

// The users, who share one password.
const (
	Admin    = "curator"
	Visitor  = "visitor"
	Password = "s3cret-pw"
)

// The stores. The real server has no cold one, and here it is optional.
const (
	Primary   = "1"
	Secondary = "2"
	Cold      = "3"
)

// Options are all optional.
type Options struct {
	// Wrap goes around the server, to count, delay or spoil requests.
	Wrap func(http.Handler) http.Handler
	// ColdStore adds the store Cold.
	ColdStore bool
}

// Server starts with no spaces, and ends with its test. Its methods go
// straight to the disk, and make no request.
type Server struct {
	// URL ends with /durastore.
	URL string

	t      testing.TB
	disk   *disk.Disk
	frozen sync.Map
}

// Start serves on loopback, and syncs nothing.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	d, err := disk.Open(t.TempDir(), true)
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{t: t, disk: d}
	stores := []durastore.Store{{ID: Primary}, {ID: Secondary}}
	if options.ColdStore {
		stores = append(stores, durastore.Store{ID: Cold, Cold: true})
	}
	handler := durastore.New(d, durastore.Options{
		Users:  []durastore.User{{Name: Admin, Password: Password, Admin: true}, {Name: Visitor, Password: Password}},
		Stores: stores,
		Cold:   func(name disk.Name) bool { _, cold := s.frozen.Load(name); return cold },
	})
	if options.Wrap != nil {
		handler = options.Wrap(handler)
	}
	listener := httptest.NewServer(handler)
	t.Cleanup(func() {
		listener.CloseClientConnections()
		listener.Close()
		s.check(d.Close())
	})
	s.URL = listener.URL + durastore.Root
	return s
}

func (s *Server) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// Space is a space of a [Server].
type Space struct {
	server *Server
	name   disk.Space
}

// Space returns a space of the primary store, and makes it if need be.
func (s *Server) Space(id string) Space { return s.SpaceIn(Primary, id) }

// SpaceIn is Space for any store.
func (s *Server) SpaceIn(store, id string) Space {
	s.t.Helper()
	name := disk.Space{Store: store, ID: id}
	s.check(s.disk.MakeSpace(name, map[string]string{Admin: durastore.Write}))
	return Space{s, name}
}

// SetACL gives "READ" or "WRITE" to users, and to "group-public".
func (s Space) SetACL(acl map[string]string) {
	s.server.t.Helper()
	s.server.check(s.server.disk.SetACL(s.name, acl))
}

// Item is an item with any ID, even one that no request could store.
type Item struct {
	ID   string
	Data []byte
	// Body replaces Data, for content too large for memory.
	Body       io.Reader
	Type       string
	Properties map[string]string
}

// Put stores items, which inherit nothing from those they replace.
func (s Space) Put(items ...Item) {
	s.server.t.Helper()
	s.Seed(len(items), func(i int) Item { return items[i] })
}

// Seed stores count items, fastest if their IDs come in order.
func (s Space) Seed(count int, item func(i int) Item) {
	s.server.t.Helper()
	var writes []disk.Write
	for i := range count {
		writes = append(writes, s.write(item(i)))
		if len(writes) == 2000 || i == count-1 {
			s.server.check(s.server.disk.Put(writes...))
			writes = nil
		}
	}
}

func (s Space) write(item Item) disk.Write {
	if item.Body == nil {
		item.Body = bytes.NewReader(item.Data)
	}
	upload, err := s.server.disk.Receive(item.Body)
	s.server.check(err)
	return disk.Write{Name: s.item(item.ID), Upload: upload, Describe: func(*disk.Item) (disk.Metadata, error) {
		return disk.Metadata{
			Type:       cmp.Or(item.Type, "application/octet-stream"),
			Properties: durastore.EncodeProperties(item.Properties),
		}, nil
	}}
}

func (s Space) item(id string) disk.Name { return disk.Name{Space: s.name, ID: id} }

// Get returns an item, which must exist.
func (s Space) Get(id string) Item {
	s.server.t.Helper()
	stored, content, err := s.server.disk.Read(s.item(id))
	if err != nil {
		s.server.t.Fatalf("%s/%s: %v", s.name.ID, id, err)
	}
	defer content.Close()
	item := Item{ID: id, Type: stored.Type}
	item.Data, err = io.ReadAll(content)
	s.server.check(err)
	item.Properties, err = durastore.DecodeProperties(stored.Properties)
	s.server.check(err)
	return item
}

// Size gives that of an item, or -1 if there is none.
func (s Space) Size(id string) int64 {
	s.server.t.Helper()
	stored, err := s.server.disk.Item(s.item(id))
	if errors.Is(err, disk.ErrNoItem) {
		return -1
	}
	s.server.check(err)
	return stored.Size
}

// Remove deletes an item, which must exist.
func (s Space) Remove(id string) {
	s.server.t.Helper()
	s.server.check(s.server.disk.Remove(s.item(id)))
}

// IDs lists every item in order.
func (s Space) IDs() []string {
	s.server.t.Helper()
	ids, err := s.server.disk.List(s.name, "", "", math.MaxInt)
	s.server.check(err)
	return ids
}

// Freeze moves an ID into cold storage, and Thaw restores it.
func (s Space) Freeze(id string) { s.server.frozen.Store(s.item(id), true) }
func (s Space) Thaw(id string)   { s.server.frozen.Delete(s.item(id)) }

package fixity

import (
	"bytes"
	"context"
	"encoding/hex"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// fakeStore holds files whose folders are implied, and lists only names.
type fakeStore struct {
	remote.Store
	mu      sync.Mutex
	entries map[string]remote.Entry
	data    map[string][]byte
	// fault may fail a request for content, or replace its bytes.
	fault func(ctx context.Context, path string, offset int64) ([]byte, error)
	sent  atomic.Int64
}

func (s *fakeStore) Traits() remote.Traits { return remote.Traits{Connections: 4} }

func (s *fakeStore) Stat(_ context.Context, path string, _ remote.Kind) (remote.Entry, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if entry, found := s.entries[path]; found {
		return entry, nil
	}
	return remote.Entry{}, remote.ErrNotFound
}

func (s *fakeStore) List(_ context.Context, folder string, visit func(remote.Entry) error) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for path, entry := range s.entries {
		if parent, _ := treepath.Split(path); parent == folder && path != "" && err == nil {
			err = visit(remote.Entry{Path: path, Kind: entry.Kind})
		}
	}
	return err
}

func (s *fakeStore) Read(ctx context.Context, file remote.Entry, offset, length int64) (io.ReadCloser, error) {
	s.mu.Lock()
	data, fault := s.data[file.Path][offset:offset+length], s.fault
	s.mu.Unlock()
	if fault != nil {
		if other, err := fault(ctx, file.Path, offset); err != nil {
			return nil, err
		} else if other != nil {
			data = other
		}
	}
	s.sent.Add(length)
	return io.NopCloser(bytes.NewReader(data)), nil
}

// site is a mount as commands see it.
type site struct {
	control.Mount
	t       *testing.T
	store   *fakeStore
	pending atomic.Pointer[[]control.Transfer]
	dir     string
	client  *control.Client
	ledger  *Ledger
	stop    func()
}

func (s *site) Store() remote.Store    { return s.store }
func (s *site) Status() control.Status { return control.Status{Pending: *s.pending.Load()} }

func newSite(t *testing.T) *site {
	s := &site{t: t, dir: t.TempDir(), store: &fakeStore{entries: map[string]remote.Entry{}, data: map[string][]byte{}}, stop: func() {}}
	s.pending.Store(&[]control.Transfer{})
	s.client = control.NewClient(s.dir)
	s.remount()
	t.Cleanup(func() { s.stop() })
	return s
}

func (s *site) remount() {
	s.stop()
	ledger, err := OpenLedger(s.dir)
	s.must(err)
	server, err := control.Listen(s.dir, s)
	s.must(err)
	Serve(server, s, ledger)
	s.ledger, s.stop = ledger, func() { server.Close(); ledger.Close() }
	s.store.sent.Store(0)
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func sum(algorithm remote.Algorithm, data string) string {
	hash := algorithm.New()
	hash.Write([]byte(data))
	return hex.EncodeToString(hash.Sum(nil))
}

// add stores a file, whose entry the edits may then change.
func (s *site) add(path, data string, edits ...func(*remote.Entry)) remote.Entry {
	entry := remote.Entry{
		Path: path, Kind: remote.File, Described: true, Size: int64(len(data)),
		Digests: remote.Digests{{Algorithm: remote.MD5, Hex: sum(remote.MD5, data)}},
	}
	for _, edit := range edits {
		edit(&entry)
	}
	s.store.mu.Lock()
	defer s.store.mu.Unlock()
	s.store.entries[path], s.store.data[path] = entry, []byte(data)
	for folder := range treepath.Ancestors(path) {
		s.store.entries[folder] = remote.Entry{Path: folder, Kind: remote.Folder, Described: true}
	}
	return entry
}

func rotten(entry *remote.Entry)     { entry.Digests[0].Hex = strings.Repeat("0", 32) }
func undigested(entry *remote.Entry) { entry.Digests = nil }

func (s *site) setFault(fault func(ctx context.Context, path string, offset int64) ([]byte, error)) {
	s.store.mu.Lock()
	defer s.store.mu.Unlock()
	s.store.fault = fault
}

// want runs a check, and compares its verdicts.
func (s *site) want(want map[string]Status, check func(Observer) error) map[string]Result {
	s.t.Helper()
	got, results := map[string]Status{}, map[string]Result{}
	s.must(check(Observer{Result: func(result Result) { got[result.Path], results[result.Path] = result.Status, result }}))
	if !maps.Equal(got, want) {
		s.t.Fatalf("got  %v\nwant %v\n%+v", got, want, results)
	}
	return results
}

func (s *site) verify(root string) func(Observer) error {
	return func(observer Observer) error { return Verify(s.t.Context(), s.client, []string{root}, false, observer) }
}

func (s *site) localTree(files map[string]string) string {
	dir := s.t.TempDir()
	for name, data := range files {
		s.must(os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		s.must(os.WriteFile(filepath.Join(dir, name), []byte(data), 0o600))
	}
	return dir
}

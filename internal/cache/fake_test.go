package cache

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/durafs/durafs/remote"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fakeStore serves files from memory, and counts what it sends.
type fakeStore struct {
	remote.Store
	location string
	ranges   remote.Ranges
	// before may delay or fail a request, and alter may change its bytes.
	before atomic.Pointer[func(ctx context.Context, offset int64) error]
	alter  atomic.Pointer[func(offset int64, body io.Reader) io.Reader]

	files                sync.Map
	requests, sent, open atomic.Int64
}

func (s *fakeStore) Traits() remote.Traits {
	return remote.Traits{Location: s.location, Connections: 32, Ranges: s.ranges}
}

func (s *fakeStore) Read(ctx context.Context, file remote.Entry, offset, length int64) (io.ReadCloser, error) {
	s.requests.Add(1)
	s.open.Add(1)
	data, found := s.files.Load(file.Path)
	var err error
	if !found {
		err = remote.ErrChanged
	} else if before := s.before.Load(); before != nil {
		err = (*before)(ctx, offset)
	}
	if err != nil {
		s.open.Add(-1)
		return nil, err
	}
	var body io.Reader = bytes.NewReader(data.([]byte)[offset : offset+length])
	if alter := s.alter.Load(); alter != nil {
		body = (*alter)(offset, body)
	}
	return &fakeBody{ctx, s, body}, nil
}

type fakeBody struct {
	ctx   context.Context
	store *fakeStore
	body  io.Reader
}

func (b *fakeBody) Read(p []byte) (int, error) {
	if err := b.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := b.body.Read(p)
	b.store.sent.Add(int64(n))
	return n, err
}

func (b *fakeBody) Close() error {
	b.store.open.Add(-1)
	return nil
}

func (s *fakeStore) add(path string, size int) (remote.Entry, []byte) {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte([]byte(fmt.Sprintf("%32.32s", path)))).Read(data)
	s.files.Store(path, data)
	digest := remote.Digest{Algorithm: remote.MD5, Hex: fmt.Sprintf("%x", md5.Sum(data))}
	return remote.Entry{Path: path, Kind: remote.File, Version: "1", Size: int64(size), Digests: remote.Digests{digest}}, data
}

// flip makes each reply that holds the byte at position carry a wrong one.
func (s *fakeStore) flip(position int64) {
	s.alter.Store(new(func(offset int64, body io.Reader) io.Reader {
		data, _ := io.ReadAll(body)
		if position >= offset && position < offset+int64(len(data)) {
			data[position-offset] ^= 1
		}
		return bytes.NewReader(data)
	}))
}

// hold keeps requests waiting until release is called.
func (s *fakeStore) hold() (release func()) {
	released := make(chan struct{})
	s.before.Store(new(func(ctx context.Context, _ int64) error {
		select {
		case <-released:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}))
	return func() { close(released) }
}

func (s *fakeStore) fail(err error) {
	s.before.Store(new(func(context.Context, int64) error { return err }))
}

func (s *fakeStore) heal() {
	s.before.Store(nil)
	s.alter.Store(nil)
}

// rig is a cache in front of a fakeStore.
type rig struct {
	*Cache
	*fakeStore
	t       testing.TB
	options Options
}

func newRig(t testing.TB, size int64) *rig {
	return startRig(t, &fakeStore{}, Options{Dir: filepath.Join(t.TempDir(), "cache"), Size: size})
}

func startRig(t testing.TB, store *fakeStore, options Options) *rig {
	t.Helper()
	cache, err := New(store, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cache.Close() })
	return &rig{cache, store, t, options}
}

// remount also resets the counts.
func (r *rig) remount() *rig {
	r.Close()
	r.requests.Store(0)
	r.sent.Store(0)
	return startRig(r.t, r.fakeStore, r.options)
}

func (r *rig) reader(entry remote.Entry) *Reader {
	reader := r.Open(entry)
	r.t.Cleanup(reader.Close)
	return reader
}

// cat reads in order as the kernel does, and returns what it got before an error.
func (r *rig) cat(entry remote.Entry) ([]byte, error) {
	reader := r.Open(entry)
	defer reader.Close()
	return readInOrder(reader, 0, entry.Size)
}

func readInOrder(reader *Reader, from, to int64) ([]byte, error) {
	data := make([]byte, to-from)
	for done := 0; done < len(data); {
		n, err := reader.ReadAt(context.Background(), data[done:min(done+128*kib, len(data))], from+int64(done))
		if done += n; err != nil || n == 0 {
			return data[:done], err
		}
	}
	return data, nil
}

func (r *rig) want(entry remote.Entry, data []byte) {
	r.t.Helper()
	if got, err := r.cat(entry); err != nil || !bytes.Equal(got, data) {
		r.t.Fatalf("reading %s gave %d bytes of %d, equal: %t, error: %v", entry.Path, len(got), len(data), bytes.Equal(got, data), err)
	}
}

func (r *rig) wantAt(reader *Reader, data []byte, offset, length int) {
	r.t.Helper()
	got := make([]byte, length)
	n, err := reader.ReadAt(context.Background(), got, int64(offset))
	if want := data[min(offset, len(data)):min(offset+length, len(data))]; err != nil || !bytes.Equal(got[:n], want) {
		r.t.Fatalf("reading %d at %d gave %d bytes, not the %d stored; error: %v", length, offset, n, len(want), err)
	}
}

func (r *rig) diskPath(entry remote.Entry) string { return r.folder.path(looseDir, r.key(entry)) }

func (r *rig) diskUse() (total int64) {
	_ = filepath.Walk(r.options.Dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			total += allocated(info)
		}
		return nil
	})
	return total
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened:", what)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

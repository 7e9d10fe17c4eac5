package cache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
)

var allRanges = map[string]remote.Ranges{"parallel": remote.ParallelRanges, "long": remote.LongRanges, "none": remote.NoRanges}

func TestEverySizeReadsRightAndIsFetchedOnce(t *testing.T) {
	for _, size := range []int{0, 1, minBlock - 1, minBlock, minBlock + 1, pieceSize, mib + 7, 12*mib + 1} {
		r := newRig(t, 64*mib)
		entry, data := r.add("f", size)
		r.want(entry, data)
		if r.sent.Load() != int64(size) || !r.Verified(entry) {
			t.Errorf("size %d: fetched %d bytes, verified: %t", size, r.sent.Load(), r.Verified(entry))
		}
		r = r.remount()
		reader := r.reader(entry)
		r.wantAt(reader, data, 0, size+10)
		r.wantAt(reader, data, size+10, 10)
		if r.requests.Load() != 0 || reader.file.hashed != 0 {
			t.Errorf("size %d: a warm read made %d requests and hashed %d blocks", size, r.requests.Load(), reader.file.hashed)
		}
	}
}

func TestRandomReadsByManyReaders(t *testing.T) {
	for name, ranges := range allRanges {
		for _, size := range []int64{0, 2 * mib, 64 * mib} {
			t.Run(fmt.Sprint(name, "/", size), func(t *testing.T) {
				r := newRig(t, size)
				r.ranges = ranges
				entry, data := r.add("f", 5*mib+123)
				var group errgroup.Group
				for seed := range uint64(8) {
					group.Go(func() error { return readAtRandom(r.Cache, entry, data, seed) })
				}
				must(t, group.Wait())
				r.want(entry, data)
			})
		}
	}
}

func readAtRandom(c *Cache, entry remote.Entry, data []byte, seed uint64) error {
	random := rand.New(rand.NewPCG(seed, 0))
	buffer := make([]byte, 300*kib)
	for range 3 {
		reader := c.Open(entry)
		for offset, i := 0, 0; i < 10; i++ {
			if random.IntN(3) == 0 {
				offset = random.IntN(len(data))
			}
			n, err := reader.ReadAt(context.Background(), buffer[:1+random.IntN(len(buffer))], int64(offset))
			if err != nil || !bytes.Equal(buffer[:n], data[offset:offset+n]) {
				reader.Close()
				return errors.Join(err, fmt.Errorf("seed %d: wrong read at %d", seed, offset))
			}
			offset += n
		}
		reader.Close()
	}
	return nil
}

func TestSeeksCostOneSmallRequestEach(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", 32*mib)
	reader := r.reader(entry)
	random := rand.New(rand.NewPCG(1, 0))
	for range 100 {
		r.wantAt(reader, data, random.IntN(len(data)-pageSize), pageSize)
	}
	if r.requests.Load() > 100 || r.sent.Load() > 200*minBlock {
		t.Errorf("100 seeks made %d requests for %d bytes", r.requests.Load(), r.sent.Load())
	}
}

func TestSniffingFetchesLittleMore(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, _ := r.add("f", 32*mib)
	for _, head := range []int64{16 * kib, mib, 7 * mib} {
		r.Drop(entry)
		r = r.remount()
		reader := r.reader(entry)
		_, err := readInOrder(reader, 0, head)
		must(t, err)
		_, err = readInOrder(reader, entry.Size-16*kib, entry.Size)
		must(t, err)
		eventually(t, "requests end", func() bool { return r.open.Load() == 0 })
		reader.Close()
		if r.sent.Load() > head*4/3+3*minBlock {
			t.Errorf("reading %d bytes fetched %d", head, r.sent.Load())
		}
	}
}

func TestAProvenReaderGetsParallelRanges(t *testing.T) {
	r := newRig(t, 128*mib)
	entry, _ := r.add("f", 48*mib)
	r.before.Store(new(func(ctx context.Context, offset int64) error {
		if offset < 11*mib {
			return nil
		}
		<-ctx.Done()
		return ctx.Err()
	}))
	reader := r.reader(entry)
	_, err := readInOrder(reader, 0, 11*mib)
	must(t, err)
	eventually(t, "many requests are open", func() bool { return r.open.Load() >= 12 })
	reader.Close()
	eventually(t, "closing cancels them", func() bool { return r.open.Load() == 0 })
}

func TestCostlyRangesAreFew(t *testing.T) {
	for ranges, most := range map[remote.Ranges]int64{remote.LongRanges: 8, remote.NoRanges: 1} {
		r := newRig(t, 64*mib)
		r.ranges = ranges
		entry, data := r.add("f", 12*mib)
		r.want(entry, data)
		if r.requests.Load() > most || r.sent.Load() != entry.Size {
			t.Errorf("ranges %d: %d requests for %d bytes", ranges, r.requests.Load(), r.sent.Load())
		}
	}
}

func TestWithoutRangesSeeksShareOneDownload(t *testing.T) {
	r := newRig(t, 64*mib)
	r.ranges = remote.NoRanges
	entry, data := r.add("f", 8*mib)
	reader := r.reader(entry)
	for _, offset := range []int{3 * mib, 0, 7 * mib, 5 * mib} {
		r.wantAt(reader, data, offset, pageSize)
	}
	if r.requests.Load() != 1 {
		t.Errorf("%d requests", r.requests.Load())
	}
}

func TestACancelledReaderLeavesOthersTheirRequest(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", 1000)
	release := r.hold()
	first, second := r.reader(entry), r.reader(entry)
	ctx, cancel := context.WithCancel(t.Context())
	results, got := make(chan error), make([]byte, len(data))
	go func() { _, err := first.ReadAt(ctx, make([]byte, 10), 0); results <- err }()
	eventually(t, "a request", func() bool { return r.open.Load() == 1 })
	go func() { _, err := second.ReadAt(t.Context(), got, 0); results <- err }()
	eventually(t, "the second reader joins", func() bool {
		second.file.mu.Lock()
		defer second.file.mu.Unlock()
		return len(second.cursors) > 0
	})

	cancel()
	if err := <-results; !errors.Is(err, context.Canceled) {
		t.Fatalf("the cancelled read gave %v", err)
	}
	first.Close()
	release()
	if err := <-results; err != nil || !bytes.Equal(got, data) || r.requests.Load() != 1 {
		t.Errorf("the other read gave %v after %d requests", err, r.requests.Load())
	}
}

func TestErrorsOfTheStorePassThroughAndDoNotStick(t *testing.T) {
	for _, fault := range []error{remote.ErrUnavailable, remote.ErrChanged, remote.ErrDenied, remote.ErrCold} {
		r := newRig(t, 64*mib)
		entry, data := r.add("f", mib)
		reader := r.reader(entry)
		r.fail(fault)
		if _, err := readInOrder(reader, 0, mib); !errors.Is(err, fault) {
			t.Errorf("got %v, want %v", err, fault)
		}
		r.heal()
		r.wantAt(reader, data, 0, mib)
	}
}

func TestClosingTheCacheEndsReads(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, _ := r.add("f", mib)
	r.hold()
	result := make(chan error)
	go func() { result <- r.Copy(t.Context(), entry, io.Discard) }()
	eventually(t, "a request", func() bool { return r.open.Load() > 0 })
	r.Close()
	if err := <-result; err == nil || r.open.Load() != 0 {
		t.Errorf("error %v, %d requests open", err, r.open.Load())
	}
}

func TestAbsurdSizesAreRefused(t *testing.T) {
	r := newRig(t, 64*mib)
	for _, size := range []int64{-1, 1 << 62} {
		entry := remote.Entry{Path: "f", Size: size}
		if err := r.Copy(t.Context(), entry, io.Discard); !errors.Is(err, remote.ErrTooLarge) || r.Holds(entry) {
			t.Errorf("size %d: %v", size, err)
		}
	}
}

func TestPrefetchServesTheLaterRead(t *testing.T) {
	r := newRig(t, 64*mib)
	small, data := r.add("small", 600*kib)
	large, _ := r.add("large", 2*prefetchSize)
	r.Prefetch(large)
	r.Prefetch(small)
	eventually(t, "it is verified", func() bool { return r.Verified(small) })
	r.want(small, data)
	if r.requests.Load() != 1 {
		t.Errorf("%d requests", r.requests.Load())
	}
}

func TestARefusedGuessDoesNotFailTheRead(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", 1000)
	reader := r.reader(entry)
	r.before.Store(new(func(ctx context.Context, _ int64) error {
		if !remote.Speculative(ctx) {
			return nil
		}
		eventually(t, "the reader joins", func() bool {
			reader.file.mu.Lock()
			defer reader.file.mu.Unlock()
			return len(reader.cursors) > 0
		})
		return remote.ErrCold
	}))
	r.Prefetch(entry)
	eventually(t, "a request", func() bool { return r.open.Load() == 1 })
	r.wantAt(reader, data, 0, len(data))
}

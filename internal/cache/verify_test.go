package cache

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/durafs/durafs/remote"
)

func wantDamage(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, remote.ErrDamaged) {
		t.Fatalf("got %v, want damage", err)
	}
}

func TestAFlippedBitWithholdsTheEnd(t *testing.T) {
	for name, ranges := range allRanges {
		for _, cacheSize := range []int64{0, mib, 64 * mib} {
			for _, size := range []int{1, 3*mib + 5} {
				t.Run(fmt.Sprint(name, "/", cacheSize, "/", size), func(t *testing.T) {
					r := newRig(t, cacheSize)
					r.ranges = ranges
					entry, data := r.add("f", size)
					r.flip(int64(size / 2))
					got, err := r.cat(entry)
					wantDamage(t, err)
					if len(got) == size || r.Holds(entry) {
						t.Errorf("got %d bytes; still cached: %t", len(got), r.Holds(entry))
					}
					r.heal()
					r.want(entry, data)
				})
			}
		}
	}
}

// The kernel drops the error of a read-ahead and asks again, and shares pages
// among all who have the file open.
func TestDamageSticksToEveryOpenReader(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", mib)
	first, second := r.reader(entry), r.reader(entry)
	r.flip(0)
	_, err := readInOrder(first, 0, mib)
	wantDamage(t, err)
	r.heal()
	r.want(entry, data)
	for _, reader := range []*Reader{first, second} {
		_, err = readInOrder(reader, mib-1, mib)
		wantDamage(t, err)
	}
}

func TestReadingAllInAnyOrderIsVerified(t *testing.T) {
	const piece, pieces = 100_000, 70
	for seed := range uint64(6) {
		r := newRig(t, int64(seed%2)*64*mib)
		entry, _ := r.add("f", piece*pieces)
		readers := []*Reader{r.reader(entry), r.reader(entry)}
		r.flip(int64(seed) * mib)
		var err error
		for i, at := range rand.New(rand.NewPCG(seed, 0)).Perm(pieces) {
			_, err = readers[i%2].ReadAt(t.Context(), make([]byte, piece), int64(at*piece))
		}
		wantDamage(t, err)
	}
}

func TestReadingPiecesAcrossRemountsIsVerified(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, _ := r.add("f", 8*mib)
	r.flip(5)
	_, err := readInOrder(r.reader(entry), 0, 4*mib)
	must(t, err)
	r.heal()
	_, err = readInOrder(r.remount().reader(entry), 4*mib, 8*mib)
	wantDamage(t, err)
}

func TestAReaderThatFollowsItsFileStillVerifies(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", 4*mib)
	reader := r.reader(entry)
	r.flip(5)
	_, err := readInOrder(reader, 0, mib)
	must(t, err)
	entry.Path, entry.Version = "g", "2"
	r.fakeStore.files.Store("g", data)
	r.fakeStore.files.Delete("f")
	reader.Follow(entry)
	_, err = readInOrder(reader, mib, 4*mib)
	wantDamage(t, err)
}

func TestTheEndWaitsEvenIfAskedForEarly(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, _ := r.add("f", 4*mib)
	reader := r.reader(entry)
	r.flip(5)
	_, err := readInOrder(reader, 0, 3*mib)
	must(t, err)
	_, err = readInOrder(reader, 4*mib-128*kib, 4*mib)
	wantDamage(t, err)
}

func TestAWrongBlockIsNotHiddenByFetchingItAgain(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, _ := r.add("f", mib)
	reader := r.reader(entry)
	r.flip(mib / 2)
	_, err := readInOrder(reader, mib/2, mib/2+1)
	must(t, err)
	r.heal()
	must(t, os.Truncate(r.diskPath(entry), 0))
	_, err = readInOrder(reader, 0, mib)
	wantDamage(t, err)
}

func TestAVerifiedFileRejectsAWrongRefetch(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", mib)
	r.want(entry, data)
	overwrite(t, r.diskPath(entry), 5)
	r = r.remount()
	r.flip(7)
	reader := r.reader(entry)
	_, err := readInOrder(reader, 0, 10)
	wantDamage(t, err)
	r.heal()
	r.wantAt(reader, data, 0, mib)
}

func TestBadBodiesAreDamage(t *testing.T) {
	for name, alter := range map[string]func(int64, io.Reader) io.Reader{
		"short": func(_ int64, body io.Reader) io.Reader { return io.LimitReader(body, 999) },
		"long":  func(_ int64, body io.Reader) io.Reader { return io.MultiReader(body, strings.NewReader("x")) },
		"failing at its end": func(_ int64, body io.Reader) io.Reader {
			return iotest.DataErrReader(io.MultiReader(body, iotest.ErrReader(remote.ErrDamaged)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 64*mib)
			entry, _ := r.add("f", 1000)
			entry.Digests = nil
			r.alter.Store(&alter)
			wantDamage(t, r.Copy(t.Context(), entry, io.Discard))
		})
	}
}

func TestAnEmptyFileIsCheckedToo(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, _ := r.add("f", 10)
	entry.Size = 0
	wantDamage(t, r.Copy(t.Context(), entry, io.Discard))
}

func TestAFileWithoutADigestIsHeldButNeverVerified(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", mib)
	entry.Digests = nil
	var got bytes.Buffer
	must(t, r.Copy(t.Context(), entry, &got))
	if !bytes.Equal(got.Bytes(), data) || !r.Holds(entry) || r.Verified(entry) {
		t.Errorf("got %d bytes, held: %t, verified: %t", got.Len(), r.Holds(entry), r.Verified(entry))
	}
}

func TestAnyDifferenceIsAnotherFile(t *testing.T) {
	r := newRig(t, 64*mib)
	entry, data := r.add("f", 100)
	r.want(entry, data)
	for name, change := range map[string]func(*remote.Entry){
		"path":    func(e *remote.Entry) { e.Path = "g" },
		"ID":      func(e *remote.Entry) { e.ID = "g" },
		"version": func(e *remote.Entry) { e.Version = "2" },
		"size":    func(e *remote.Entry) { e.Size-- },
		"digest":  func(e *remote.Entry) { e.Digests = remote.Digests{{Algorithm: remote.MD5, Hex: "0"}} },
	} {
		other := entry
		if change(&other); r.Holds(other) {
			t.Errorf("another %s is taken for the same file", name)
		}
	}
	if startRig(t, &fakeStore{location: "elsewhere"}, r.options).Holds(entry) {
		t.Error("another repository's file is taken for the same")
	}
}

func FuzzTable(f *testing.F) {
	l := layoutOf(3 * minBlock)
	f.Add(table{sums: []uint32{1, 2, 3}, present: []bool{true, false, true}, sealed: true}.encode())
	f.Fuzz(func(t *testing.T, raw []byte) {
		read := func(raw []byte) table { return readTable(bytes.NewReader(append(make([]byte, l.size), raw...)), l) }
		first := read(raw).encode()
		if second := read(first).encode(); !bytes.Equal(first, second) {
			t.Errorf("%x came back as %x", first, second)
		}
		if usage, valid := decodeUsage(raw); valid && usage.used >= 0 && usage.pinned >= 0 && !bytes.HasPrefix(raw, usage.encode()) {
			t.Errorf("%x was read as %v", raw, usage)
		}
	})
}

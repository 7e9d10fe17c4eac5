package fixity

import (
	"context"
	"encoding"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/durafs/durafs/remote"
)

const (
	// A few long files at a time are read in parallel ranges, which wait in
	// memory for their turn to be hashed.
	longFile    = 32 << 20
	maxWide     = 2
	rangeSize   = 3 << 20
	rangesAhead = 14

	// checkpointEvery bounds what a crash makes a long file read again.
	checkpointEvery = 256 << 20
)

var copyBuffers = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// hasher takes a file's bytes in order, and can go on in a later run.
type hasher struct {
	algorithms []remote.Algorithm
	hashes     []hash.Hash
	offset     int64
	wrote      func()
}

// checkpoint is a hasher in the ledger.
type checkpoint struct {
	Run        time.Time          `json:"run"`
	Offset     int64              `json:"offset"`
	Algorithms []remote.Algorithm `json:"algorithms"`
	States     [][]byte           `json:"states"`
}

func newHasher(algorithms []remote.Algorithm) (*hasher, error) {
	h := &hasher{algorithms: algorithms}
	for _, algorithm := range algorithms {
		if algorithm.New() == nil {
			return nil, fmt.Errorf("unknown checksum algorithm %q", algorithm)
		}
		h.hashes = append(h.hashes, algorithm.New())
	}
	return h, nil
}

func (h *hasher) Write(data []byte) (int, error) {
	for _, hash := range h.hashes {
		hash.Write(data)
	}
	h.offset += int64(len(data))
	h.wrote()
	return len(data), nil
}

func (h *hasher) digests() (digests remote.Digests) {
	for i, hash := range h.hashes {
		digests = append(digests, remote.Digest{Algorithm: h.algorithms[i], Hex: hex.EncodeToString(hash.Sum(nil))})
	}
	return digests
}

func (h *hasher) checkpoint(run time.Time) checkpoint {
	saved := checkpoint{Run: run, Offset: h.offset, Algorithms: h.algorithms}
	for _, hash := range h.hashes {
		state, _ := hash.(encoding.BinaryMarshaler).MarshalBinary() // It never fails.
		saved.States = append(saved.States, state)
	}
	return saved
}

// restore leaves h new if saved does not fit. A wrong state shows as damage,
// which is always read a second time.
func (h *hasher) restore(saved checkpoint, size int64) {
	if !slices.Equal(saved.Algorithms, h.algorithms) || len(saved.States) != len(h.hashes) || saved.Offset < 0 || saved.Offset >= size {
		return
	}
	restored, _ := newHasher(h.algorithms)
	for i, hash := range restored.hashes {
		if hash.(encoding.BinaryUnmarshaler).UnmarshalBinary(saved.States[i]) != nil {
			return
		}
	}
	h.hashes, h.offset = restored.hashes, saved.Offset
}

// digest reads a file from the repository, from where an interrupted run left it.
func (j *job) digest(ctx context.Context, entry remote.Entry, algorithms []remote.Algorithm, counted *meter) (remote.Digests, error) {
	h, err := newHasher(algorithms)
	if err != nil {
		return nil, err
	}
	key, resumable := keyOf("checkpoint", entry), j.Read && entry.Size >= longFile
	var saved checkpoint
	if resumable && j.ledger.get(key, &saved) && saved.Run.Equal(j.started) {
		h.restore(saved, entry.Size)
		counted.skip(h.offset)
	}
	savedAt := h.offset
	h.wrote = func() {
		counted.reach(h.offset)
		if resumable && h.offset-savedAt >= checkpointEvery {
			j.ledger.put(key, h.checkpoint(j.started))
			savedAt = h.offset
		}
	}

	err = j.readRest(ctx, entry, h)
	if resumable && ctx.Err() != nil {
		j.ledger.put(key, h.checkpoint(j.started))
	} else if resumable {
		j.ledger.put(key, nil)
	}
	return h.digests(), err
}

func (j *job) readRest(ctx context.Context, entry remote.Entry, h *hasher) error {
	rest := entry.Size - h.offset
	if rest <= 0 {
		return nil
	}
	if rest >= longFile && j.store.Traits().Ranges == remote.ParallelRanges {
		select {
		case j.wide <- struct{}{}:
			defer func() { <-j.wide }()
			return j.readWide(ctx, entry, h)
		default:
		}
	}
	return j.copyRange(ctx, entry, h.offset, rest, h)
}

func (j *job) copyRange(ctx context.Context, entry remote.Entry, offset, length int64, to io.Writer) error {
	body, err := j.store.Read(ctx, entry, offset, length)
	if err != nil {
		return err
	}
	defer body.Close()
	buffer := copyBuffers.Get().(*[128 << 10]byte)
	defer copyBuffers.Put(buffer)
	n, err := io.CopyBuffer(to, io.LimitReader(body, length+1), buffer[:])
	if err == nil && n != length {
		return fmt.Errorf("%w: the repository sent %d bytes in place of %d", remote.ErrDamaged, n, length)
	}
	return err
}

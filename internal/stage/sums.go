package stage

import (
	"encoding/hex"
	"hash"
	"io"

	"github.com/durafs/durafs/remote"
)

// sums are the checksums of the first bytes of a file.
type sums struct {
	algorithms []remote.Algorithm
	hashes     []hash.Hash
	length     int64
}

func newSums(algorithms []remote.Algorithm) *sums {
	s := &sums{algorithms: algorithms}
	for _, algorithm := range algorithms {
		s.hashes = append(s.hashes, algorithm.New())
	}
	return s
}

func (s *sums) Write(p []byte) (int, error) {
	for _, h := range s.hashes {
		h.Write(p)
	}
	s.length += int64(len(p))
	return len(p), nil
}

// changedAt starts again if the byte at offset has been hashed.
func (s *sums) changedAt(offset int64) {
	if offset < s.length {
		*s = *newSums(s.algorithms)
	}
}

// extend hashes the rest of a file of that size.
func (s *sums) extend(file io.ReaderAt, size int64) error {
	missing := size - s.length
	buffer := make([]byte, min(missing, 256<<10))
	if _, err := io.CopyBuffer(s, io.NewSectionReader(file, s.length, missing), buffer); err != nil {
		return err
	}
	if s.length != size {
		return io.ErrUnexpectedEOF
	}
	return nil
}

func (s *sums) digests() remote.Digests {
	digests := make(remote.Digests, len(s.hashes))
	for i, h := range s.hashes {
		digests[i] = remote.Digest{Algorithm: s.algorithms[i], Hex: hex.EncodeToString(h.Sum(nil))}
	}
	return digests
}

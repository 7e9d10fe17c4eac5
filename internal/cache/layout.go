package cache

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"sync"

	"github.com/durafs/durafs/remote"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// Small blocks make a seek cheap. They grow for huge files, whose tables
	// would otherwise fill the memory.
	minBlock   = 32 * kib
	maxBlock   = 1 * mib
	manyBlocks = 1 << 17
	maxSize    = 16 << 40

	// A piece is the blocks that are received, stored or hashed at a time.
	pieceSize = 256 * kib
	pageSize  = 4 * kib
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// layout divides a file into blocks. Only the last may be short.
type layout struct {
	size, block int64
	blocks      int
}

func layoutOf(size int64) layout {
	block := int64(minBlock)
	for block < maxBlock && size/block > manyBlocks {
		block *= 2
	}
	return layout{size: size, block: block, blocks: int((size + block - 1) / block)}
}

// offset is where a block starts, or the size for those past the end.
func (l layout) offset(block int) int64 { return min(int64(block)*l.block, l.size) }

// length is the size of the blocks from first up to end.
func (l layout) length(first, end int) int64 { return l.offset(end) - l.offset(first) }

// count is how many blocks it takes to hold so many bytes.
func (l layout) count(bytes int64) int { return int((bytes + l.block - 1) / l.block) }

// cut returns one block of data, which starts with block first.
func (l layout) cut(data []byte, first, block int) []byte {
	return data[l.length(first, block):l.length(first, block+1)]
}

// sums returns the checksum of each block of data.
func (l layout) sums(data []byte) []uint32 {
	sums := make([]uint32, l.count(int64(len(data))))
	for i := range sums {
		rest := data[int64(i)*l.block:]
		sums[i] = checksum(rest[:min(l.block, int64(len(rest)))])
	}
	return sums
}

// Footprint is the most disk space that a file of that size takes in the cache.
func Footprint(size int64) int64 {
	if size <= 0 {
		return 0
	}
	return (size + layoutOf(size).tableSize() + pageSize - 1) / pageSize * pageSize
}

func checkSize(entry remote.Entry) error {
	if entry.Size < 0 || entry.Size > maxSize {
		return fmt.Errorf("%q has %d bytes, and the limit is 16 TiB: %w", entry.Path, entry.Size, remote.ErrTooLarge)
	}
	return nil
}

// key names one version of one file of one repository.
func (c *Cache) key(entry remote.Entry) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %d",
		c.location, cmp.Or(entry.ID, entry.Path), entry.Version, digestOf(entry), entry.Size))
	return hex.EncodeToString(sum[:20])
}

// bufferPool reuses buffers of one size.
type bufferPool struct {
	size int64
	pool sync.Pool
}

var (
	smallBuffers = bufferPool{size: pieceSize}
	largeBuffers = bufferPool{size: maxBlock}
)

// borrow returns a buffer of at most maxBlock bytes, and how to give it back.
func borrow(size int64) ([]byte, func()) {
	from := &smallBuffers
	if size > from.size {
		from = &largeBuffers
	}
	buffer, ok := from.pool.Get().(*[]byte)
	if !ok {
		buffer = new(make([]byte, from.size))
	}
	return (*buffer)[:size], func() { from.pool.Put(buffer) }
}

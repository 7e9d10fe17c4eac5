package cache

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"slices"
)

// A cached file is sparse, with each block at its own offset. After the last
// comes a row for each block (its CRC32C, then rowPresent if it is stored), and
// then the seal: a hash of all those checksums, written once the content they
// describe has matched its digest. Nothing is synced, as all is checked on use.
const (
	rowSize    = 5
	rowPresent = 0xb1
	sealSize   = 16
)

type table struct {
	sums    []uint32
	present []bool
	sealed  bool
}

func (l layout) rowOffset(block int) int64 { return l.size + int64(block)*rowSize }

func (l layout) tableSize() int64 { return int64(l.blocks)*rowSize + sealSize }

// readTable takes whatever it cannot read as absent. source may be nil.
func readTable(source io.ReaderAt, l layout) table {
	t := table{sums: make([]uint32, l.blocks), present: make([]bool, l.blocks)}
	if source == nil {
		return t
	}
	raw := make([]byte, l.tableSize())
	n, _ := source.ReadAt(raw, l.size)
	for i := range min(n/rowSize, l.blocks) {
		row := raw[i*rowSize:]
		t.sums[i], t.present[i] = binary.LittleEndian.Uint32(row), row[4] == rowPresent
	}
	t.sealed = bytes.Equal(raw[l.blocks*rowSize:], seal(t.sums))
	return t
}

// presentTable describes a run of blocks that are all stored.
func presentTable(sums []uint32) table {
	return table{sums: sums, present: slices.Repeat([]bool{true}, len(sums))}
}

func (t table) whole() bool { return !slices.Contains(t.present, false) }

func (t table) encode() []byte {
	raw := make([]byte, len(t.sums)*rowSize, len(t.sums)*rowSize+sealSize)
	for i, sum := range t.sums {
		binary.LittleEndian.PutUint32(raw[i*rowSize:], sum)
		if t.present[i] {
			raw[i*rowSize+4] = rowPresent
		}
	}
	if t.sealed {
		raw = append(raw, seal(t.sums)...)
	}
	return raw
}

func seal(sums []uint32) []byte {
	hash := sha256.New()
	_ = binary.Write(hash, binary.LittleEndian, sums) // A hash takes all.
	return hash.Sum(nil)[:sealSize]
}

package cache

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// spillSize exceeds the read-ahead budget, so blocks last until they are read.
const spillSize = aheadBudget * 3 / 2

// spill holds in memory the blocks of open files that the disk did not take.
// The first in is the first out.
type spill struct {
	mu     sync.Mutex
	blocks *simplelru.LRU[spillKey, []byte]
	size   int
}

type spillKey struct {
	file  *file
	block int
}

func (s *spill) put(key spillKey, data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.blocks == nil {
		s.blocks, _ = simplelru.NewLRU(math.MaxInt, func(_ spillKey, old []byte) { s.size -= cap(old) })
	}
	s.blocks.Remove(key)
	var buffer []byte
	for s.size+len(data) > spillSize {
		_, buffer, _ = s.blocks.RemoveOldest()
	}
	if cap(buffer) != len(data) {
		buffer = make([]byte, len(data))
	}
	copy(buffer, data)
	s.blocks.Add(key, buffer)
	s.size += len(buffer)
}

// get copies a block into data, and reports whether it is held.
func (s *spill) get(key spillKey, data []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.blocks == nil {
		return false
	}
	held, ok := s.blocks.Peek(key)
	copy(data, held)
	return ok
}

func (s *spill) forget(f *file) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.blocks == nil {
		return
	}
	for _, key := range s.blocks.Keys() {
		if key.file == f {
			s.blocks.Remove(key)
		}
	}
}

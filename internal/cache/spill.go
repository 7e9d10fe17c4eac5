package cache

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// spillSize exceeds the read-ahead budget, so blocks last until they are read.
const spillSize = aheadBudget * 5 / 4

// spill holds in memory the blocks of open files that the disk did not take.
// Those that have been read go first, and otherwise the oldest.
type spill struct {
	mu           sync.Mutex
	unread, read *simplelru.LRU[spillKey, []byte]
	size         int
}

type spillKey struct {
	file  *file
	block int
}

func newSpill() *spill {
	s := &spill{}
	s.unread, _ = simplelru.NewLRU[spillKey, []byte](math.MaxInt, nil)
	s.read, _ = simplelru.NewLRU[spillKey, []byte](math.MaxInt, nil)
	return s
}

func (s *spill) put(key spillKey, data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	buffer := s.remove(key)
	for s.size+len(data) > spillSize {
		oldest, _, found := s.read.GetOldest()
		if !found {
			oldest, _, _ = s.unread.GetOldest()
		}
		buffer = s.remove(oldest)
	}
	if len(buffer) != len(data) {
		buffer = make([]byte, len(data))
	}
	copy(buffer, data)
	s.unread.Add(key, buffer)
	s.size += len(buffer)
}

// get copies a block into data, and reports whether it is held.
func (s *spill) get(key spillKey, data []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := s.find(key)
	copy(data, held)
	return held != nil
}

// markRead puts the blocks from first up to end in line for eviction.
func (s *spill) markRead(f *file, first, end int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := (spillKey{f, first}); key.block < end; key.block++ {
		if held := s.find(key); held != nil {
			s.unread.Remove(key)
			s.read.Add(key, held)
		}
	}
}

func (s *spill) forget(f *file) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range append(s.unread.Keys(), s.read.Keys()...) {
		if key.file == f {
			s.remove(key)
		}
	}
}

func (s *spill) find(key spillKey) []byte {
	held, found := s.unread.Peek(key)
	if !found {
		held, _ = s.read.Peek(key)
	}
	return held
}

func (s *spill) remove(key spillKey) []byte {
	held := s.find(key)
	s.unread.Remove(key)
	s.read.Remove(key)
	s.size -= len(held)
	return held
}

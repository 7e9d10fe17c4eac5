package dspace

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	rememberedFolders = 20_000
	rememberedBundles = 2_000
)

// memory saves requests. Whatever it forgets is asked for again.
type memory struct {
	handOverFor time.Duration

	mu   sync.Mutex
	root *object
	// folders has, by UUID, the subfolders that were last seen under each name.
	folders *simplelru.LRU[string, map[string]*object]
	// handedOver has the bundles that came with an item, for one listing each.
	handedOver *simplelru.LRU[string, handOver]
	// changes counts writes, so that a reply that one overtook is not kept.
	changes int
	// replaced has, by the UUID of a new file, that of the one it overwrites.
	replaced *simplelru.LRU[string, string]
	// writable has the times at which bundles were found to accept new files.
	writable *simplelru.LRU[string, time.Time]
}

type handOver struct {
	bundle *object
	at     time.Time
}

func newLRU[V any](size int) *simplelru.LRU[string, V] {
	cache, _ := simplelru.NewLRU[string, V](size, nil) // fails only for a size below 1
	return cache
}

func newMemory(handOverFor time.Duration) *memory {
	return &memory{
		handOverFor: handOverFor,
		folders:     newLRU[map[string]*object](rememberedFolders),
		handedOver:  newLRU[handOver](rememberedBundles),
		replaced:    newLRU[string](rememberedBundles),
		writable:    newLRU[time.Time](rememberedBundles),
	}
}

// locked calls use under the mutex.
func locked[T any](m *memory, use func() T) T {
	m.mu.Lock()
	defer m.mu.Unlock()
	return use()
}

func (m *memory) child(parent *object, name string) *object {
	m.mu.Lock()
	defer m.mu.Unlock()
	children, _ := m.folders.Get(parent.UUID)
	return children[name]
}

// bind notes what name means in parent. child is nil if it means nothing.
func (m *memory) bind(parent *object, name string, child *object) {
	m.mu.Lock()
	defer m.mu.Unlock()
	children, known := m.folders.Get(parent.UUID)
	if child == nil || child.Kind == bitstream {
		delete(children, name)
		return
	}
	if !known {
		children = map[string]*object{}
		m.folders.Add(parent.UUID, children)
	}
	children[name] = child.identity()
}

func (m *memory) bindAll(parent *object, named map[string]*object) {
	if parent.Kind == bundle {
		return
	}
	children := make(map[string]*object, len(named))
	for name, child := range named {
		children[name] = child.identity()
	}
	locked(m, func() bool { return m.folders.Add(parent.UUID, children) })
}

// handOver keeps the bundles of an item, unless anything was changed since.
func (m *memory) handOver(bundles []*object, changes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.changes != changes {
		return
	}
	for _, bundle := range bundles {
		m.handedOver.Add(bundle.UUID, handOver{bundle, time.Now()})
	}
}

func (m *memory) takeOver(uuid string) *object {
	m.mu.Lock()
	defer m.mu.Unlock()
	kept, ok := m.handedOver.Peek(uuid)
	m.handedOver.Remove(uuid)
	if !ok || time.Since(kept.at) >= m.handOverFor {
		return nil
	}
	return kept.bundle
}

func (m *memory) changed() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.changes++
	m.handedOver.Purge()
}

// predecessor is the UUID of the file that this Store overwrote with file, or "".
func (m *memory) predecessor(file *object) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	uuid, _ := m.replaced.Peek(file.UUID)
	return uuid
}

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
	// ttl is how long the caller keeps what it was told.
	ttl time.Duration

	mu   sync.Mutex
	root *object
	// folders has, by UUID, the subfolders that were last seen under each name.
	folders *simplelru.LRU[string, map[string]*object]
	// handedOver has the bundles that came with an item, for one listing each.
	handedOver *simplelru.LRU[string, sighting]
	// changes counts writes, so that a reply that one overtook is not kept.
	changes int
	// replaced has, by the UUID of a new file, that of the one it overwrites.
	replaced *simplelru.LRU[string, string]
	// retitled has, by folder and name, what lost that name to a new dc.title.
	retitled *simplelru.LRU[string, sighting]
	// writable has the times at which bundles were found to accept new files.
	writable *simplelru.LRU[string, time.Time]
}

type sighting struct {
	object *object
	at     time.Time
}

func newLRU[V any](size int) *simplelru.LRU[string, V] {
	cache, _ := simplelru.NewLRU[string, V](size, nil) // fails only for a size below 1
	return cache
}

func newMemory(ttl time.Duration) *memory {
	return &memory{
		ttl:        ttl,
		retitled:   newLRU[sighting](rememberedBundles),
		folders:    newLRU[map[string]*object](rememberedFolders),
		handedOver: newLRU[sighting](rememberedBundles),
		replaced:   newLRU[string](rememberedBundles),
		writable:   newLRU[time.Time](rememberedBundles),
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
		m.handedOver.Add(bundle.UUID, sighting{bundle, time.Now()})
	}
}

func (m *memory) takeOver(uuid string) *object {
	m.mu.Lock()
	defer m.mu.Unlock()
	kept, ok := m.handedOver.Peek(uuid)
	m.handedOver.Remove(uuid)
	if !ok || time.Since(kept.at) >= m.ttl/4 {
		return nil
	}
	return kept.object
}

// supersede drops the bundles of which a newer listing has been seen.
func (m *memory) supersede(l *listing) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handedOver.Remove(l.folder.UUID)
	if l.folder.Kind == item {
		for _, bundle := range l.all {
			m.handedOver.Remove(bundle.UUID)
		}
	}
}

// retitle lets the name of n work for as long as the caller may still show it.
func (m *memory) retitle(n *node) {
	m.bind(n.parent.object, n.name, nil)
	locked(m, func() bool { return m.retitled.Add(n.parent.UUID+"/"+n.name, sighting{n.identity(), time.Now()}) })
}

func (m *memory) formerly(parent *object, name string) *object {
	m.mu.Lock()
	defer m.mu.Unlock()
	if was, ok := m.retitled.Peek(parent.UUID + "/" + name); ok && time.Since(was.at) < m.ttl {
		return was.object
	}
	return nil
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

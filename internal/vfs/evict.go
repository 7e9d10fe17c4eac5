package vfs

import (
	"cmp"
	"slices"
	"time"
)

// Weights are estimates of memory, in bytes.
const (
	entryWeight   = 600
	nodeWeight    = 500 + entryWeight
	itemWeight    = 110
	vacancyWeight = 200
	// treeBudget is what the tree may take, apart from what is open or pending.
	treeBudget = 64 << 20
)

func (fs *FS) touch(n *node) {
	fs.clock++
	n.used = fs.clock
}

// grow is told, under mu, of memory that the tree has taken.
func (fs *FS) grow(weight int) {
	if fs.growth += weight; fs.growth > treeBudget/4 {
		fs.growth = 0
		fs.spawn(func() { fs.locked(func() { fs.evict(treeBudget * 3 / 4) }) })
	}
}

func (n *node) weight() int {
	weight := nodeWeight
	if n.folder == nil {
		return weight
	}
	for _, l := range slices.Compact([]*listing{n.listing, n.whole}) {
		if l != nil {
			weight += l.weight + l.olderWeight
		}
	}
	return weight + len(n.vacant)*vacancyWeight
}

// evict drops what was used longest ago until the rest fits budget. The kernel
// gets ESTALE for a file that it still knows, and looks it up again.
func (fs *FS) evict(budget int) {
	var idle []*node
	total := 0
	for _, n := range fs.nodes {
		if n.fate == attached && len(n.handles) == 0 && n.draft == nil {
			idle = append(idle, n)
			total += n.weight()
		}
	}
	if total <= budget {
		return
	}
	slices.SortFunc(idle, func(a, b *node) int { return cmp.Compare(a.used, b.used) })
	// A listing that predates a change would bring the old state back.
	outdated := map[*node]time.Time{}
	for _, n := range idle {
		if total <= budget {
			break
		}
		total -= n.weight()
		if n.folder != nil && !n.busy {
			n.dropNames()
		}
		if !n.evictable() {
			total += n.weight()
			continue
		}
		if n.changed.After(outdated[n.parent]) {
			outdated[n.parent] = n.changed
		}
		n.lookups = 0 // What the kernel has cached is still right.
		fs.detach(n, stale)
	}
	for dir, changed := range outdated {
		dir.forget(changed)
	}
}

// dropNames lets go of a folder's listings and free names.
func (f *folder) dropNames() {
	f.listing, f.whole = nil, nil
	for name, s := range f.vacant {
		if len(s.queue) == 0 {
			delete(f.vacant, name)
			if s.changed.After(f.forgot) {
				f.forgot = s.changed
			}
		}
	}
}

// evictable is false for a folder that the kernel knows: a program may be in it.
func (n *node) evictable() bool {
	if n.parent == nil || n.pending() || n.holds != (holds{}) {
		return false
	}
	return n.folder == nil || n.lookups == 0 && len(n.children) == 0 && len(n.vacant) == 0 && len(n.flights) == 0
}

package vfs

import (
	"encoding/binary"
	"hash/fnv"
	"slices"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// Everything in this file runs under mu, unless it is exported.

// slot is what the repository holds under one name, and what is on its way
// there. It belongs to the name, and passes from node to node.
type slot struct {
	// stored is nil if the name is free. A folder's is never nil.
	stored *remote.Entry
	// looked is when the repository showed that, and changed when this mount
	// last changed it.
	looked, changed time.Time
	// moved says that a folder above was renamed, so stored has an old identity.
	moved bool
	queue []queued
}

// queued is a job in the outbox, with the draft that it stores, if any.
type queued struct {
	job   *outbox.Job
	draft *draft
}

func (s *slot) lastJob() *outbox.Job {
	if len(s.queue) == 0 {
		return nil
	}
	return s.queue[len(s.queue)-1].job
}

func (s *slot) dequeue(job *outbox.Job) {
	s.queue = slices.DeleteFunc(s.queue, func(q queued) bool { return q.job == job })
}

// settle records what a change of this mount has left.
func (s *slot) settle(entry *remote.Entry) {
	now := time.Now()
	s.stored, s.looked, s.changed, s.moved = entry, now, now, false
}

// snapshot is a copy that later jobs do not change.
func (s *slot) snapshot() *slot {
	return &slot{stored: s.stored, looked: s.looked, changed: s.changed, moved: s.moved}
}

type fate uint8

const (
	attached fate = iota
	// unlinked nodes were deleted or replaced through this mount.
	unlinked
	// stale nodes were changed by another client, or could not be stored.
	stale
)

type node struct {
	// id is never used again. ino comes from the name, so it survives remounts.
	id, ino uint64
	kind    remote.Kind
	// parent and name stay as they were once the node is detached.
	parent *node
	name   string
	fate   fate
	// failure is why the node's content could not be stored.
	failure error
	// refusal is set on a stand-in for a file that a rename could not store.
	refusal error
	*slot
	// local are the attributes that the repository does not keep.
	local *remote.Attributes
	// born stands in for a time that was never recorded.
	born time.Time

	draft   *draft
	handles []*Handle
	// lookups counts the kernel's references.
	lookups uint64
	used    uint64
	// own nodes were made through this mount.
	own bool
	// trusted is set while all pages that the kernel has are of verified content.
	trusted bool
	holds
	*folder
}

// folder is the part of a node that a file lacks.
type folder struct {
	children map[string]*node
	// vacant holds names that are known to be free, or are being freed.
	vacant  map[string]*slot
	flights map[string]*flight
	// listing is the latest one, and whole the latest that is complete.
	listing, whole *listing
	// forgot is the time before which answers about children no longer count.
	forgot time.Time
	misses int
}

func (fs *FS) newNode(parent *node, name string, kind remote.Kind, s *slot) *node {
	fs.lastID++
	n := &node{id: fs.lastID, ino: 1, kind: kind, parent: parent, name: name, slot: s, born: fs.started}
	if s.stored != nil && !s.stored.Stored.IsZero() {
		n.born = s.stored.Stored
	}
	if kind == remote.Folder {
		n.folder = &folder{children: map[string]*node{}, vacant: map[string]*slot{}, flights: map[string]*flight{}}
	}
	if parent != nil {
		n.ino = fs.freeInode(parent, name)
		n.attach(parent, name)
	}
	fs.nodes[n.id], fs.inodes[n.ino] = n, struct{}{}
	fs.touch(n)
	fs.grow(nodeWeight)
	return n
}

func (fs *FS) freeInode(parent *node, name string) uint64 {
	for ino := parent.ino; ; {
		hash := fnv.New64a()
		hash.Write(append(binary.LittleEndian.AppendUint64(nil, ino), name...))
		ino = hash.Sum64()>>1 | 2 // Some programs take it for signed, and 0 and 1 are special.
		if _, taken := fs.inodes[ino]; !taken {
			return ino
		}
	}
}

func (n *node) attach(parent *node, name string) {
	n.parent, n.name = parent, name
	parent.children[name] = n
	delete(parent.vacant, name)
}

// detach takes n and all below it out of the tree. Open files live on.
func (fs *FS) detach(n *node, why fate) {
	if n.fate != attached {
		return
	}
	if n.folder != nil {
		for _, child := range n.children {
			fs.detach(child, stale)
		}
		n.forget(time.Now())
	}
	delete(n.parent.children, n.name)
	n.fate, n.slot = why, n.snapshot()
	if why == stale && n.lookups > 0 {
		fs.options.Invalidate(n.id)
	}
	fs.dropIfUnused(n)
}

func (fs *FS) dropIfUnused(n *node) {
	// A program may be in a removed folder, or between a lookup and its next call.
	referenced := n.fate == unlinked && n.lookups > 0
	if n.fate != attached && len(n.handles) == 0 && !referenced && fs.nodes[n.id] != nil {
		delete(fs.nodes, n.id)
		delete(fs.inodes, n.ino)
	}
}

// vacate records that name is free in dir, or will be once s has no jobs.
func (fs *FS) vacate(dir *node, name string, s *slot) {
	dir.vacant[name] = s
	fs.grow(vacancyWeight)
}

// forget drops what was learnt of a folder's names before then.
func (f *folder) forget(then time.Time) {
	if then.After(f.forgot) {
		f.forgot = then
	}
	for _, l := range []**listing{&f.listing, &f.whole} {
		if *l != nil && (*l).asked.Before(then) {
			*l = nil
		}
	}
	for name, s := range f.vacant {
		if len(s.queue) == 0 && s.looked.Before(then) {
			delete(f.vacant, name)
		}
	}
}

// doubt makes the next lookup of n's name ask the repository.
func (fs *FS) doubt(n *node) {
	if n.fate == attached && n.parent != nil && !n.sheltersChanges() {
		fs.detach(n, stale)
		n.parent.forget(time.Now())
	}
}

func (n *node) path() string {
	if n.parent == nil {
		return ""
	}
	return treepath.Join(n.parent.path(), n.name)
}

// pending reports whether the node is ahead of the repository.
func (n *node) pending() bool {
	return len(n.queue) > 0 || n.draft != nil && n.draft.phase != delivered
}

// sheltersChanges reports whether n, or anything below it, is pending.
func (n *node) sheltersChanges() bool {
	if n.pending() {
		return true
	}
	if n.folder == nil {
		return false
	}
	for _, s := range n.vacant {
		if len(s.queue) > 0 {
			return true
		}
	}
	for _, child := range n.children {
		if child.sheltersChanges() {
			return true
		}
	}
	return false
}

// descend visits all nodes below n.
func (n *node) descend(visit func(*node)) {
	if n.folder == nil {
		return
	}
	for _, child := range n.children {
		visit(child)
		child.descend(visit)
	}
}

// node finds what the kernel means. ESTALE has it look the path up again.
func (fs *FS) node(id uint64) (*node, error) {
	n := fs.nodes[id]
	if n == nil || n.failure != nil {
		return nil, syscall.ESTALE
	}
	fs.touch(n)
	return n, nil
}

// directory is node for a folder that is still in the tree.
func (fs *FS) directory(id uint64) (*node, error) {
	dir, err := fs.node(id)
	if err != nil {
		return nil, err
	}
	if dir.folder == nil {
		return nil, syscall.ENOTDIR
	}
	return dir, dir.gone()
}

func (n *node) gone() error {
	switch n.fate {
	case unlinked:
		return syscall.ENOENT
	case stale:
		return syscall.ESTALE
	}
	return nil
}

// Path names a node for the log.
func (fs *FS) Path(id uint64) string {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n := fs.nodes[id]; n != nil {
		return n.path()
	}
	return "?"
}

// Unreference is told how many lookups of a node the kernel has let go of.
func (fs *FS) Unreference(id, lookups uint64) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n := fs.nodes[id]; n != nil {
		n.lookups -= min(lookups, n.lookups)
		fs.dropIfUnused(n)
	}
}

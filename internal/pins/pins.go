// Package pins keeps trees ready for use without the repository: their entries
// in the state directory, and their content in the cache.
//
// Each pinned entry has a record. The folders above a pinned tree have records
// too, which lead there but do not say what else those folders hold.
//
// Pins.changing serialises changes, and is held across requests. Reading needs
// only Pins.mu.
package pins

import (
	"context"
	"log/slog"
	"slices"
	"sync"

	"github.com/durafs/durafs/internal/cache"
	"github.com/durafs/durafs/internal/lossless"
	"github.com/durafs/durafs/internal/pathdb"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

type record struct {
	Entry *remote.Entry `json:"entry"`
}

// Pins is safe for concurrent use.
type Pins struct {
	store   remote.Store
	cache   *cache.Cache
	db      *pathdb.DB
	records pathdb.Table[record]
	marks   pathdb.Table[bool]
	logger  *slog.Logger

	ctx      context.Context
	stop     context.CancelFunc
	changing sync.Mutex

	mu    sync.Mutex
	roots []string
	// updates follow the mount's own changes, in order.
	updates  []func() error
	updating sync.WaitGroup
}

// Open reads which trees are pinned.
func Open(store remote.Store, blocks *cache.Cache, db *pathdb.DB, logger *slog.Logger) (*Pins, error) {
	p := &Pins{
		store: store, cache: blocks, db: db, logger: logger,
		records: pathdb.NewTable[record](db, "pinned"), marks: pathdb.NewTable[bool](db, "pins"),
	}
	p.ctx, p.stop = context.WithCancel(context.Background())
	return p, p.marks.Tree("", func(path string, _ bool) { p.roots = append(p.roots, path) })
}

// Close gives updates until ctx ends to finish.
func (p *Pins) Close(ctx context.Context) {
	defer context.AfterFunc(ctx, p.stop)()
	p.updating.Wait()
	p.stop()
}

// Roots lists the paths that were pinned.
func (p *Pins) Roots() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Sorted(slices.Values(p.roots))
}

// rootOf returns the pinned tree that holds path.
func (p *Pins) rootOf(path string) (string, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, root := range p.roots {
		if treepath.Within(path, root) {
			return root, true
		}
	}
	return "", false
}

// Covers reports whether path lies in a pinned tree.
func (p *Pins) Covers(path string) bool {
	_, found := p.rootOf(path)
	return found
}

// rootsWithin lists the pinned trees at or below path.
func (p *Pins) rootsWithin(path string) []string {
	return slices.DeleteFunc(p.Roots(), func(root string) bool { return !treepath.Within(root, path) })
}

func (p *Pins) mark(root string, pinned bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.roots = slices.DeleteFunc(p.roots, func(other string) bool { return other == root })
	if !pinned {
		p.marks.Delete(root)
		return nil
	}
	p.roots = append(p.roots, root)
	return p.marks.Set(root, true)
}

// Knows reports whether Lookup can tell what is at path.
func (p *Pins) Knows(path string) bool {
	return p.Covers(path) || len(p.rootsWithin(path)) > 0
}

// Lookup returns what path held when it was pinned, or nil.
func (p *Pins) Lookup(path string) *remote.Entry {
	saved, _ := p.records.Get(path)
	return lossless.Entry(saved.Entry, lossless.Unescape)
}

// List returns what a folder that is covered held when it was pinned.
func (p *Pins) List(folder string) ([]remote.Entry, error) {
	var children []remote.Entry
	err := p.records.Children(folder, func(_ string, saved record) {
		if saved.Entry != nil {
			children = append(children, *lossless.Entry(saved.Entry, lossless.Unescape))
		}
	})
	return children, err
}

func (p *Pins) save(entry remote.Entry) error {
	return p.records.Set(entry.Path, record{lossless.Entry(&entry, lossless.Escape)})
}

// recorded returns the entries at and below path.
func (p *Pins) recorded(path string) (map[string]remote.Entry, error) {
	entries := map[string]remote.Entry{}
	err := p.records.Tree(path, func(path string, saved record) {
		if saved.Entry != nil {
			entries[path] = *lossless.Entry(saved.Entry, lossless.Unescape)
		}
	})
	return entries, err
}

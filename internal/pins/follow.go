package pins

import (
	"errors"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// Stored follows a change that the mount has made to a file or folder.
func (p *Pins) Stored(entry remote.Entry) {
	p.update(entry.Path, func() error {
		if !p.Covers(entry.Path) {
			return nil
		}
		var failure error
		if entry.Kind == remote.File {
			failure = p.cache.Pin(p.ctx, entry, nil)
		}
		// Offline, a file with no content is EIO, and that is better than none or an old one.
		if before := p.Lookup(entry.Path); before != nil && !sameVersion(*before, entry) {
			p.drop(*before)
		}
		return errors.Join(failure, p.save(entry), p.saveAncestors(entry.Path))
	})
}

// Removed follows a deletion.
func (p *Pins) Removed(path string) {
	p.update(path, func() error { return p.forget(path) })
}

// Moved follows a rename. A pin goes along with its tree.
func (p *Pins) Moved(from, to string) {
	known := to
	if p.Knows(from) {
		known = from
	}
	p.update(known, func() error { return p.move(from, to) })
}

// move follows on disk first, so that an outage cannot cost the pin.
func (p *Pins) move(from, to string) error {
	old, err := p.recorded(from)
	failures := []error{err}
	var roots []string
	for _, root := range p.rootsWithin(from) {
		roots = append(roots, treepath.Rebase(root, from, to))
		failures = append(failures, p.mark(root, false))
	}
	if p.Covers(to) {
		roots = []string{to}
	}
	for _, root := range roots {
		if !p.Covers(root) {
			failures = append(failures, p.mark(root, true))
		}
		failures = append(failures, p.saveAncestors(root))
	}
	for path, entry := range old {
		moved := entry
		moved.Path = treepath.Rebase(path, from, to)
		if !p.Knows(moved.Path) {
			p.drop(entry)
			continue
		}
		if replaced := p.Lookup(moved.Path); replaced != nil {
			p.drop(*replaced)
		}
		p.records.Delete(path)
		failures = append(failures, p.save(moved))
	}
	for _, root := range roots {
		failures = append(failures, p.refresh(p.ctx, root, func(control.Progress) {}))
	}
	return errors.Join(failures...)
}

// update runs change after the earlier ones, if path has to do with a pin.
func (p *Pins) update(path string, change func() error) {
	known := p.Knows(path)
	p.mu.Lock()
	defer p.mu.Unlock()
	if !known && len(p.updates) == 0 {
		return
	}
	if p.updates = append(p.updates, change); len(p.updates) == 1 {
		p.updating.Go(p.runUpdates)
	}
}

func (p *Pins) runUpdates() {
	for more := true; more; {
		p.mu.Lock()
		change := p.updates[0]
		p.mu.Unlock()

		p.changing.Lock()
		if err := change(); err != nil {
			p.logger.Warn(`a pinned tree lacks a change; run "durafs pin" on it again`, "error", err)
		}
		p.changing.Unlock()

		p.mu.Lock()
		p.updates = p.updates[1:]
		more = len(p.updates) > 0
		p.mu.Unlock()
	}
}

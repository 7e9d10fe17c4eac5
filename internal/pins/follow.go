package pins

import (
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
		if entry.Kind == remote.File {
			if err := p.cache.Pin(p.ctx, entry, nil); err != nil {
				return err
			}
		}
		if before := p.Lookup(entry.Path); before != nil && !sameVersion(*before, entry) {
			p.drop(*before)
		}
		if err := p.save(entry); err != nil {
			return err
		}
		return p.saveAncestors(entry.Path)
	})
}

// Removed follows a deletion.
func (p *Pins) Removed(path string) {
	p.update(path, func() error { return p.forget(path) })
}

// Moved follows a rename. A pin goes along with its tree.
func (p *Pins) Moved(from, to string) {
	move := func() error {
		roots := p.rootsWithin(from)
		if err := p.forget(from); err != nil {
			return err
		}
		if p.Covers(to) {
			return p.refresh(p.ctx, to, func(control.Progress) {})
		}
		for _, root := range roots {
			root = treepath.Rebase(root, from, to)
			if err := p.refresh(p.ctx, root, func(control.Progress) {}); err != nil {
				return err
			}
			if err := p.mark(root, true); err != nil {
				return err
			}
		}
		return nil
	}
	if p.Knows(from) {
		p.update(from, move)
	} else {
		p.update(to, move)
	}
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

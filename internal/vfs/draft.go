package vfs

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/internal/stage"
	"github.com/durafs/durafs/remote"
)

type phase uint8

const (
	writing phase = iota
	// sealed bytes are in the outbox, and never change.
	sealed
	delivered
	// kept bytes belong to "durafs recover".
	kept
	discarded
)

// draft is a version of a file that was written through this mount. It stays
// for as long as it is on its way, or the file is open. It changes under mu, and
// while it is being written only with a hold on its node.
type draft struct {
	node  *node
	id    string
	file  *stage.File
	phase phase

	size       int64
	attributes remote.Attributes
	digests    remote.Digests
	// replaces is the version that is of no more use in the cache afterwards.
	replaces *remote.Entry
	clone
	// broken is the error of a write.
	broken error
	// recorded is set once the journal says that the file is being written.
	recorded bool
	// closedEmpty is when close acknowledged the file with nothing in it.
	closedEmpty time.Time
	// mapped is set if all writes since the last commit came through a mapping.
	mapped bool
	// checked is the size up to which the repository is known to take the file.
	checked int64

	job *outbox.Job
	// slot is where job stores it.
	slot         *slot
	awaitsRename bool
	// unchecked bytes were found in the journal, and may have suffered there.
	unchecked bool
	collected bool
}

// newDraft returns an empty draft that n does not show yet.
func (fs *FS) newDraft(n *node, attributes remote.Attributes) *draft {
	id := journal.NewID()
	return &draft{node: n, id: id, file: stage.New(fs.journal.BytesPath(id), 0, fs.store.Traits().Digests), attributes: attributes}
}

// enter runs under mu.
func (fs *FS) enter(d *draft, p phase) {
	if d.phase = p; p == writing {
		fs.unfinished[d] = struct{}{}
	} else {
		delete(fs.unfinished, d)
		fs.freed.fire()
	}
}

// record describes d, under mu, as a put at the path of its node.
func (d *draft) record() journal.Record {
	return journal.Record{
		ID: d.id, Operation: journal.Put, Since: time.Now(), Path: d.node.path(), Base: d.node.stored,
		Source: d.source, Size: d.size, Digests: d.digests, Attributes: d.attributes,
	}
}

// hasContent reports, under mu, whether there is something to lose in s.
func (s *slot) hasContent() bool {
	return s.stored != nil && s.stored.Size > 0 || len(s.queue) > 0
}

// saveRecord tells the journal what to make of an unfinished draft after a crash.
func (fs *FS) saveRecord(d *draft) error {
	fs.mu.Lock()
	record := d.record()
	record.Source = nil
	switch {
	case d.node.fate == unlinked:
		record.State = journal.Stored
	case d.closedEmpty.IsZero():
		record.State, record.Size, record.Digests = journal.Writing, 0, nil
	case d.node.hasContent():
		// A shell closes one descriptor long before the command writes to another.
		record.State, record.Reason = journal.Kept, "it had been emptied, and was still open when the mount ended"
	default:
		record.State = journal.Queued
	}
	d.recorded = true
	fs.mu.Unlock()
	record.Sequence = fs.outbox.NextSequence()
	if err := fs.journal.Save(record); err != nil {
		return fmt.Errorf("journal: %w", err)
	}
	return nil
}

// renewRecord follows a change of attributes to a file that was acknowledged.
func (fs *FS) renewRecord(d *draft) error {
	if d.closedEmpty.IsZero() {
		return nil
	}
	return fs.saveRecord(d)
}

// followPath follows a rename or unlink of a held node that is being written.
func (fs *FS) followPath(n *node) {
	var d *draft
	fs.locked(func() {
		if n.draft != nil && n.draft.phase == writing && n.draft.recorded {
			d = n.draft
		}
	})
	if d == nil {
		return
	}
	if err := fs.saveRecord(d); err != nil {
		fs.log.Warn("after a crash, a file that is being written would be kept under its old name", "error", err)
	}
}

// edit returns the draft of a held, open node, ready to be changed. It has the
// file's content if whole is set, and may otherwise be empty.
func (fs *FS) edit(ctx context.Context, n *node, whole bool) (*draft, error) {
	fs.mu.Lock()
	d, failure := n.draft, n.failure
	reusable := d != nil && d.phase != sealed && failure == nil
	if reusable && d.phase != writing {
		d.attributes, d.replaces, d.recorded = n.attributes(), n.stored, false
		fs.enter(d, writing)
	}
	if reusable && !d.closedEmpty.IsZero() {
		d.closedEmpty, d.recorded = time.Time{}, false
	}
	if reusable {
		d.digests = nil
	}
	fs.mu.Unlock()

	switch {
	case failure != nil:
		return nil, failure
	case !reusable:
		return fs.branch(ctx, n, whole)
	case whole:
		if err := fs.materialise(ctx, d); err != nil {
			return nil, err
		}
	default:
		fs.locked(func() { d.clone = clone{} })
	}
	if !d.recorded {
		return d, fs.saveRecord(d)
	}
	return d, nil
}

// branch gives n a new draft, after its sealed one or what is stored.
func (fs *FS) branch(ctx context.Context, n *node, whole bool) (*draft, error) {
	var d, old *draft
	fs.locked(func() { d, old = fs.newDraft(n, n.attributes()), n.draft })
	if whole {
		if err := fs.fill(ctx, d, old); err != nil {
			d.file.Close()
			fs.erase(d)
			return nil, err
		}
	}
	size := d.file.Size()
	var failure error
	fs.locked(func() {
		if failure = n.failure; failure == nil {
			d.size, d.replaces, n.draft = size, n.stored, d
			fs.enter(d, writing)
		}
	})
	if failure != nil {
		d.file.Close()
		fs.erase(d)
		return nil, failure
	}
	if old != nil {
		old.file.Rest()
		fs.collect(old)
	}
	if !d.recorded {
		return d, fs.saveRecord(d)
	}
	return d, nil
}

// fill copies into d the content of old, or else of the stored file.
func (fs *FS) fill(ctx context.Context, d, old *draft) error {
	n := d.node
	if err := fs.saveRecord(d); err != nil {
		return err
	}
	var source *remote.Entry
	fs.locked(func() {
		if source = n.stored; old != nil {
			source = old.source
		}
	})
	if old != nil && source == nil {
		_, err := io.CopyBuffer(d.file, io.NewSectionReader(old.file, 0, old.size), make([]byte, min(old.size+1, 1<<20)))
		return err
	}
	if old == nil {
		if err := fs.relocate(n, false); err != nil {
			return err
		}
		fs.locked(func() { source = n.stored })
	}
	if source == nil {
		return nil
	}
	return fs.readFailed(n, fs.fetch(ctx, *source, d.file))
}

// collect lets go of a draft that is neither on its way nor open. What was
// stored goes to the cache.
func (fs *FS) collect(d *draft) {
	fs.mu.Lock()
	n := d.node
	current := n.draft == d
	if d.phase == writing || d.phase == sealed || d.collected || current && len(n.handles) > 0 && d.source == nil {
		fs.mu.Unlock()
		return
	}
	d.collected = true
	var entry *remote.Entry
	switch {
	case !current:
	case n.fate == unlinked:
		n.stored = &remote.Entry{Path: n.path(), Kind: remote.File, Size: d.size, Digests: d.digests, Attributes: n.attributes()}
		n.draft = nil
	case d.phase == delivered && n.fate == attached && !n.moved:
		n.draft, n.adopting, entry = nil, true, n.stored
	default:
		n.draft = nil
	}
	fs.mu.Unlock()

	d.file.Close()
	if entry != nil {
		if d.size > 0 && d.source == nil {
			fs.cache.Adopt(*entry, fs.journal.BytesPath(d.id))
		}
		fs.pins.Stored(*entry)
		fs.locked(func() {
			n.adopting = false
			fs.freed.fire()
		})
	}
	if d.phase != kept {
		fs.erase(d)
	}
}

func (fs *FS) erase(d *draft) {
	if err := fs.journal.Delete(d.id); err != nil {
		fs.log.Warn("cannot delete from the journal", "id", d.id, "error", err)
	}
}

package vfs

import (
	"context"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/internal/stage"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// movePatience is how long mounting waits for unfinished renames.
const movePatience = 30 * time.Second

// replay shows and delivers what an earlier process has left in the journal.
func (fs *FS) replay(ctx context.Context, records []journal.Record) {
	var moves []string
	kept := 0
	for _, record := range records {
		if record.State == journal.Queued && !intelligible(record) {
			record.State, record.Reason = journal.Kept, "its record makes no sense"
		}
		var job *outbox.Job
		if record.State == journal.Queued {
			fs.locked(func() { job = fs.restore(record) })
		} else {
			kept++
		}
		fs.outbox.Restore(record, job)
		if job != nil && record.Operation == journal.Rename {
			moves = append(moves, record.Path)
		}
	}
	if kept > 0 {
		fs.log.Warn(`there are kept files that were never stored; see "durafs recover list"`, "count", kept, "state_dir", fs.options.StateDir)
	}
	if fs.options.ReadOnly {
		if queued := len(records) - kept; queued > 0 {
			fs.log.Warn("queued changes wait for a mount that is not read-only", "count", queued)
		}
		return
	}
	fs.outbox.Start()
	brief, cancel := context.WithTimeout(ctx, movePatience)
	defer cancel()
	for _, path := range moves {
		if err := fs.outbox.FinishMoves(brief, path); err != nil {
			fs.log.Warn("a rename is still unfinished, and goes on", "path", path, "error", err)
		}
	}
}

func intelligible(record journal.Record) bool {
	switch record.Operation {
	case journal.Mkdir:
		return treepath.Valid(record.Path)
	case journal.Put, journal.Remove, journal.Rename:
		return record.Path != "" && treepath.Valid(record.Path) && (record.Source != nil || record.Operation != journal.Rename)
	}
	return false
}

// restore returns, under mu, the job for a queued record, and shows its change.
func (fs *FS) restore(record journal.Record) *outbox.Job {
	if fs.options.ReadOnly || record.Source != nil {
		return fs.unseenJob(record)
	}
	if record.Operation == journal.Mkdir {
		return fs.folderJob(fs.presume(record.Path), record)
	}
	folder, name := treepath.Split(record.Path)
	dir := fs.presume(folder)
	n := dir.children[name]
	if n != nil && n.folder != nil {
		return fs.unseenJob(record)
	}
	s := dir.slotOf(name)
	if s == nil {
		s = &slot{stored: record.Base}
	}
	if record.Operation == journal.Remove {
		job := fs.removalJob(dir, name, s, record, nil)
		if n != nil {
			fs.detach(n, unlinked)
		}
		fs.vacate(dir, name, s)
		return job
	}
	if n == nil {
		n = fs.newNode(dir, name, remote.File, s)
	}
	n.own, n.draft = true, &draft{
		node: n, id: record.ID, size: record.Size, attributes: record.Attributes, digests: record.Digests, unchecked: true,
		file: stage.New(fs.journal.BytesPath(record.ID), record.Size, fs.store.Traits().Digests),
	}
	return fs.enqueue(n.draft, s, outbox.NewJob(record, fs.putTerms(n.draft, s)))
}

// presume returns, under mu, the node of a folder that a queued change lies in.
func (fs *FS) presume(path string) *node {
	dir := fs.root
	for _, name := range treepath.Names(path) {
		child := dir.children[name]
		if child != nil && child.folder == nil {
			fs.detach(child, stale)
			child = nil
		}
		if child == nil {
			child = fs.admit(dir, name, &remote.Entry{Path: treepath.Join(dir.path(), name), Kind: remote.Folder}, time.Time{})
		}
		dir = child
	}
	return dir
}

// unseenJob makes a change that the tree shows only once it is made.
func (fs *FS) unseenJob(record journal.Record) *outbox.Job {
	return outbox.NewJob(record, outbox.Terms{Done: func(outcome outbox.Outcome) {
		if record.Operation == journal.Rename {
			fs.moveEnded(outcome, true)
			return
		}
		if outcome.Err == nil && outcome.Entry != nil {
			fs.saveAttributes(*outcome.Entry, outcome.Record.Attributes)
			fs.pins.Stored(*outcome.Entry)
		} else if outcome.Err == nil {
			fs.removed(record.Path)
		}
		if !outcome.Kept {
			fs.erase(&draft{id: record.ID})
		}
		fs.Forget(record.Path)
	}})
}

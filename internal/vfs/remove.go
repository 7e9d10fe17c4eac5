package vfs

import (
	"context"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/remote"
)

// Unlink deletes a file.
func (fs *FS) Unlink(ctx context.Context, folder uint64, name string) error {
	return fs.removeChild(ctx, folder, name, func(dir, n *node) error {
		if n.folder != nil {
			return syscall.EISDIR
		}
		if !fs.unlinkUnstored(n) {
			if err := fs.removeFile(ctx, n); err != nil {
				return err
			}
			fs.mindAgain(dir)
		}
		fs.followPath(n)
		return nil
	})
}

// removeChild runs remove with a hold on a folder, and on the tree of its child.
func (fs *FS) removeChild(ctx context.Context, folder uint64, name string, remove func(dir, n *node) error) error {
	dir, n, err := fs.find(ctx, folder, name)
	if err != nil {
		return err
	}
	if n == nil {
		return syscall.ENOENT
	}
	if err := fs.detachCopies(ctx, n); err != nil {
		return err
	}
	release, err := fs.hold(ctx, dir, n)
	if err != nil {
		return err
	}
	defer release()
	if fs.locked(func() { err = dir.stillHas(name, n) }); err != nil {
		return err
	}
	return remove(dir, n)
}

// find returns a folder, and its child of that name or nil.
func (fs *FS) find(ctx context.Context, folder uint64, name string) (dir, n *node, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.options.ReadOnly {
		return nil, nil, syscall.EROFS
	}
	if dir, err = fs.directory(folder); err == nil {
		n, err = fs.named(ctx, dir, name)
	}
	return dir, n, err
}

// stillHas has the kernel start again if name has changed while a hold was awaited.
func (dir *node) stillHas(name string, n *node) error {
	if dir.children[name] != n {
		return syscall.ESTALE
	}
	return dir.gone()
}

// unlinkUnstored deletes a held file if the repository has never heard of it.
func (fs *FS) unlinkUnstored(n *node) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if job := n.lastJob(); job != nil && n.stored == nil && (!fs.options.AppendOnly || n.draft != nil && n.draft.awaitsRename) {
		h := fs.attachHandle(n) // Keeps the draft on show until the name is gone.
		defer fs.unlocked(h.Release)
		fs.unlocked(func() { fs.outbox.Withdraw(job) })
	}
	if n.stored != nil || len(n.queue) > 0 || n.fate != attached {
		return false
	}
	fs.unlink(n, n.slot)
	return true
}

// unlink takes n out of the tree, under mu. Its name is left with s, or free.
func (fs *FS) unlink(n *node, s *slot) {
	if s == nil {
		s = &slot{}
		s.settle(nil)
	}
	if n.fate == attached {
		fs.detach(n, unlinked)
	}
	if n.parent.children[n.name] == nil {
		s.changed = time.Now()
		fs.vacate(n.parent, n.name, s)
	}
}

func (fs *FS) removeFile(ctx context.Context, n *node) (err error) {
	var plan remote.Plan
	if fs.locked(func() { plan, err = n.plan(), fs.mayDestroy(n) }); err != nil {
		return err
	}
	if err := fs.relocate(n, false); err != nil {
		return err
	}
	if err := fs.mind(n.parent, n); err != nil {
		return err
	}
	fs.preserve(ctx, n)
	// What would be refused is not queued, so that rm hears of it. A Settler's
	// own queue is as quick as ours.
	if _, settles := fs.store.(remote.Settler); fs.options.WriteBack && !settles && fs.check(ctx, plan) == nil {
		return fs.queueRemoval(n)
	}

	if err := fs.outbox.Wait(ctx, plan.Path, 0); err != nil {
		return err
	}
	if fs.unlinkUnstored(n) {
		return nil
	}
	entry, err := fs.storedEntry(n)
	if err != nil {
		return syscall.ESTALE
	}
	if err := fs.store.Remove(fs.ctx, entry); err != nil {
		return fs.refused(n, err)
	}
	fs.removed(entry.Path)
	fs.uncache(n)
	fs.locked(func() { fs.unlink(n, nil) })
	return nil
}

// queueRemoval unlinks a held file, and has the outbox delete it.
func (fs *FS) queueRemoval(n *node) error {
	var job *outbox.Job
	var s *slot
	fs.locked(func() {
		s = n.slot
		job = fs.removalJob(n.parent, n.name, s, removalOf(n), nil)
	})
	if err := fs.outbox.Add(job, outbox.OnDemand); err != nil {
		fs.locked(func() { s.dequeue(job) })
		return err
	}
	fs.uncache(n)
	fs.locked(func() { fs.unlink(n, s) })
	fs.outbox.Schedule(job, 0)
	return nil
}

func removalOf(n *node) journal.Record {
	return journal.Record{Operation: journal.Remove, Path: n.path(), Base: n.stored}
}

// removalJob runs under mu. If after is set, that job must succeed first.
func (fs *FS) removalJob(dir *node, name string, s *slot, record journal.Record, after *outbox.Job) (job *outbox.Job) {
	job = outbox.NewJob(record, outbox.Terms{Follows: s.lastJob(), After: after, Done: func(outcome outbox.Outcome) {
		if outcome.Err == nil {
			fs.removed(record.Path)
		}
		fs.mu.Lock()
		defer fs.mu.Unlock()
		s.dequeue(job)
		if outcome.Err == nil {
			s.settle(nil)
		} else if dir.vacant[name] == s {
			dir.forget(time.Now())
		}
	}})
	s.queue = append(s.queue, queued{job: job})
	return job
}

// removed is told that the repository no longer holds path.
func (fs *FS) removed(path string) {
	var reused bool
	fs.locked(func() {
		n := fs.resolve(path)
		reused = n != nil && n.folder != nil && n.own && !n.frozen
	})
	if !reused {
		fs.locals.Delete(path)
	}
	fs.pins.Removed(path)
}

// uncache frees the blocks of a file that is going, unless it is open.
func (fs *FS) uncache(n *node) {
	var file *remote.Entry
	fs.locked(func() {
		if len(n.handles) == 0 {
			file = n.stored
		}
	})
	if file != nil {
		fs.cache.Drop(*file)
	}
}

package vfs

import (
	"context"
	"errors"
	"maps"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/remote"
)

// moveFile sends a file that is not stored yet to its new name instead, and has
// the repository move any other.
func (r *renaming) moveFile(ctx context.Context) (err error) {
	if err := r.prepareTarget(ctx); err != nil {
		return err
	}
	if done, err := r.redirect(ctx); done || err != nil {
		return err
	}
	if r.locked(func() { err = r.mayDestroy(r.node) }); err != nil {
		return err
	}
	if err := r.checkName(ctx); err != nil {
		return err
	}
	err = remote.ErrUnavailable
	if !r.mayFork() || !r.offline() {
		err = errors.Join(r.outbox.Wait(ctx, r.oldPath, 0), r.outbox.Wait(ctx, r.newPath, 0))
	}
	if errors.Is(err, remote.ErrUnavailable) && r.mayFork() {
		return r.fork(ctx)
	}
	if err != nil {
		return err
	}
	if done, err := r.redirect(ctx); done || err != nil {
		return err
	}
	return r.moveStored()
}

func (r *renaming) prepareTarget(ctx context.Context) error {
	if !r.options.WriteBack {
		if err := r.outbox.Wait(ctx, r.newPath, 0); err != nil {
			return err
		}
	}
	if r.target == nil {
		return nil
	}
	if err := r.relocate(r.target, false); err != nil {
		return err
	}
	r.preserve(ctx, r.target)
	return nil
}

// planUpload describes, under mu, the node's draft at the new name. Where a
// name has a description of its own, that stays.
func (r *renaming) planUpload() remote.Plan {
	d := r.node.draft
	plan := remote.Plan{Path: r.newPath, Kind: remote.File, Size: d.size, Attributes: d.attributes, Base: r.destination().stored}
	if r.target != nil && r.store.Traits().Catalogued {
		xattrs := map[string]string{}
		maps.Copy(xattrs, r.target.attributes().Xattrs)
		maps.Copy(xattrs, d.attributes.Xattrs)
		plan.Attributes.Xattrs = xattrs
	}
	return plan
}

// redirect renames a file of which the repository has heard nothing.
func (r *renaming) redirect(ctx context.Context) (done bool, err error) {
	n := r.node
	r.mu.Lock()
	d := n.draft
	if n.fate != attached || n.stored != nil || d == nil {
		r.mu.Unlock()
		return false, nil
	}
	plan, unfinished, jobs := r.planUpload(), d.phase == writing, len(n.queue)
	r.mu.Unlock()
	if err := r.check(ctx, plan); err != nil {
		return false, err
	}
	if !unfinished {
		return r.retarget(d, plan.Attributes)
	}
	if jobs > 0 {
		return false, nil
	}
	r.locked(func() {
		d.attributes = plan.Attributes
		r.relink(r.destination(), n.slot)
	})
	r.followDrafts()
	return true, nil
}

// retarget has the job of d store it under the new name.
func (r *renaming) retarget(d *draft, attributes remote.Attributes) (done bool, err error) {
	n := r.node
	var there, vacated *slot
	var follows *outbox.Job
	to := remote.Target{Path: r.newPath, Attributes: attributes}
	r.locked(func() {
		there, vacated = r.destination(), n.slot
		to.Base, to.Looked, follows = there.stored, there.looked, there.lastJob()
	})
	done, err = r.outbox.Retarget(d.job, to, follows, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if !r.options.WriteBack {
			there = there.snapshot() // The name shows the old file until the new one is stored.
		}
		vacated.dequeue(d.job)
		there.queue = append(there.queue, queued{d.job, d})
		d.slot, d.attributes, d.awaitsRename, n.slot = there, attributes, false, there
		if r.options.WriteBack {
			r.relink(there, vacated)
		}
	})
	if !done {
		return false, err
	}
	if r.options.WriteBack {
		r.outbox.Schedule(d.job, 0)
	} else if err := r.outbox.Demand(r.ctx, d.job); err != nil {
		r.Forget(r.newPath)
		r.locked(func() { r.leaveRefusal(err) })
		return true, err
	} else {
		r.locked(func() { r.relink(there, vacated) })
	}
	if r.target != nil {
		r.uncache(r.target)
	}
	r.followDrafts()
	return true, nil
}

// leaveRefusal runs under mu. The kernel repeats a rename that fails with
// ESTALE, and would report ENOENT if it found nothing under the old name.
func (r *renaming) leaveRefusal(cause error) {
	if errors.Is(cause, remote.ErrChanged) && r.from.children[r.node.name] == nil {
		stand := r.newNode(r.from, r.node.name, remote.File, &slot{looked: time.Now().Add(time.Second)})
		stand.refusal = cause
	}
}

func (fs *FS) repeatRefusal(n *node) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n.refusal != nil {
		fs.detach(n, stale)
	}
	return n.refusal
}

// mayFork reports whether the file can be queued under its new name, should
// its old name not be dealt with now.
func (r *renaming) mayFork() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	d := r.node.draft
	// Where a name has access rules, a new file would not have them.
	return r.options.WriteBack && d != nil && d.phase == sealed && d.source == nil &&
		(r.node.stored == nil || !r.store.Traits().Catalogued)
}

// fork queues a copy of the sealed draft for the new name, and then the removal
// of the old one.
func (r *renaming) fork(ctx context.Context) error {
	n := r.node
	var h *Handle
	var plan remote.Plan
	r.locked(func() {
		if n.draft != nil {
			h, plan = r.attachHandle(n), r.planUpload()
		}
	})
	if h == nil {
		return syscall.ESTALE
	}
	defer h.Release()
	if err := errors.Join(h.prepareReading(ctx, false), r.check(ctx, plan), r.mind(r.from, n)); err != nil {
		return err
	}
	d, old := r.newDraft(n, plan.Attributes), n.draft
	there, err := r.queueCopy(ctx, d, old)
	if err != nil {
		d.file.Close()
		r.erase(d)
		return err
	}

	var removal *outbox.Job
	r.locked(func() {
		if n.fate != attached {
			// Its upload has failed meanwhile, so the old name needs no removal.
			r.node = r.newNode(r.from, n.name, remote.File, &slot{})
			r.node.draft, d.node = d, r.node
			r.relink(there, &slot{})
			return
		}
		vacated := n.slot
		removal = r.removalJob(r.from, n.name, vacated, removalOf(n), d.job)
		n.draft = d
		r.relink(there, vacated)
	})
	r.collect(old)
	defer r.outbox.Schedule(d.job, 0)
	if removal == nil {
		return nil
	}
	if err := r.outbox.Add(removal, 0); err != nil {
		r.locked(func() { old.slot.dequeue(removal) })
		r.log.Warn("a renamed file will also be stored under its old name", "path", r.oldPath, "error", err)
	}
	r.followDrafts()
	return nil
}

// queueCopy fills d from old, and journals it for the new name.
func (r *renaming) queueCopy(ctx context.Context, d, old *draft) (there *slot, err error) {
	if err := r.fill(ctx, d, old); err != nil {
		return nil, err
	}
	r.locked(func() {
		there = r.destination()
		d.size, d.digests = old.size, old.digests
		record := d.record()
		record.Path, record.Base = r.newPath, there.stored
		r.enqueue(d, there, outbox.NewJob(record, r.putTerms(d, there)))
	})
	if err = r.outbox.Add(d.job, outbox.OnDemand); err != nil {
		r.locked(func() { there.dequeue(d.job) })
	}
	return there, err
}

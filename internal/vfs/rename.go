package vfs

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// renaming is one rename, with holds on all that it involves.
type renaming struct {
	*FS
	node, from *node
	dir        *node
	name       string
	// target is what has that name now, or nil.
	target           *node
	oldPath, newPath string
}

// Rename moves a file or folder. Once it has begun it is not interrupted.
func (fs *FS) Rename(ctx context.Context, oldFolder uint64, oldName string, newFolder uint64, newName string, noReplace bool) (err error) {
	r := &renaming{FS: fs, name: newName}
	if r.from, r.node, err = fs.find(ctx, oldFolder, oldName); err != nil {
		return err
	}
	if r.node == nil {
		return syscall.ENOENT
	}
	if err := fs.repeatRefusal(r.node); err != nil {
		return err
	}
	if r.dir, r.target, err = fs.find(ctx, newFolder, newName); err != nil || r.target == r.node {
		return err
	}
	if r.target != nil && noReplace {
		return syscall.EEXIST
	}
	if err := fs.detachCopies(ctx, r.target); err != nil {
		return err
	}
	fs.awaitReleases(ctx, func(n *node) bool { return n == r.node })
	release, err := fs.hold(ctx, r.dir, r.node, r.target)
	if err != nil {
		return err
	}
	defer release()
	if fs.locked(func() { err = r.validate(oldName) }); err != nil {
		return err
	}
	if r.node.folder != nil {
		return r.moveFolder(ctx)
	}
	return r.moveFile(ctx)
}

func (r *renaming) validate(oldName string) error {
	r.oldPath, r.newPath = r.node.path(), treepath.Join(r.dir.path(), r.name)
	switch {
	case r.from.stillHas(oldName, r.node) != nil || r.dir.stillHas(r.name, r.target) != nil:
		return syscall.ESTALE
	case treepath.Within(r.newPath, r.oldPath):
		return syscall.EINVAL
	case r.target == nil:
		return nil
	case r.target.folder != nil && r.node.folder == nil:
		return syscall.EISDIR
	case r.target.folder == nil && r.node.folder != nil:
		return syscall.ENOTDIR
	}
	return r.mayDestroy(r.target)
}

// destination returns, under mu, the slot of the new name.
func (r *renaming) destination() *slot {
	if r.target != nil && r.target.fate == attached {
		return r.target.slot
	}
	return r.dir.vacancy(r.name)
}

// relink shows, under mu, the node under its new name and with the slot there.
// The old name is left with vacated.
func (r *renaming) relink(there, vacated *slot) {
	n := r.node
	if rival := r.dir.children[r.name]; rival != nil {
		r.detach(rival, unlinked)
	}
	delete(r.from.children, n.name)
	vacated.changed = time.Now()
	r.vacate(r.from, n.name, vacated)
	n.slot, there.changed = there, time.Now()
	n.attach(r.dir, r.name)
	r.dir.confirm()
}

// followDrafts has the journal follow the files that are being written.
func (r *renaming) followDrafts() {
	affected := []*node{r.node}
	if r.target != nil {
		affected = append(affected, r.target)
	}
	r.locked(func() {
		r.node.descend(func(n *node) {
			if n.draft != nil {
				affected = append(affected, n)
			}
		})
	})
	for _, n := range affected {
		r.followPath(n)
	}
}

// checkName refuses a new name that the repository could never hold. Whether
// the user may move something there is for the move to find out.
func (r *renaming) checkName(ctx context.Context) error {
	plan := remote.Plan{Path: r.newPath, Kind: r.node.kind}
	r.locked(func() { plan.Base = r.destination().stored })
	if err := r.check(ctx, plan); errors.Is(err, remote.ErrInvalid) || errors.Is(err, remote.ErrNameTooLong) {
		return err
	}
	return nil
}

func (r *renaming) moveFolder(ctx context.Context) (err error) {
	if r.locked(func() { err = r.mayDestroy(r.node) }); err != nil {
		return err
	}
	if err := r.checkName(ctx); err != nil {
		return err
	}
	if err := r.outbox.Wait(ctx, r.oldPath, 0); err != nil {
		return err
	}
	if r.target != nil {
		if err := r.removeFolder(ctx, r.target); err != nil {
			return err
		}
	}
	if err := r.outbox.Wait(r.ctx, r.newPath, 0); err != nil {
		return err
	}
	return r.moveStored()
}

// moveStored has the repository move a node that has no jobs.
func (r *renaming) moveStored() error {
	n := r.node
	if err := r.relocate(n, false); err != nil {
		return err
	}
	source, err := r.storedEntry(n)
	if err != nil {
		return err
	}
	if r.from != r.dir {
		if err := r.mind(r.from, n); err != nil {
			return err
		}
	}
	record := journal.Record{Operation: journal.Rename, Path: r.newPath, Source: &source, Size: source.Size}
	if source.Kind == remote.File {
		record.Attributes = transfer.Moving(r.store.Traits(), source)
	}
	attended, moved := true, false
	terms := outbox.Terms{Done: func(outcome outbox.Outcome) {
		r.locked(func() {
			if moved = attended && outcome.Err == nil && n.fate == attached; moved {
				r.arrive(outcome.Entry)
			}
		})
		r.moveEnded(outcome, !moved)
	}}
	r.locked(func() {
		there := r.destination()
		record.Base, terms.Looked = there.stored, there.looked
	})
	job := outbox.NewJob(record, terms)
	if err := r.outbox.Add(job, outbox.OnDemand); err != nil {
		return err
	}
	err = r.outbox.Demand(r.ctx, job)
	var arrived bool
	if r.locked(func() { attended, arrived = false, moved }); !arrived {
		r.Forget(r.oldPath)
		r.Forget(r.newPath)
		return err
	}
	r.followDrafts()
	if r.from != r.dir {
		r.mindAgain(r.from)
	}
	return nil
}

// arrive shows, under mu, a move that the repository has made.
func (r *renaming) arrive(entry *remote.Entry) {
	there, vacated := &slot{}, &slot{}
	there.settle(entry)
	vacated.settle(nil)
	r.relink(there, vacated)
	if r.node.folder == nil {
		return
	}
	now := time.Now()
	r.node.forget(now)
	r.node.descend(func(n *node) {
		n.moved = n.stored != nil
		if n.folder != nil {
			n.forget(now)
		}
	})
}

// moveEnded has what is kept by path follow a rename. unseen says that the tree
// does not show its outcome.
func (fs *FS) moveEnded(outcome outbox.Outcome, unseen bool) {
	source, to := *outcome.Record.Source, outcome.Record.Path
	if outcome.Err == nil {
		if err := fs.locals.Move(source, to); err != nil {
			fs.log.Warn("modes and times did not follow a rename", "path", to, "error", err)
		}
		fs.pins.Moved(source.Path, to)
	}
	if unseen {
		fs.Forget(source.Path)
		fs.Forget(to)
	}
}

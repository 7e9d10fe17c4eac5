package vfs

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/remote"
)

// Mkdir makes a folder. One that the repository only implies costs no request
// unless it stays empty.
func (fs *FS) Mkdir(ctx context.Context, folder uint64, name string, mode uint32, owner Owner) (attr Attr, err error) {
	attributes := fs.newAttributes(syscall.S_IFDIR, mode, owner)
	if fs.store.Traits().FolderStat {
		attributes.Modified = time.Time{} // The repository's own time will do.
	}
	err = fs.makeChild(ctx, folder, name, remote.Plan{Kind: remote.Folder, Attributes: attributes}, func(dir *node, path string) error {
		made, err := fs.makeFolderNow(dir, path, attributes)
		if err != nil {
			return err
		}
		entry := remote.Entry{Path: path, Kind: remote.Folder}
		if made != nil {
			entry = *made
		}
		local := fs.saveAttributes(entry, attributes)

		var n *node
		fs.locked(func() {
			if rival := dir.children[name]; rival != nil {
				fs.detach(rival, stale)
			}
			s := &slot{}
			s.settle(&entry)
			n = fs.newNode(dir, name, remote.Folder, s)
			n.own, n.local, n.busy = true, local, true
			if made == nil {
				n.local = &attributes
			}
			if made == nil || !fs.store.Traits().Catalogued {
				n.knownEmpty()
			}
		})
		if made == nil {
			err = fs.queueFolder(n, attributes)
		}
		fs.mu.Lock()
		defer fs.mu.Unlock()
		n.busy = false
		fs.freed.fire()
		if err != nil {
			fs.detach(n, stale)
			return err
		}
		fs.pins.Stored(entry)
		attr = fs.introduce(n)
		return nil
	})
	return attr, err
}

// makeFolderNow returns nil if the folder is to be left to the outbox.
func (fs *FS) makeFolderNow(dir *node, path string, attributes remote.Attributes) (*remote.Entry, error) {
	var parentQueued bool
	fs.locked(func() { parentQueued = len(dir.queue) > 0 })
	if transfer.Implied(fs.store, path) || parentQueued || fs.options.WriteBack && fs.offline() {
		return nil, nil
	}
	err := fs.outbox.Wait(fs.ctx, path, 0)
	var entry remote.Entry
	if err == nil {
		entry, err = fs.store.MakeFolder(fs.ctx, path)
	}
	if wanted := fs.storable(remote.Folder, attributes); err == nil && !wanted.Equal(remote.Attributes{}) {
		entry, err = fs.store.SetAttributes(fs.ctx, entry, wanted.Rebase(remote.Attributes{}, entry.Attributes))
	}
	switch {
	case err == nil:
		return &entry, nil
	case fs.options.WriteBack && errors.Is(err, remote.ErrUnavailable):
		return nil, nil
	}
	fs.Forget(path)
	return nil, err
}

// queueFolder has the outbox see to it that n exists.
func (fs *FS) queueFolder(n *node, attributes remote.Attributes) error {
	var job *outbox.Job
	var delay time.Duration
	fs.locked(func() {
		path := n.path()
		if transfer.Implied(fs.store, path) {
			delay = outbox.MarkerDelay
		}
		job = fs.folderJob(n, journal.Record{Operation: journal.Mkdir, Path: path, Attributes: attributes})
	})
	err := fs.outbox.Add(job, delay)
	if err != nil {
		fs.locked(func() { n.dequeue(job) })
	}
	return err
}

// folderJob runs under mu.
func (fs *FS) folderJob(n *node, record journal.Record) (job *outbox.Job) {
	s := n.slot
	job = outbox.NewJob(record, outbox.Terms{Done: func(outcome outbox.Outcome) {
		var local *remote.Attributes
		made := outcome.Err == nil && !transfer.Implied(fs.store, record.Path)
		if made {
			local = fs.saveAttributes(*outcome.Entry, outcome.Record.Attributes)
		}
		fs.mu.Lock()
		defer fs.mu.Unlock()
		s.dequeue(job)
		switch {
		case made:
			s.settle(outcome.Entry)
			n.local = local
		case outcome.Err == nil:
			s.looked = time.Now()
			n.confirm()
		case !errors.Is(outcome.Err, outbox.ErrWithdrawn):
			fs.doubt(n)
		}
	}})
	s.queue = append(s.queue, queued{job: job})
	return job
}

// mind keeps an implied folder from vanishing when it loses the child leaving.
// It is called before that, for the sake of a crash, and again afterwards.
func (fs *FS) mind(dir, leaving *node) error {
	var needless bool
	var job *outbox.Job
	fs.locked(func() {
		needless = dir.fate != attached || !transfer.Implied(fs.store, dir.path()) || fs.holdsOther(dir, leaving)
		job = dir.lastJob()
	})
	if needless || job != nil && fs.outbox.Schedule(job, outbox.MarkerDelay) {
		return nil
	}
	return fs.queueFolder(dir, remote.Attributes{})
}

// mindAgain is mind for after the change, whose success it does not alter.
func (fs *FS) mindAgain(dir *node) {
	if err := fs.mind(dir, nil); err != nil {
		fs.log.Warn("a folder that is now empty may vanish", "path", fs.Path(dir.id), "error", err)
	}
}

// holdsOther reports, under mu, whether dir is known to have another child.
func (fs *FS) holdsOther(dir, than *node) bool {
	since := fs.horizon()
	for _, child := range dir.children {
		if child != than && child.stored != nil && !child.busy && len(child.queue) == 0 && !child.looked.Before(since) {
			return true
		}
	}
	return false
}

// Rmdir removes a folder that the repository, asked just then, shows to be empty.
func (fs *FS) Rmdir(ctx context.Context, folder uint64, name string) error {
	return fs.removeChild(ctx, folder, name, func(dir, n *node) error {
		if n.folder == nil {
			return syscall.ENOTDIR
		}
		if err := fs.removeFolder(ctx, n); err != nil {
			return err
		}
		fs.mindAgain(dir)
		return nil
	})
}

// removeFolder needs a hold on the tree of n.
func (fs *FS) removeFolder(ctx context.Context, n *node) (err error) {
	var path string
	var job *outbox.Job
	if fs.locked(func() { path, job, err = n.path(), n.lastJob(), fs.mayRemoveFolder(n) }); err != nil {
		return err
	}
	if err := fs.mind(n.parent, n); err != nil {
		return err
	}
	withdrawn := job != nil && transfer.Implied(fs.store, path) && fs.outbox.Withdraw(job)
	if err = fs.outbox.Wait(ctx, path, 0); err == nil {
		err = fs.store.RemoveFolder(fs.ctx, path)
	}
	if err != nil && !errors.Is(err, remote.ErrNotFound) {
		if errors.Is(err, remote.ErrNotEmpty) {
			fs.locked(func() { n.forget(time.Now()) })
		} else if withdrawn {
			fs.mindAgain(n)
		}
		return err
	}
	fs.removed(path)
	fs.locked(func() { fs.unlink(n, nil) })
	return nil
}

func (fs *FS) mayRemoveFolder(n *node) error {
	for _, child := range n.children {
		if child.sheltersChanges() {
			return syscall.ENOTEMPTY
		}
	}
	if n.own && !fs.options.ReadOnly {
		return nil
	}
	return fs.mayDestroy(n)
}

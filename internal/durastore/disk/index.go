package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
)

// createIndex gives a new store its index, whole or not at all.
func (d *Disk) createIndex() error {
	if _, err := os.Stat(d.path(indexFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if _, err := os.Stat(d.path(contentDir)); err == nil {
		return fmt.Errorf("%s is missing; restore it from a backup", indexFile)
	}
	draft := d.path(indexFile + ".new")
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	index, err := bolt.Open(draft, 0o600, d.indexOptions())
	if err != nil {
		return err
	}
	err = index.Update(func(tx *bolt.Tx) error {
		for _, name := range [][]byte{spacesBucket, smallBucket, sharesBucket, garbageBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return nil
	})
	if err := errors.Join(err, index.Close()); err != nil {
		return err
	}
	return errors.Join(os.Rename(draft, d.path(indexFile)), d.syncDir(d.dir))
}

func (d *Disk) indexOptions() *bolt.Options {
	return &bolt.Options{
		NoSync:       d.noSync,
		NoGrowSync:   d.noSync,
		FreelistType: bolt.FreelistMapType,
		Timeout:      time.Minute,
	}
}

func (d *Disk) openIndex() error {
	// bbolt would take an empty file for a new index.
	if info, err := os.Stat(d.path(indexFile)); err == nil && info.Size() == 0 {
		return damagedIndex("it is empty")
	}
	return guard(func() (err error) {
		d.index, err = bolt.Open(d.path(indexFile), 0o600, d.indexOptions())
		if err != nil && !errors.Is(err, fs.ErrPermission) {
			return damagedIndex(err)
		}
		return err
	})
}

func damagedIndex(cause any) error {
	return fmt.Errorf("%s cannot be read (%v); restore it from a backup", indexFile, cause)
}

// guard turns the panic or fault with which bbolt meets damage into an error.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damagedIndex(cause)
		}
	}()
	return use()
}

func (d *Disk) view(read func(*bolt.Tx) error) error {
	return guard(func() error { return d.index.View(read) })
}

// transaction is one commit, shared by the changes that waited for it.
type transaction struct {
	*bolt.Tx
	disk *Disk
	// placed are the files moved into content/, and garbage those to delete.
	placed, garbage []blob
}

type change struct {
	apply func(*transaction) error
	done  chan error
}

// refusal is the error of a change that has touched nothing, so that the
// others in its transaction can go ahead.
type refusal struct{ error }

// update returns once apply is committed. Changes that arrive during a commit
// share the next one, and so its syncs.
func (d *Disk) update(apply func(*transaction) error) error {
	mine := &change{apply, make(chan error, 1)}
	d.queueMu.Lock()
	d.queue = append(d.queue, mine)
	d.queueMu.Unlock()

	select {
	case err := <-mine.done:
		return err
	case d.turn <- struct{}{}:
	}
	d.queueMu.Lock()
	group := d.queue
	d.queue = nil
	d.queueMu.Unlock()
	if len(group) > 0 {
		d.commit(group)
	}
	<-d.turn
	return <-mine.done
}

func (d *Disk) commit(group []*change) {
	tx := &transaction{disk: d}
	refusals := make([]error, len(group))
	err := guard(func() error {
		return d.index.Update(func(inner *bolt.Tx) error {
			tx.Tx = inner
			return tx.applyAll(group, refusals)
		})
	})
	if err == nil {
		d.deleted = d.deleteFiles(tx.garbage)
	} else {
		d.deleteUncommitted(tx.placed)
	}
	for i, change := range group {
		if err != nil {
			change.done <- err
		} else {
			change.done <- refusals[i]
		}
	}
}

func (tx *transaction) applyAll(group []*change, refusals []error) error {
	for _, gone := range tx.disk.deleted {
		if err := tx.Bucket(garbageBucket).Delete(gone.key()); err != nil {
			return err
		}
	}
	for i, change := range group {
		var refused refusal
		if err := change.apply(tx); errors.As(err, &refused) {
			refusals[i] = refused.error
		} else if err != nil {
			return err
		}
	}
	return tx.syncPlaced()
}

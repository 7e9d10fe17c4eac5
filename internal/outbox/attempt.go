package outbox

import (
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/localattr"
	"github.com/durafs/durafs/internal/stage"
	"github.com/durafs/durafs/remote"
)

var errForsaken = errors.New("the change that it depends on has failed")

// attempt is one try at a job, with what the job asked for at its start.
type attempt struct {
	*Outbox
	job               *Job
	record            journal.Record
	looked            time.Time
	resumed, forsaken bool
}

func (a attempt) run() {
	entry, err := a.perform()
	sent := a.storable(a.record.Attributes)
	if a.record.Operation == journal.Mkdir {
		sent = remote.Attributes{}
	}
	for {
		// The attributes may be amended until the very moment that the job ends.
		a.mu.Lock()
		wanted := a.storable(a.job.record.Attributes)
		if err != nil || entry == nil || a.job.marker || wanted.Equal(sent) {
			break
		}
		a.mu.Unlock()
		*entry, err = a.store.SetAttributes(a.ctx, *entry, wanted.Rebase(sent, entry.Attributes))
		sent = wanted
	}
	ended := a.end(a.job, entry, err)
	a.mu.Unlock()
	a.announce(ended...)
}

func (a attempt) storable(attributes remote.Attributes) remote.Attributes {
	kind := remote.File
	if a.record.Operation == journal.Mkdir {
		kind = remote.Folder
	}
	stored, _ := localattr.Split(a.store.Traits(), kind, attributes)
	return stored
}

// perform returns what the path holds afterwards.
func (a attempt) perform() (*remote.Entry, error) {
	record := a.record
	to := remote.Target{Path: record.Path, Attributes: a.storable(record.Attributes), Base: record.Base, Looked: a.looked}
	var entry remote.Entry
	var err error
	switch {
	case a.forsaken:
		return nil, errForsaken
	case record.Operation == journal.Remove && record.Base == nil:
		return nil, nil
	case record.Operation == journal.Remove:
		return nil, a.store.Remove(a.ctx, *record.Base)
	case record.Operation == journal.Mkdir:
		entry, err = a.makeFolder()
	case record.HasBytes():
		entry, err = a.put(to)
	case record.Operation == journal.Put:
		entry, err = a.carrier.Copy(a.ctx, *record.Source, to)
	case record.Operation == journal.Rename && record.Source != nil:
		if record.Source.Kind == remote.Folder {
			a.secure(record)
		}
		entry, err = a.carrier.Move(a.ctx, *record.Source, to, a.resumed)
	default:
		err = errors.New("its record asks for nothing that durafs can do")
	}
	return &entry, err
}

func (a attempt) makeFolder() (remote.Entry, error) {
	folder, err := a.store.MakeFolder(a.ctx, a.record.Path)
	if errors.Is(err, remote.ErrExists) {
		if found, statErr := a.store.Stat(a.ctx, a.record.Path, remote.Folder); statErr != nil || found.Kind == remote.Folder {
			return found, statErr
		}
	}
	return folder, err
}

func (a attempt) put(to remote.Target) (remote.Entry, error) {
	path := a.journal.BytesPath(a.record.ID)
	if a.job.unchecked {
		if err := stage.Check(path, a.record.Size, a.record.Digests); err != nil {
			return remote.Entry{}, err
		}
		a.job.unchecked = false
	}
	staged := stage.New(path, a.record.Size, nil)
	defer staged.Close()
	a.job.sent.Store(0)
	return a.store.Put(a.ctx, to, remote.Content{ReaderAt: meter{staged, &a.job.sent}, Size: a.record.Size, Digests: a.record.Digests})
}

// meter counts the bytes that an upload has read.
type meter struct {
	io.ReaderAt
	count *atomic.Int64
}

func (m meter) ReadAt(p []byte, offset int64) (int, error) {
	n, err := m.ReaderAt.ReadAt(p, offset)
	m.count.Add(int64(n))
	return n, err
}

// removeAll falls back to single requests, which tell which file is at fault.
func (o *Outbox) removeAll(batch []attempt) {
	files := make([]remote.Entry, len(batch))
	for i, a := range batch {
		files[i] = *a.record.Base
	}
	err := o.store.(remote.BulkRemover).RemoveAll(o.ctx, files)
	for _, a := range batch {
		if err != nil && !errors.Is(err, remote.ErrUnavailable) {
			a.run()
			continue
		}
		o.mu.Lock()
		ended := o.end(a.job, nil, err)
		o.mu.Unlock()
		o.announce(ended...)
	}
}

// Package disk keeps the spaces and items of the embedded store in a folder.
//
//	format      the version of this layout; also the lock
//	index.db    names, properties, and content of up to 16 KiB (bbolt)
//	content/    larger content, in numbered files that never change
//	incoming/   uploads under way, emptied at each start
//
// A content ID is only ever a key of the index, never a path. A change takes
// effect when the index commits, and its content is synced before that.
// Copies share their content, which is deleted with its last name.
package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/gofrs/flock"
	bolt "go.etcd.io/bbolt"
)

const (
	formatVersion = 1
	formatLine    = "durafs embedded store, format %d\n"

	formatFile  = "format"
	indexFile   = "index.db"
	contentDir  = "content"
	incomingDir = "incoming"
)

// ErrInUse is a folder that another process has open.
var ErrInUse = errors.New("in use by another durafs")

// The buckets of the index. Each space has one more, named by [Space.bucket].
var (
	spacesBucket  = []byte("spaces")  // store/space -> SpaceRecord
	smallBucket   = []byte("small")   // blob -> its bytes
	sharesBucket  = []byte("shares")  // blob -> its names beyond the first
	garbageBucket = []byte("garbage") // blobs whose files are to be deleted
)

// Disk is an open folder. It is safe for concurrent use.
type Disk struct {
	dir    string
	noSync bool
	lock   *flock.Flock
	index  *bolt.DB

	queueMu sync.Mutex
	queue   []*change
	// turn is held by the one caller that commits for all who wait.
	turn chan struct{}
	// deleted is the garbage that is gone from disk; turn guards it.
	deleted []blob
}

// Open makes dir a store if it is missing or empty. With noSync, for tests,
// changes survive a kill but not a power cut.
func Open(dir string, noSync bool) (*Disk, error) {
	d := &Disk{dir: dir, noSync: noSync, turn: make(chan struct{}, 1)}
	if err := d.claim(); err != nil {
		return nil, err
	}
	for _, step := range []func() error{d.checkFormat, d.createIndex, d.openIndex, d.tidy} {
		if err := step(); err != nil {
			return nil, errors.Join(err, d.Close())
		}
	}
	return d, nil
}

// Close waits for the commit under way, and frees the folder.
func (d *Disk) Close() error {
	var err error
	if d.index != nil {
		err = d.index.Close()
	}
	return errors.Join(err, d.lock.Unlock())
}

func (d *Disk) path(names ...string) string {
	return filepath.Join(d.dir, filepath.Join(names...))
}

func (d *Disk) claim() error {
	if err := d.makeDir(d.dir); err != nil {
		return err
	}
	if _, err := os.Stat(d.path(formatFile)); errors.Is(err, fs.ErrNotExist) {
		if err := d.requireEmpty(); err != nil {
			return err
		}
	}
	d.lock = flock.New(d.path(formatFile), flock.SetFlag(os.O_CREATE|os.O_RDWR))
	locked, err := d.lock.TryLock()
	if err == nil && !locked {
		return ErrInUse
	}
	return err
}

func (d *Disk) requireEmpty() error {
	entries, err := os.ReadDir(d.dir)
	for _, entry := range entries {
		if !slices.Contains([]string{formatFile, "lost+found"}, entry.Name()) {
			return fmt.Errorf("the folder holds other files, such as %q, and is no store; name a new or empty one", entry.Name())
		}
	}
	return err
}

func (d *Disk) checkFormat() error {
	file, err := os.OpenFile(d.path(formatFile), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 100))
	if err != nil {
		return err
	}
	if len(text) == 0 {
		if err := d.requireEmpty(); err != nil {
			return err
		}
		_, err := fmt.Fprintf(file, formatLine, formatVersion)
		return errors.Join(err, d.sync(file), d.syncDir(d.dir))
	}
	var version int
	if _, err := fmt.Sscanf(string(text), formatLine, &version); err != nil {
		return fmt.Errorf("the file %q is damaged, or the folder is no store", formatFile)
	}
	if version != formatVersion {
		return fmt.Errorf("the store has format %d, and this durafs reads only format %d; upgrade durafs", version, formatVersion)
	}
	return nil
}

// tidy finishes what a killed process left undone.
func (d *Disk) tidy() error {
	if err := os.RemoveAll(d.path(incomingDir)); err != nil {
		return err
	}
	if err := errors.Join(d.makeDir(d.path(incomingDir)), d.makeDir(d.path(contentDir))); err != nil {
		return err
	}
	return d.update(func(tx *transaction) error {
		return tx.Bucket(garbageBucket).ForEach(func(key, _ []byte) error {
			tx.garbage = append(tx.garbage, blobOf(key))
			return nil
		})
	})
}

// makeDir creates dir and its parents so that they survive a power cut.
func (d *Disk) makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(filepath.Clean(dir))
	if parent != dir {
		if err := d.makeDir(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return d.syncDir(parent)
}

func (d *Disk) sync(file *os.File) error {
	if d.noSync {
		return nil
	}
	return file.Sync()
}

func (d *Disk) syncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer file.Close()
	return d.sync(file)
}

package fixity

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/durafs/durafs/remote"
)

// ledgerFile carries the version, so that other formats live side by side.
const ledgerFile = "fixity-v1.db"

var bucket = []byte("records")

// Ledger remembers the last check of each file, and runs that were interrupted.
// Losing it costs only that memory. It is safe for concurrent use.
type Ledger struct {
	path string

	mu sync.Mutex
	// db is opened at first use. unsaved holds nil for a record to delete.
	db      *bolt.DB
	unsaved map[recordKey][]byte
	closed  bool
}

type recordKey [sha256.Size]byte

// check is the outcome of reading one version of a file.
type check struct {
	Time   time.Time `json:"time"`
	Status Status    `json:"status"`
}

// OpenLedger creates nothing until there is something to record.
func OpenLedger(stateDir string) (*Ledger, error) {
	if _, err := os.Stat(stateDir); err != nil {
		return nil, err
	}
	return &Ledger{path: filepath.Join(stateDir, ledgerFile), unsaved: map[recordKey][]byte{}}, nil
}

// Last is the value of user.durafs.fixity, if that version was ever checked.
func (l *Ledger) Last(file remote.Entry) (value string, ok bool) {
	var last check
	if !l.get(keyOf("check", file), &last) {
		return "", false
	}
	return last.Time.UTC().Format(time.RFC3339) + " " + string(last.Status), true
}

// Close saves what is left.
func (l *Ledger) Close() error {
	err := l.save()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed = true; l.db != nil {
		err = errors.Join(err, l.db.Close())
		l.db = nil
	}
	return err
}

func keyOf(kind string, file remote.Entry) recordKey {
	return sha256.Sum256(fmt.Appendf(nil, "%s %q %q %q %d", kind, cmp.Or(file.ID, file.Path), file.Version, file.Digests, file.Size))
}

func (l *Ledger) get(key recordKey, record any) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if raw, found := l.unsaved[key]; found {
		return json.Unmarshal(raw, record) == nil
	}
	return l.use(0, func(db *bolt.DB) error {
		return db.View(func(tx *bolt.Tx) error {
			if records := tx.Bucket(bucket); records != nil {
				return json.Unmarshal(records.Get(key[:]), record)
			}
			return fs.ErrNotExist
		})
	}) == nil
}

// put takes effect at once, and lasts from the next save. A nil record deletes.
func (l *Ledger) put(key recordKey, record any) {
	var raw []byte
	if record != nil {
		raw, _ = json.Marshal(record) // Our records are plain data.
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsaved[key] = raw
}

func (l *Ledger) save() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.unsaved) == 0 {
		return nil
	}
	batch := l.unsaved
	l.unsaved = map[recordKey][]byte{}
	err := l.use(os.O_CREATE, func(db *bolt.DB) error {
		return db.Update(func(tx *bolt.Tx) error {
			records, err := tx.CreateBucketIfNotExists(bucket)
			for key, raw := range batch {
				if err == nil && raw == nil {
					err = records.Delete(key[:])
				} else if err == nil {
					err = records.Put(key[:], raw)
				}
			}
			return err
		})
	})
	if err != nil {
		return fmt.Errorf("cannot record the checks in %s, which is safe to delete: %w", l.path, err)
	}
	return nil
}

// use runs do on the database. bbolt panics on damaged pages.
func (l *Ledger) use(create int, do func(*bolt.DB) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it is damaged: %v", cause)
		}
	}()
	if l.closed {
		return fs.ErrClosed
	}
	if l.db == nil {
		if l.db, err = l.open(create); err != nil {
			return err
		}
	}
	return do(l.db)
}

// open starts again if the file is no database.
func (l *Ledger) open(create int) (*bolt.DB, error) {
	options := &bolt.Options{Timeout: time.Second, OpenFile: func(name string, flag int, mode fs.FileMode) (*os.File, error) {
		return os.OpenFile(name, flag&^os.O_CREATE|create, mode)
	}}
	db, err := bolt.Open(l.path, 0o600, options)
	if (errors.Is(err, bolterrors.ErrInvalid) || errors.Is(err, bolterrors.ErrChecksum)) && os.Remove(l.path) == nil {
		return bolt.Open(l.path, 0o600, options)
	}
	return db, err
}

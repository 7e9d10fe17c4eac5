// Package pathdb keeps small values by path in one file of the state
// directory. Changes are visible at once, and reach the disk in batches a
// moment later, so it is not for what was promised to be safe.
//
// Lock order: DB.flushing, then DB.mu.
package pathdb

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	format     = 1
	flushDelay = 100 * time.Millisecond
)

var metaBucket, formatKey = []byte("meta"), []byte("format")

// DB is an open file of tables.
type DB struct {
	bolt     *bolt.DB
	location string
	logger   *slog.Logger

	flushing sync.Mutex
	mu       sync.Mutex
	// pending holds changes until they are on disk. An empty value is a deletion.
	pending map[cell]string
	timer   *time.Timer
}

type cell struct{ table, key string }

// Open creates the file if need be. One that is damaged is set aside. Each
// repository's location has tables of its own.
func Open(path, location string, logger *slog.Logger) (*DB, error) {
	options := &bolt.Options{Timeout: time.Second}
	file, err := bolt.Open(path, 0o600, options)
	if errors.Is(err, bolterrors.ErrInvalid) || errors.Is(err, bolterrors.ErrChecksum) {
		logger.Warn("a local index is damaged, and starts empty", "moved_to", path+".damaged")
		if err = os.Rename(path, path+".damaged"); err == nil {
			file, err = bolt.Open(path, 0o600, options)
		}
	}
	if err == nil {
		if err = checkFormat(file); err != nil {
			_ = file.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &DB{bolt: file, location: location, logger: logger, pending: map[cell]string{}}, nil
}

func checkFormat(file *bolt.DB) error {
	found := 0
	err := file.View(func(tx *bolt.Tx) (err error) {
		if meta := tx.Bucket(metaBucket); meta != nil {
			found, err = strconv.Atoi(string(meta.Get(formatKey)))
		}
		return err
	})
	switch {
	case err != nil || found == format:
		return err
	case found > format:
		return fmt.Errorf("written by a newer durafs: format %d, and this one reads up to %d; upgrade durafs", found, format)
	}
	return file.Update(func(tx *bolt.Tx) error {
		return put(tx, cell{string(metaBucket), string(formatKey)}, strconv.Itoa(format))
	})
}

// Close writes what is pending.
func (db *DB) Close() error {
	return errors.Join(db.Flush(), db.bolt.Close())
}

// Flush returns once all changes so far are on disk.
func (db *DB) Flush() error {
	db.flushing.Lock()
	defer db.flushing.Unlock()
	batch := db.takeBatch()
	if len(batch) == 0 {
		return nil
	}
	err := db.bolt.Update(func(tx *bolt.Tx) error {
		for _, change := range batch {
			if err := put(tx, change.cell, change.value); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("%s: %w", db.bolt.Path(), err)
	}
	db.mu.Lock()
	defer db.mu.Unlock()
	for _, change := range batch {
		if db.pending[change.cell] == change.value {
			delete(db.pending, change.cell)
		}
	}
	return nil
}

type change struct {
	cell
	value string
}

func (db *DB) takeBatch() []change {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.timer != nil {
		db.timer.Stop()
		db.timer = nil
	}
	batch := make([]change, 0, len(db.pending))
	for where, value := range db.pending {
		batch = append(batch, change{where, value})
	}
	return batch
}

func put(tx *bolt.Tx, where cell, value string) error {
	bucket, err := tx.CreateBucketIfNotExists([]byte(where.table))
	if err != nil {
		return err
	}
	if value == "" {
		return bucket.Delete([]byte(where.key))
	}
	return bucket.Put([]byte(where.key), []byte(value))
}

func (db *DB) get(where cell) string {
	db.mu.Lock()
	value, found := db.pending[where]
	db.mu.Unlock()
	if !found {
		_ = db.bolt.View(func(tx *bolt.Tx) error { // It fails only once closed.
			if bucket := tx.Bucket([]byte(where.table)); bucket != nil {
				value = string(bucket.Get([]byte(where.key)))
			}
			return nil
		})
	}
	return value
}

func (db *DB) set(where cell, value string) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.pending[where] = value
	if db.timer == nil {
		db.timer = time.AfterFunc(flushDelay, func() {
			if err := db.Flush(); err != nil {
				db.logger.Warn("cannot save a local index", "error", err)
			}
		})
	}
}

// scan visits the keys of table that start with prefix. visit may not use db.
func (db *DB) scan(table, prefix string, visit func(key, value []byte)) error {
	if err := db.Flush(); err != nil {
		return err
	}
	return db.bolt.View(func(tx *bolt.Tx) error {
		bucket := tx.Bucket([]byte(table))
		if bucket == nil {
			return nil
		}
		cursor := bucket.Cursor()
		for key, value := cursor.Seek([]byte(prefix)); key != nil && bytes.HasPrefix(key, []byte(prefix)); key, value = cursor.Next() {
			visit(key, value)
		}
		return nil
	})
}

// Package journal keeps, in the state directory, the changes that the
// repository does not have yet: a record file for each, and beside it the
// staged bytes. One damaged record costs one change, and a person can read it.
//
// Invariants:
//   - One process at a time has a state directory open.
//   - Once Save returns, a killed process finds the record again. Only Sync
//     guards against a power cut.
//   - Staged bytes are deleted only on request, never because their record is
//     missing or damaged.
//
// Calls for different records may run at once.
package journal

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

const (
	folderName   = "journal"
	recordSuffix = ".record"
	bytesSuffix  = ".data"
	// compactAbove bounds a record file that is saved again and again.
	compactAbove = 256 << 10
)

// ErrInUse means that another process has the state directory open.
var ErrInUse = errors.New("in use by another mount")

// Journal is an open state directory.
type Journal struct {
	stateDir string
	lock     *flock.Flock
}

// Open locks stateDir for the repository at location, creating it if need be,
// and returns its records in order. It refuses a directory that holds changes
// for another repository. An empty location stands for the one it has.
func Open(stateDir, location string) (*Journal, []Record, error) {
	j := &Journal{stateDir: stateDir, lock: flock.New(filepath.Join(stateDir, "lock"))}
	records, err := j.open(location)
	if err != nil {
		_ = j.Close()
		return nil, nil, fmt.Errorf("state directory %s: %w", stateDir, err)
	}
	return j, records, nil
}

func (j *Journal) open(location string) ([]Record, error) {
	if err := os.MkdirAll(filepath.Join(j.stateDir, folderName), 0o700); err != nil {
		return nil, err
	}
	if locked, err := j.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("%w; unmount that one, or give another --state-dir", ErrInUse)
	}
	found, err := read(j.stateDir)
	if err != nil {
		return nil, err
	}
	records := found.Records[:0]
	for _, record := range found.Records {
		interrupted := record.State == Writing
		if record = afterCrash(record); record.State != Stored {
			if interrupted {
				_ = j.Save(record) // Tells Inspect that no program of this mount is writing it.
			}
			records = append(records, record)
		} else if err := j.Delete(record.ID); err != nil {
			return nil, err
		}
	}
	if location == "" || location == found.Location {
		return records, nil
	}
	if found.Location != "" && len(records) > 0 {
		return nil, fmt.Errorf("holds %d changes that %s does not have yet; mount that again, see \"durafs recover\", or give another --state-dir",
			len(records), found.Location)
	}
	return records, writeIdentity(j.stateDir, location)
}

// Close unlocks the state directory.
func (j *Journal) Close() error {
	return j.lock.Close()
}

// NewID returns a name for a record, short enough to type.
func NewID() string {
	return fmt.Sprintf("%012x", rand.Uint64()>>16)
}

// BytesPath is where the staged file of a record lies.
func BytesPath(stateDir, id string) string {
	return filepath.Join(stateDir, folderName, id+bytesSuffix)
}

// BytesPath is where the staged file of a record lies.
func (j *Journal) BytesPath(id string) string {
	return BytesPath(j.stateDir, id)
}

func (j *Journal) recordPath(id string) string {
	return filepath.Join(j.stateDir, folderName, id+recordSuffix)
}

// Save records a new state. If it fails, the previous one stands.
func (j *Journal) Save(record Record) error {
	text, err := encodeLine(record)
	if err != nil {
		return err
	}
	path := j.recordPath(record.ID)
	size, err := appendTo(path, text)
	if err == nil && size > compactAbove {
		_ = replaceFile(path, text) // The long file says the same.
	}
	return err
}

// Sync makes a record and its bytes outlast a power cut.
func (j *Journal) Sync(id string) error {
	var failures []error
	for _, path := range []string{j.BytesPath(id), j.recordPath(id), filepath.Join(j.stateDir, folderName)} {
		failures = append(failures, ignoreMissing(syncPath(path)))
	}
	return errors.Join(failures...)
}

// Delete removes a record and its bytes. It marks the record Stored first, so
// that a crash in between does not look like lost bytes.
func (j *Journal) Delete(id string) error {
	if _, err := os.Lstat(j.BytesPath(id)); err == nil {
		_ = j.Save(Record{ID: id, Operation: Put, State: Stored}) // A full disk must not stop a delete.
		if err := os.Remove(j.BytesPath(id)); ignoreMissing(err) != nil {
			return err
		}
	}
	return ignoreMissing(os.Remove(j.recordPath(id)))
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

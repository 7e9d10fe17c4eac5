// Package catalogue is the durable record of a Bridge account: the tree, each
// version of each file with its name on the Bridge, and the jobs under way.
//
// Invariants:
//   - An update is all or nothing, and on disk when it returns.
//   - Each ancestor of a visible file is a folder.
//   - Stamps only grow, whatever the clock does.
package catalogue

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

// Format is the version of the database and of an export.
const Format = 1

const (
	settingsBucket = "settings"
	recordsBucket  = "records"
	// activeBucket holds the keys of the records that need work.
	activeBucket = "active"
	jobsBucket   = "jobs"
	// groupsBucket holds the filegroups whose files are all recorded.
	groupsBucket = "groups"
)

// Catalogue is safe for concurrent use.
type Catalogue struct {
	db *bbolt.DB
}

// Open creates the file if need be, and locks it.
func Open(path string) (*Catalogue, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType})
	if errors.Is(err, bbolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%s is in use by another durafs", path)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open the catalogue %s: %w", path, err)
	}
	db.MaxBatchDelay = 2 * time.Millisecond
	c := &Catalogue{db}
	if err := c.Update(initialise); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return c, nil
}

func initialise(tx *Tx) error {
	for _, name := range []string{settingsBucket, recordsBucket, activeBucket, jobsBucket, groupsBucket} {
		if _, err := tx.bolt.CreateBucketIfNotExists([]byte(name)); err != nil {
			return err
		}
	}
	if found, _ := strconv.Atoi(tx.Setting("format")); found > Format {
		return newerFormat(found)
	}
	tx.SetSetting("format", strconv.Itoa(Format))
	return nil
}

func newerFormat(found int) error {
	return fmt.Errorf("the catalogue has format %d, and this durafs reads up to %d; upgrade durafs", found, Format)
}

// Close waits for the transactions under way.
func (c *Catalogue) Close() error { return c.db.Close() }

// View runs read on a snapshot. It must start no other transaction.
func (c *Catalogue) View(read func(*Tx) error) error { return c.db.View(wrap(read)) }

// Update commits what write does, unless it or a method of Tx fails.
func (c *Catalogue) Update(write func(*Tx) error) error { return c.db.Update(wrap(write)) }

// Batch is Update, but shares its commit with other callers. write may run more than once.
func (c *Catalogue) Batch(write func(*Tx) error) error { return c.db.Batch(wrap(write)) }

func wrap(run func(*Tx) error) func(*bbolt.Tx) error {
	return func(bolt *bbolt.Tx) error {
		tx := &Tx{bolt: bolt, failures: map[string]string{}}
		err := run(tx)
		return cmp.Or(tx.err, err)
	}
}

// Tx is a transaction. The first failure of its methods becomes its result.
type Tx struct {
	bolt *bbolt.Tx
	err  error
	// failures spares decoding a long job once for each of its files.
	failures map[string]string
}

// OnCommit runs do once the transaction is on disk.
func (tx *Tx) OnCommit(do func()) { tx.bolt.OnCommit(do) }

func (tx *Tx) fail(err error) { tx.err = cmp.Or(tx.err, err) }

func (tx *Tx) bucket(name string) *bbolt.Bucket { return tx.bolt.Bucket([]byte(name)) }

func (tx *Tx) get(bucket, key string) []byte { return tx.bucket(bucket).Get([]byte(key)) }

func (tx *Tx) put(bucket, key string, value []byte) {
	tx.fail(tx.bucket(bucket).Put([]byte(key), value))
}

func (tx *Tx) delete(bucket, key string) { tx.fail(tx.bucket(bucket).Delete([]byte(key))) }

// Setting is "" until it is set.
func (tx *Tx) Setting(name string) string { return string(tx.get(settingsBucket, name)) }

// SetSetting stores a value.
func (tx *Tx) SetSetting(name, value string) { tx.put(settingsBucket, name, []byte(value)) }

// NewStamp returns the time, or a later stamp than any so far.
func (tx *Tx) NewStamp() string {
	next := time.Now().UTC()
	if last, _ := time.Parse(otm.StampLayout, tx.Setting("stamp")); !next.After(last) {
		next = last.Add(time.Nanosecond)
	}
	stamp := next.Format(otm.StampLayout)
	tx.SetSetting("stamp", stamp)
	return stamp
}

// KnowsGroup reports whether KnowGroup was called for group.
func (tx *Tx) KnowsGroup(group string) bool { return tx.get(groupsBucket, "/"+group) != nil }

// KnowGroup notes that a filegroup need not be listed again.
func (tx *Tx) KnowGroup(group string) { tx.put(groupsBucket, "/"+group, []byte{1}) }

package trialbridge

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
)

const vaultFormat = "1"

var (
	metaBucket  = []byte("meta")
	filesBucket = []byte("files")
)

// name identifies a file. The draft has neither group nor version.
type name struct {
	Group   string `json:"group,omitempty"`
	Version string `json:"version,omitempty"`
	File    string `json:"file"`
}

// holding is a stored file, or the history of a deleted one.
type holding struct {
	name
	Size int64 `json:"size"`
	// Checksums are keyed by type, as on the wire.
	Checksums map[string]string `json:"checksums"`
	// Blob names the bytes on disk, and is empty once they are deleted.
	Blob   string  `json:"blob,omitempty"`
	Events []event `json:"events"`
}

type event struct {
	Date    string `json:"date"`
	Type    string `json:"type"`
	Details string `json:"details"`
}

func (h *holding) record(kind, details string) {
	h.Events = append(h.Events, event{time.Now().UTC().Format(time.RFC3339), kind, details})
}

// vault is the dark storage behind the Bridge.
type vault struct {
	dir      string
	db       *bbolt.DB
	holdings map[name]*holding
}

func openVault(dir, dialect string) (*vault, error) {
	v := &vault{dir: filepath.Join(dir, "files"), holdings: map[name]*holding{}}
	if err := os.MkdirAll(v.dir, 0o700); err != nil {
		return nil, err
	}
	var err error
	if v.db, err = bbolt.Open(filepath.Join(dir, "holdings.db"), 0o600, &bbolt.Options{Timeout: time.Second}); err != nil {
		return nil, fmt.Errorf("%s is damaged, or in use by another Bridge: %w", dir, err)
	}
	if err := v.db.Update(func(tx *bbolt.Tx) error { return v.load(tx, vaultFormat+" "+dialect) }); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), v.close())
	}
	return v, nil
}

func (v *vault) load(tx *bbolt.Tx, format string) error {
	meta, err := tx.CreateBucketIfNotExists(metaBucket)
	if err != nil {
		return err
	}
	if found := meta.Get([]byte("format")); found != nil && string(found) != format {
		return fmt.Errorf("it holds format %q, and this Bridge needs %q", found, format)
	}
	if err := meta.Put([]byte("format"), []byte(format)); err != nil {
		return err
	}
	files, err := tx.CreateBucketIfNotExists(filesBucket)
	if err != nil {
		return err
	}
	return files.ForEach(func(_, text []byte) error {
		held := &holding{}
		err := json.Unmarshal(text, held)
		v.holdings[held.name] = held
		return err
	})
}

func (v *vault) close() error { return v.db.Close() }

func (v *vault) path(blob string) string { return filepath.Join(v.dir, blob) }

func (v *vault) newBlob() (*os.File, error) {
	return os.OpenFile(v.path(rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

// held returns the file, or nil if it is not stored now.
func (v *vault) held(file name) *holding {
	if found := v.holdings[file]; found != nil && found.Blob != "" {
		return found
	}
	return nil
}

func (v *vault) count() (files int) {
	for file := range v.holdings {
		if v.held(file) != nil {
			files++
		}
	}
	return files
}

// save stores all of changed or none, and deletes the bytes that they replace.
func (v *vault) save(changed []holding) error {
	err := v.db.Update(func(tx *bbolt.Tx) error {
		for _, held := range changed {
			text, err := json.Marshal(held)
			if err != nil {
				return err
			}
			if err := tx.Bucket(filesBucket).Put(fmt.Appendf(nil, "%q", held.name), text); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, held := range changed {
		if old := v.held(held.name); old != nil && old.Blob != held.Blob {
			_ = os.Remove(v.path(old.Blob))
		}
		v.holdings[held.name] = &held
	}
	return nil
}

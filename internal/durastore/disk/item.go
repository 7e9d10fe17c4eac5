package disk

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"time"

	bolt "go.etcd.io/bbolt"
)

// ErrNoItem is an item that does not exist, in a space that does.
var ErrNoItem = errors.New("no such item")

// Name names an item.
type Name struct {
	Space Space
	ID    string
}

// Item is one version of an item.
type Item struct {
	Blob     blob      `json:"blob"`
	Size     int64     `json:"size"`
	MD5      string    `json:"md5"`
	Modified time.Time `json:"modified"`
	Metadata
}

// Metadata is the part of an item that its writer chooses.
type Metadata struct {
	Type       string            `json:"type,omitempty"`
	Encoding   string            `json:"encoding,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
}

// Describe gives the metadata of a new version from the old one, which is nil
// if there is none. Its error stops the change. It must not call the Disk.
type Describe func(old *Item) (Metadata, error)

func itemIn(tx *bolt.Tx, name Name) (*Item, error) {
	items := tx.Bucket(name.Space.bucket())
	if items == nil {
		return nil, ErrNoSpace
	}
	value := items.Get([]byte(name.ID))
	if value == nil {
		return nil, ErrNoItem
	}
	var item Item
	if err := json.Unmarshal(value, &item); err != nil {
		return nil, damagedIndex(err)
	}
	return &item, nil
}

// Item describes an item.
func (d *Disk) Item(name Name) (item *Item, err error) {
	err = d.view(func(tx *bolt.Tx) error {
		item, err = itemIn(tx, name)
		return err
	})
	return item, err
}

// Read opens an item. Its content holds still whatever happens to the name.
func (d *Disk) Read(name Name) (item *Item, content io.ReadSeekCloser, err error) {
	for missing := blob(0); ; missing = item.Blob {
		err = d.view(func(tx *bolt.Tx) error {
			if item, err = itemIn(tx, name); err == nil {
				content, err = d.openContent(tx, item)
			}
			return err
		})
		// A writer may have deleted the file since the index was read.
		if !errors.Is(err, fs.ErrNotExist) || item.Blob == missing {
			return item, content, err
		}
	}
}

// Write is an upload and the name that it is to have.
type Write struct {
	Name     Name
	Upload   *Upload
	Describe Describe
}

// Put stores uploads in one commit, up to the first that is refused.
func (d *Disk) Put(writes ...Write) error {
	return d.update(func(tx *transaction) error {
		for _, write := range writes {
			if err := tx.put(write); err != nil {
				return err
			}
		}
		return nil
	})
}

func (tx *transaction) put(write Write) error {
	old, err := tx.replaceable(write.Name)
	if err != nil {
		return err
	}
	item := Item{Size: write.Upload.Size, MD5: write.Upload.MD5}
	if item.Metadata, err = write.Describe(old); err != nil {
		return refusal{err}
	}
	if item.Blob, err = tx.place(write.Upload); err != nil {
		return err
	}
	return tx.replace(write.Name, old, &item)
}

// Copy gives the content of from a second name, with the metadata that
// describe makes of the source. A copy onto itself only changes the metadata.
func (d *Disk) Copy(from, to Name, describe Describe) (item *Item, err error) {
	err = d.update(func(tx *transaction) error {
		if item, err = itemIn(tx.Tx, from); err != nil {
			return refusal{err}
		}
		old, err := tx.replaceable(to)
		if err != nil {
			return err
		}
		if item.Metadata, err = describe(item); err != nil {
			return refusal{err}
		}
		if err := tx.setShares(item.Blob, tx.shares(item.Blob)+1); err != nil {
			return err
		}
		return tx.replace(to, old, item)
	})
	return item, err
}

// replaceable returns what name holds, or nil if it is free.
func (tx *transaction) replaceable(name Name) (*Item, error) {
	if name.ID == "" || len(name.ID) > bolt.MaxKeySize {
		return nil, refusal{errors.New("the content ID is empty or too long")}
	}
	old, err := itemIn(tx.Tx, name)
	if err != nil && !errors.Is(err, ErrNoItem) {
		return nil, refusal{err}
	}
	return old, nil
}

func (tx *transaction) replace(name Name, old, item *Item) error {
	item.Modified = now()
	items := tx.Bucket(name.Space.bucket())
	items.FillPercent = 0.9 // trees mostly arrive in order
	if err := putJSON(items, []byte(name.ID), item); err != nil || old == nil {
		return err
	}
	return tx.release(old)
}

// Remove deletes an item.
func (d *Disk) Remove(name Name) error {
	return d.update(func(tx *transaction) error { return tx.remove(name) })
}

func (tx *transaction) remove(name Name) error {
	item, err := itemIn(tx.Tx, name)
	if err != nil {
		return refusal{err}
	}
	return errors.Join(tx.Bucket(name.Space.bucket()).Delete([]byte(name.ID)), tx.release(item))
}

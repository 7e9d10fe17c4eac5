package disk

import (
	"bytes"
	"encoding/json"
	"errors"
	"time"

	bolt "go.etcd.io/bbolt"
)

// ErrNoSpace is a space that does not exist.
var ErrNoSpace = errors.New("no such space")

// removalBatch bounds the memory that deleting a huge space takes.
const removalBatch = 10_000

// Space names a space. The ID of its Store holds no slash.
type Space struct{ Store, ID string }

func (s Space) key() []byte    { return []byte(s.Store + "/" + s.ID) }
func (s Space) bucket() []byte { return append([]byte("items/"), s.key()...) }

// SpaceRecord is what is known of a space.
type SpaceRecord struct {
	Created time.Time `json:"created"`
	// ACL gives "READ" or "WRITE" to "USER" and "group-GROUP".
	ACL map[string]string `json:"acl,omitempty"`
}

func spaceIn(tx *bolt.Tx, space Space) (record SpaceRecord, err error) {
	value := tx.Bucket(spacesBucket).Get(space.key())
	if value == nil {
		return record, ErrNoSpace
	}
	return record, json.Unmarshal(value, &record)
}

func putJSON(bucket *bolt.Bucket, key []byte, record any) error {
	value, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return bucket.Put(key, value)
}

// Space describes a space.
func (d *Disk) Space(space Space) (record SpaceRecord, err error) {
	err = d.view(func(tx *bolt.Tx) error {
		record, err = spaceIn(tx, space)
		return err
	})
	return record, err
}

// Spaces lists the spaces of a store in order.
func (d *Disk) Spaces(store string) (ids []string, err error) {
	prefix := Space{Store: store}.key()
	err = d.view(func(tx *bolt.Tx) error {
		cursor := tx.Bucket(spacesBucket).Cursor()
		for key, _ := cursor.Seek(prefix); bytes.HasPrefix(key, prefix); key, _ = cursor.Next() {
			ids = append(ids, string(key[len(prefix):]))
		}
		return nil
	})
	return ids, err
}

// MakeSpace leaves a space that exists as it is.
func (d *Disk) MakeSpace(space Space, acl map[string]string) error {
	return d.update(func(tx *transaction) error { return tx.makeSpace(space, acl) })
}

// MakeFirstSpace is MakeSpace, once in the life of the folder.
func (d *Disk) MakeFirstSpace(space Space) error {
	return d.update(func(tx *transaction) error {
		if tx.Bucket(spacesBucket).Sequence() > 0 {
			return nil
		}
		return tx.makeSpace(space, nil)
	})
}

func (tx *transaction) makeSpace(space Space, acl map[string]string) error {
	if tx.Bucket(space.bucket()) != nil {
		return nil
	}
	if _, err := tx.CreateBucket(space.bucket()); err != nil {
		return refusal{err}
	}
	spaces := tx.Bucket(spacesBucket)
	if _, err := spaces.NextSequence(); err != nil {
		return err
	}
	return putJSON(spaces, space.key(), SpaceRecord{now(), acl})
}

// SetACL replaces the access rules of a space.
func (d *Disk) SetACL(space Space, acl map[string]string) error {
	return d.update(func(tx *transaction) error {
		record, err := spaceIn(tx.Tx, space)
		if err != nil {
			return refusal{err}
		}
		record.ACL = acl
		return putJSON(tx.Bucket(spacesBucket), space.key(), record)
	})
}

// RemoveSpace deletes a space with all its items.
func (d *Disk) RemoveSpace(space Space) error {
	for removed := false; !removed; {
		err := d.update(func(tx *transaction) error {
			ids, err := listIn(tx.Tx, space, "", "", removalBatch)
			if err != nil {
				return refusal{err}
			}
			for _, id := range ids {
				if err := tx.remove(Name{space, id}); err != nil {
					return err
				}
			}
			if removed = len(ids) < removalBatch; !removed {
				return nil
			}
			return errors.Join(tx.DeleteBucket(space.bucket()), tx.Bucket(spacesBucket).Delete(space.key()))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// List gives up to limit IDs that start with prefix and follow marker, in the
// order of their bytes.
func (d *Disk) List(space Space, prefix, marker string, limit int) (ids []string, err error) {
	err = d.view(func(tx *bolt.Tx) error {
		ids, err = listIn(tx, space, prefix, marker, limit)
		return err
	})
	return ids, err
}

func listIn(tx *bolt.Tx, space Space, prefix, marker string, limit int) (ids []string, err error) {
	items := tx.Bucket(space.bucket())
	if items == nil {
		return nil, ErrNoSpace
	}
	cursor, wanted := items.Cursor(), []byte(prefix)
	key, _ := cursor.Seek([]byte(max(prefix, marker+"\x00")))
	for ; key != nil && len(ids) < limit && bytes.HasPrefix(key, wanted); key, _ = cursor.Next() {
		ids = append(ids, string(key))
	}
	return ids, nil
}

// Count counts the items of a space, up to limit.
func (d *Disk) Count(space Space, limit int) (count int, err error) {
	err = d.view(func(tx *bolt.Tx) error {
		items := tx.Bucket(space.bucket())
		if items == nil {
			return ErrNoSpace
		}
		cursor := items.Cursor()
		for key, _ := cursor.First(); key != nil && count < limit; key, _ = cursor.Next() {
			count++
		}
		return nil
	})
	return count, err
}

func now() time.Time { return time.Now().UTC().Truncate(time.Second) }

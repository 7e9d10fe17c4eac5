package catalogue

import (
	"bytes"
	"fmt"
	"iter"
	"slices"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// Records is a scan. The catalogue must not be changed while it runs.
type Records = iter.Seq[Record]

// Get finds one record.
func (tx *Tx) Get(key Key) (Record, bool) {
	text := tx.get(recordsBucket, string(key))
	if text == nil {
		return Record{}, false
	}
	record, err := decodeRecord(text)
	if err != nil {
		tx.fail(fmt.Errorf("%w: the catalogue's record %q: %w", remote.ErrDamaged, key, err))
	}
	return record, err == nil
}

// Put adds or replaces a record.
func (tx *Tx) Put(record Record) {
	text, err := encodeRecord(record)
	tx.fail(err)
	key := string(record.Key())
	tx.put(recordsBucket, key, text)
	if record.Unsafe() || record.Purge {
		tx.put(activeBucket, key, []byte{1})
	} else {
		tx.delete(activeBucket, key)
	}
}

// Delete forgets a record.
func (tx *Tx) Delete(record Record) {
	tx.delete(recordsBucket, string(record.Key()))
	tx.delete(activeBucket, string(record.Key()))
}

func (tx *Tx) scan(bucket string, prefixes ...string) Records {
	return func(yield func(Record) bool) {
		cursor := tx.bucket(bucket).Cursor()
		for _, text := range prefixes {
			prefix := []byte(text)
			for key, _ := cursor.Seek(prefix); key != nil && bytes.HasPrefix(key, prefix); key, _ = cursor.Next() {
				if record, ok := tx.Get(Key(key)); ok && !yield(record) {
					return
				}
			}
		}
	}
}

// subtree gives the prefixes of the keys at and below path.
func subtree(path string) []string {
	if path == "" {
		return []string{""}
	}
	return []string{string(KeyOf(path, "")), path + "\x00", path + "/"}
}

// Below scans all records at and below path, earlier and removed versions too.
func (tx *Tx) Below(path string) Records { return tx.scan(recordsBucket, subtree(path)...) }

// Active scans the records at and below path that are unsafe or to be purged.
func (tx *Tx) Active(path string) Records { return tx.scan(activeBucket, subtree(path)...) }

// Versions are all records of path, the oldest first.
func (tx *Tx) Versions(path string) []Record {
	return slices.Collect(tx.scan(recordsBucket, string(KeyOf(path, ""))))
}

// Visible keeps of each path the last version that is not removed.
func Visible(records Records) Records {
	return func(yield func(Record) bool) {
		var last Record
		for record := range records {
			if record.Removed {
				continue
			}
			if last.Path != "" && last.Path != record.Path && !yield(last) {
				return
			}
			last = record
		}
		if last.Path != "" {
			yield(last)
		}
	}
}

// Children scans what a folder shows.
func (tx *Tx) Children(folder string) Records {
	return Visible(tx.scan(recordsBucket, folder+"\x00"))
}

// Current is what path shows.
func (tx *Tx) Current(path string) (Record, bool) {
	if path == "" {
		root, _ := tx.Get(KeyOf("", ""))
		return root, true
	}
	for record := range Visible(slices.Values(tx.Versions(path))) {
		return record, true
	}
	return Record{}, false
}

// MakeFolders creates folder and its ancestors where they are missing.
func (tx *Tx) MakeFolders(folder string) error {
	if found, ok := tx.Current(folder); ok && !found.IsFolder() {
		return fmt.Errorf("%w: %q is a file", remote.ErrExists, folder)
	} else if ok {
		return nil
	}
	parent, _ := treepath.Split(folder)
	tx.Put(Record{Path: folder})
	return tx.MakeFolders(parent)
}

// Adopt adds a folder or a preserved file that was learnt of from outside, and
// reports whether it was new. Where a file and a folder would share a name, the
// newcomer gets the suffix ~file or ~folder.
func (tx *Tx) Adopt(record Record) bool {
	record.Path = tx.freePath(record.Path, record.IsFolder())
	folder, _ := treepath.Split(record.Path)
	for _, known := range tx.Versions(record.Path) {
		if known.IsFolder() != record.IsFolder() || known.Name != record.Name && known.Stamp != record.Stamp {
			continue
		}
		if known.Attributes.Equal(remote.Attributes{}) {
			known.Attributes = record.Attributes
		}
		if len(known.Digests) == 0 {
			known.Digests = record.Digests
		}
		tx.Put(known)
		return false
	}
	tx.fail(tx.MakeFolders(folder))
	tx.Put(record)
	if record.Stamp > tx.Setting("stamp") {
		tx.SetSetting("stamp", record.Stamp)
	}
	return true
}

func (tx *Tx) freePath(wanted string, isFolder bool) string {
	if wanted == "" {
		return ""
	}
	folder, name := treepath.Split(wanted)
	folder = tx.freePath(folder, true)
	suffix := "~file"
	if isFolder {
		suffix = "~folder"
	}
	for {
		if found, taken := tx.Current(treepath.Join(folder, name)); !taken || found.IsFolder() == isFolder {
			return treepath.Join(folder, name)
		}
		name = fitName(name + suffix)
	}
}

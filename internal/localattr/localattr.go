// Package localattr keeps, in the state directory, the attributes that a
// repository has no place for.
package localattr

import (
	"time"

	"github.com/durafs/durafs/internal/lossless"
	"github.com/durafs/durafs/internal/pathdb"
	"github.com/durafs/durafs/remote"
)

// Split parts attributes into those that the repository keeps, and the rest.
func Split(traits remote.Traits, kind remote.Kind, all remote.Attributes) (stored, local remote.Attributes) {
	stored = all
	if kind == remote.Folder && !traits.FolderStat || kind == remote.File && !traits.FileStat {
		local = remote.Attributes{Modified: all.Modified, Mode: all.Mode, UID: all.UID, GID: all.GID}
		stored.Modified, stored.Mode, stored.UID, stored.GID = time.Time{}, remote.Optional{}, remote.Optional{}, remote.Optional{}
	}
	if kind == remote.Folder && !traits.FolderXattrs {
		local.Xattrs, stored.Xattrs = all.Xattrs, nil
	}
	return stored, local
}

// Merge lays local over stored.
func Merge(stored, local remote.Attributes) remote.Attributes {
	if local.Equal(remote.Attributes{}) {
		return stored
	}
	return local.Rebase(remote.Attributes{}, stored)
}

// record names the content, so that it is ignored once another client has
// replaced the file.
type record struct {
	Kind       remote.Kind       `json:"kind"`
	Digests    remote.Digests    `json:"digests,omitempty"`
	Attributes remote.Attributes `json:"attributes"`
}

// Table is safe for concurrent use.
type Table struct {
	records pathdb.Table[record]
}

// New returns the table in db.
func New(db *pathdb.DB) Table {
	return Table{pathdb.NewTable[record](db, "attributes")}
}

// Get returns what was saved for entry.
func (t Table) Get(entry remote.Entry) remote.Attributes {
	saved, found := t.records.Get(entry.Path)
	if !found || saved.Kind != entry.Kind || len(saved.Digests) > 0 && !saved.Digests.Match(entry.Digests) {
		return remote.Attributes{}
	}
	return lossless.Attributes(saved.Attributes, lossless.Unescape)
}

// Set saves the local attributes of entry.
func (t Table) Set(entry remote.Entry, local remote.Attributes) error {
	if local.Equal(remote.Attributes{}) {
		t.Delete(entry.Path)
		return nil
	}
	return t.records.Set(entry.Path, record{entry.Kind, entry.Digests, lossless.Attributes(local, lossless.Escape)})
}

// Delete forgets path.
func (t Table) Delete(path string) {
	t.records.Delete(path)
}

// Move follows a rename.
func (t Table) Move(source remote.Entry, to string) error {
	if source.Kind == remote.Folder {
		return t.records.MoveTree(source.Path, to)
	}
	t.records.Move(source.Path, to)
	return nil
}

package remote

import (
	"maps"
	"time"
)

// Kind tells files from folders. A symlink is a file with a LinkTarget.
type Kind uint8

// The kinds of entry.
const (
	Unknown Kind = iota
	File
	Folder
)

// Entry is one version of a file or folder. It is a value: nobody changes its
// maps or slices. Entries are written to the journal as JSON, and must still
// work in a Store of a later process.
type Entry struct {
	Path string `json:"path"`
	Kind Kind   `json:"kind"`
	// Described is unset if a listing gave only Path and Kind.
	Described bool `json:"described,omitempty"`
	// Regular says that a file which is not Described is no symlink. It spares
	// programs a Stat, which matters most where that would fail.
	Regular bool `json:"-"`

	// ID is the repository's own name for the entry.
	ID string `json:"id,omitempty"`
	// Version is opaque, and changes whenever the content does. A listing and
	// Stat give the same one.
	Version string `json:"version,omitempty"`
	Size    int64  `json:"size,omitempty"`
	// Digests are those that the repository recorded. Reads are checked
	// against the first.
	Digests Digests `json:"digests,omitempty"`
	// Stored is the repository's own time for the entry, if it has one.
	Stored time.Time `json:"stored,omitzero"`
	// MediaType is the type in force, whether set or guessed.
	MediaType  string     `json:"media_type,omitempty"`
	Attributes Attributes `json:"attributes,omitzero"`

	// State is the value of user.durafs.state; "" reads as "stored".
	State string `json:"state,omitempty"`
	// Facts are read-only xattrs, by their name after "user.", such as
	// "durafs.url". They are not listed.
	Facts map[string]string `json:"facts,omitempty"`
	// Private belongs to the Store, which gets it back unchanged.
	Private string `json:"private,omitempty"`
}

// MediaTypeXattr is the key in Attributes.Xattrs of a type that a user set.
const MediaTypeXattr = "mime_type"

// Attributes are what a user can set. A zero field was never recorded.
type Attributes struct {
	Modified time.Time `json:"modified,omitzero"`
	// Mode holds the twelve permission bits.
	Mode Optional `json:"mode,omitzero"`
	UID  Optional `json:"uid,omitzero"`
	GID  Optional `json:"gid,omitzero"`
	// LinkTarget makes the file a symlink. It is also the file's content.
	LinkTarget string `json:"link_target,omitempty"`
	// Xattrs are the listed extended attributes, by their name after "user.".
	// Names and values may hold any bytes.
	Xattrs map[string]string `json:"xattrs,omitempty"`
}

// Optional is a number that may be absent.
type Optional struct {
	Value uint32 `json:"value"`
	Set   bool   `json:"set"`
}

// Equal reports whether a and b would be stored alike.
func (a Attributes) Equal(b Attributes) bool {
	return a.Modified.Equal(b.Modified) && a.Mode == b.Mode && a.UID == b.UID && a.GID == b.GID &&
		a.LinkTarget == b.LinkTarget && maps.Equal(a.Xattrs, b.Xattrs)
}

// Rebase returns current with the changes that lead from before to a.
func (a Attributes) Rebase(before, current Attributes) Attributes {
	if !a.Modified.Equal(before.Modified) {
		current.Modified = a.Modified
	}
	current.Mode = changed(before.Mode, a.Mode, current.Mode)
	current.UID = changed(before.UID, a.UID, current.UID)
	current.GID = changed(before.GID, a.GID, current.GID)
	current.LinkTarget = changed(before.LinkTarget, a.LinkTarget, current.LinkTarget)

	xattrs := make(map[string]string, len(current.Xattrs))
	maps.Copy(xattrs, current.Xattrs)
	for name := range before.Xattrs {
		if _, kept := a.Xattrs[name]; !kept {
			delete(xattrs, name)
		}
	}
	for name, value := range a.Xattrs {
		if old, had := before.Xattrs[name]; !had || old != value {
			xattrs[name] = value
		}
	}
	current.Xattrs = xattrs
	return current
}

func changed[T comparable](before, after, otherwise T) T {
	if after != before {
		return after
	}
	return otherwise
}

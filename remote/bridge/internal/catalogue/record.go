package catalogue

import (
	"encoding/json"
	"time"

	"github.com/durafs/durafs/internal/lossless"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

// State is how far a file has come towards preservation.
type State string

// The states. In all but Preserved the only copy is the staged one.
const (
	Staged     State = "staged"
	Depositing State = "depositing"
	Preserved  State = "preserved"
	Failed     State = "failed"
)

// Record is a folder, or one version of a file.
type Record struct {
	Path string `json:"path"`
	// Stamp orders the versions of a path. A folder has none.
	Stamp      string            `json:"stamp,omitempty"`
	Size       int64             `json:"size,omitempty"`
	Digests    remote.Digests    `json:"digests,omitempty"`
	Attributes remote.Attributes `json:"attributes,omitzero"`

	State State `json:"state,omitempty"`
	// Name and Deposit are set once the file is part of a deposit.
	Name    otm.Name `json:"name,omitzero"`
	Deposit string   `json:"deposit,omitempty"`
	// Blob names the staged copy.
	Blob string `json:"blob,omitempty"`
	// Job is the ID of the deposit or purge that has the file in hand.
	Job string `json:"job,omitempty"`
	// Replaced is set if this machine wrote a later version during the deposit.
	// A version from another machine is no reason to give this one up.
	Replaced bool `json:"replaced,omitempty"`
	// Purge asks for deletion from the Bridge. Removed also hides the file meanwhile.
	Purge   bool `json:"purge,omitempty"`
	Removed bool `json:"removed,omitempty"`
}

// Key is "folder NUL name NUL stamp", so that the entries of a folder lie
// together, each with its versions in order.
type Key string

// KeyOf is the key of one version of path.
func KeyOf(path, stamp string) Key {
	folder, name := treepath.Split(path)
	return Key(folder + "\x00" + name + "\x00" + stamp)
}

// Key identifies the record.
func (r Record) Key() Key { return KeyOf(r.Path, r.Stamp) }

// IsFolder tells folders from files.
func (r Record) IsFolder() bool { return r.Stamp == "" }

// Unsafe reports whether the Bridge lacks this file.
func (r Record) Unsafe() bool { return !r.IsFolder() && r.State != Preserved }

// Unsent reports whether the Bridge neither holds this file nor may be pulling it.
func (r Record) Unsent() bool { return r.State == Staged || r.State == Failed }

// File is the record as the Bridge knows it.
func (r Record) File() otm.File { return otm.File{Name: r.Name, Size: r.Size, Digests: r.Digests} }

// Written is the time of Stamp, or zero.
func (r Record) Written() time.Time {
	written, _ := time.Parse(otm.StampLayout, r.Stamp)
	return written
}

func (r Record) converted(convert func(string) string) Record {
	r.Path, r.Attributes = convert(r.Path), lossless.Attributes(r.Attributes, convert)
	return r
}

func encodeRecord(r Record) ([]byte, error) { return json.Marshal(r.converted(lossless.Escape)) }

func decodeRecord(text []byte) (Record, error) {
	var r Record
	err := json.Unmarshal(text, &r)
	return r.converted(lossless.Unescape), err
}

// MarshalText keeps the bytes that JSON would replace.
func (k Key) MarshalText() ([]byte, error) { return []byte(lossless.Escape(string(k))), nil }

// UnmarshalText reverses MarshalText.
func (k *Key) UnmarshalText(text []byte) error {
	*k = Key(lossless.Unescape(string(text)))
	return nil
}

// Package remote describes a preservation repository as a tree of files.
//
// A path is the slash-separated names by which the mount shows an entry, with
// no slash at either end; "" is the root. Each Store maps paths to its own
// identifiers, and escapes what is no valid file name.
//
// Every Store is safe for concurrent use and keeps these invariants:
//   - Passing faults are retried inside a call. A lasting one is
//     [ErrUnavailable], never [ErrNotFound], a short listing or a short read.
//   - When the reply to a change is lost, the Store finds out what happened.
//   - A change that returns nil is confirmed by the repository, by checksum
//     where it has content. A [Settler] is the exception.
//   - Nothing is deleted or replaced but the version that the caller named.
package remote

import (
	"context"
	"io"
	"time"
)

// Store is what every repository must do. What only some can do is in the
// optional interfaces, such as [Copier] and [Mover].
type Store interface {
	// Traits makes no request, and works before Connect.
	Traits() Traits
	// Link reports on the connection, and makes no request.
	Link() Link

	// Connect checks the address, the login and the root, without long
	// retries. If it fails with ErrUnavailable the Store may still be used:
	// each call then connects by itself.
	Connect(ctx context.Context) error

	// Stat describes path as the repository holds it now. expect is what a
	// listing showed, or Unknown; it only saves requests.
	Stat(ctx context.Context, path string, expect Kind) (Entry, error)
	// List streams each child of folder once, in any order, and stops at the
	// first error of visit. A child need not be Described.
	List(ctx context.Context, folder string, visit func(Entry) error) error
	// Read gives exactly length bytes at offset of that version of file, or
	// ErrChanged. The range is not empty and lies within the file.
	Read(ctx context.Context, file Entry, offset, length int64) (io.ReadCloser, error)

	// Check refuses what the repository could never hold or the user may not
	// write. It is called for each create and attribute change, so it answers
	// from memory wherever it can.
	Check(ctx context.Context, plan Plan) error
	// Put stores a whole file with the given attributes. Xattrs that another
	// client has added since Base may stay.
	Put(ctx context.Context, to Target, content Content) (Entry, error)
	// SetAttributes replaces the attributes of that version of entry. Those
	// that another client changed since, and the caller did not, are kept.
	SetAttributes(ctx context.Context, entry Entry, attributes Attributes) (Entry, error)
	// Remove deletes that version of file. One that is already gone is no error.
	Remove(ctx context.Context, file Entry) error
	// MakeFolder creates a folder, or fails with ErrExists and changes nothing.
	MakeFolder(ctx context.Context, path string) (Entry, error)
	// RemoveFolder deletes a folder that the repository, asked just then,
	// shows to be empty. Otherwise it fails with ErrNotEmpty.
	RemoveFolder(ctx context.Context, path string) error

	// Close ends background work and releases connections and local files.
	Close() error
}

// Traits are the ways in which repositories differ.
type Traits struct {
	// Type is the value of --type.
	Type string
	// Location names the mounted tree, without credentials. Two Stores have
	// one Location only if their paths mean the same.
	Location string
	// Connections is the ceiling on parallel requests.
	Connections int
	// Digests are the algorithms that Content must carry.
	Digests []Algorithm
	// Ranges says how best to read. A Store may learn it while running.
	Ranges Ranges
	// ReadOnly is set where nothing can be written. Connect may learn it.
	ReadOnly bool

	// FileStat is set if the repository keeps a file's time, mode, owner and
	// symlink target. Otherwise the mount keeps the first three on local disk
	// and refuses symlinks.
	FileStat bool
	// FolderStat and FolderXattrs say the same of folders.
	FolderStat, FolderXattrs bool
	// Catalogued is set if description, history and access rules belong to a
	// name: a file saved over another by rename then inherits its xattrs.
	Catalogued bool
}

// Ranges is how a repository copes with ranged reads.
type Ranges uint8

const (
	// ParallelRanges means that any range is cheap, and many at once are faster.
	ParallelRanges Ranges = iota
	// LongRanges means that each range is costly, so one long one is best.
	LongRanges
	// NoRanges means that every read transfers the file from its first byte.
	NoRanges
)

// Link is the state of the connection, with totals since the Store was made.
type Link struct {
	// Fault is why the repository counts as unreachable, or nil.
	Fault                    error
	Requests, Retries        int64
	BytesReceived, BytesSent int64
}

// Plan is a change that a program has asked for and nobody has sent yet.
type Plan struct {
	Path string
	Kind Kind
	// Size is the size so far.
	Size       int64
	Attributes Attributes
	// Base is what Path holds now, or nil.
	Base *Entry
}

// Target is where a file goes, and on what condition.
type Target struct {
	Path       string
	Attributes Attributes
	// Base is the version to replace; nil means that Path must be free. If the
	// repository holds anything else the call fails with ErrChanged, unless
	// that is the very content being stored, so a change is safe to repeat.
	Base *Entry
	// Looked is when the repository last showed Base. Where requests cannot be
	// conditional, a Store looks again unless that was under a second ago.
	Looked time.Time
}

// Content is the bytes of an upload. They hold still until the call returns.
type Content struct {
	io.ReaderAt
	Size    int64
	Digests Digests
}

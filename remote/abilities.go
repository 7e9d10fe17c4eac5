package remote

import "context"

// Copier copies on the server. Copy may fail with [errors.ErrUnsupported],
// having changed nothing; the bytes then pass through the mount.
type Copier interface {
	// Copy stores that version of file at to, and confirms its checksum.
	Copy(ctx context.Context, file Entry, to Target) (Entry, error)
}

// Mover renames on the server. Move may fail with [errors.ErrUnsupported],
// having changed nothing; each file is then copied, confirmed and removed.
type Mover interface {
	// Move renames a file, or a folder with all below it. It keeps the entry's
	// own attributes and ignores those of to. A folder's target is free.
	Move(ctx context.Context, entry Entry, to Target) (Entry, error)
}

// BulkRemover deletes many files in few requests.
type BulkRemover interface {
	// RemoveAll is Remove for each file. After an error any of them may remain.
	RemoveAll(ctx context.Context, files []Entry) error
}

// FolderImplier has folders that exist only while something lies below them.
// For such a path MakeFolder stores a marker if the folder is empty, and is no
// error if it is not. The Store removes the marker when the folder gains
// content, and RemoveFolder of one that has vanished is no error.
type FolderImplier interface {
	ImpliesFolder(path string) bool
}

// Hider has paths that Stat finds although no listing shows them.
type Hider interface {
	// MayHide reports, with no request, whether path could be one of them.
	MayHide(path string) bool
}

// Opener has work to do before a file can be read.
type Opener interface {
	// Open is called when a program opens a file that is not wholly cached,
	// and never to read ahead. It returns the entry to Read, whose size and
	// digests differ if the server makes the content anew for each reader.
	Open(ctx context.Context, file Entry) (Entry, error)
}

// FactFinder has read-only xattrs that cost a request, or change by themselves.
type FactFinder interface {
	// Fact is asked before Entry.Facts and Entry.State, for an xattr whose name
	// after "user." starts with "durafs.". It may fail with ErrNotFound.
	Fact(ctx context.Context, entry Entry, name string) (string, error)
}

// Settler is a Store whose changes return once they are safe on local disk,
// and reach the repository later. Its mounts are always write-back.
type Settler interface {
	// Settle starts what waits at or below path, and returns once the
	// repository has all of it, or some of it has failed for good.
	Settle(ctx context.Context, path string) error
	// Unsettled lists the files that are on their way in or out, or failed.
	Unsettled() []Transit
}

// Transit is a file that a [Settler] is still working on.
type Transit struct {
	Path string
	Size int64
	// State is the value of user.durafs.state, and Detail its cause.
	State, Detail string
	// Unsafe is set while the repository does not hold the file.
	Unsafe bool
}

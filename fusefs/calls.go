package fusefs

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/internal/vfs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

const blockSize = 4096

// calls translates FUSE requests. What it leaves to the embedded default gets
// ENOSYS, and the kernel then does it by itself: locks, lseek, statx.
type calls struct {
	fuse.RawFileSystem
	tree *vfs.FS
	log  failureLog

	files   table[*vfs.Handle]
	folders table[*vfs.DirReader]
}

func newCalls(tree *vfs.FS, logger *slog.Logger) *calls {
	return &calls{RawFileSystem: fuse.NewDefaultRawFileSystem(), tree: tree, log: failureLog{logger: logger}}
}

// table numbers what the kernel has open.
type table[Open any] struct {
	last atomic.Uint64
	open sync.Map
}

func (t *table[Open]) add(open Open) uint64 {
	number := t.last.Add(1)
	t.open.Store(number, open)
	return number
}

func (t *table[Open]) get(number uint64) Open {
	open, _ := t.open.Load(number)
	return open.(Open)
}

func (t *table[Open]) remove(number uint64) Open {
	open, _ := t.open.LoadAndDelete(number)
	return open.(Open)
}

func owner(header *fuse.InHeader) vfs.Owner {
	return vfs.Owner{UID: header.Uid, GID: header.Gid}
}

func fillAttr(out *fuse.Attr, attr vfs.Attr) {
	*out = fuse.Attr{
		Ino: attr.Ino, Mode: attr.Mode, Nlink: attr.Links, Owner: fuse.Owner{Uid: attr.UID, Gid: attr.GID},
		// Fewer blocks would have cp look for holes, and not copy on the server.
		Size: uint64(attr.Size), Blocks: (uint64(attr.Size) + 511) / 512, Blksize: 128 << 10,
	}
	out.SetTimes(&attr.Modified, &attr.Modified, &attr.Modified)
}

func fillEntry(out *fuse.EntryOut, attr vfs.Attr) {
	out.NodeId = attr.Node
	out.SetEntryTimeout(attr.NameValid)
	out.SetAttrTimeout(attr.Valid)
	fillAttr(&out.Attr, attr)
}

// StatFs shows a petabyte free: no repository tells how much it has.
func (c *calls) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	const blocks, files = 1 << 50 / blockSize, 1 << 31
	*out = fuse.StatfsOut{
		Blocks: blocks, Bfree: blocks, Bavail: blocks, Files: files, Ffree: files,
		Bsize: blockSize, Frsize: blockSize, NameLen: treepath.MaxName,
	}
	return fuse.OK
}

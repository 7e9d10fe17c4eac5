package fusefs

import (
	"math"
	"syscall"

	"github.com/durafs/durafs/internal/vfs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

func (c *calls) Create(cancel <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	r := c.change(cancel, &in.InHeader, "create", name)
	handle, attr, err := c.tree.Create(r, in.NodeId, name, in.Mode, owner(&in.InHeader))
	if err == nil {
		out.Fh = c.files.add(handle)
	}
	return c.entry(r, &out.EntryOut, attr, err)
}

func (c *calls) Open(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	r := c.query(cancel, &in.InHeader, "open", "")
	handle, err := c.tree.Open(r, in.NodeId, int(in.Flags))
	// The field that go-fuse calls Mode holds flags of the protocol.
	if err == nil && in.Mode&fuse.OPEN_KILL_SUIDGID != 0 {
		if _, err = c.tree.SetAttr(r, in.NodeId, handle, vfs.Change{DropPrivileges: true}); err != nil {
			handle.Release()
		}
	}
	if err != nil {
		return r.end(err)
	}
	out.Fh = c.files.add(handle)
	if handle.KeepCache {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	if handle.Direct {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	if in.Flags&(syscall.O_ACCMODE|syscall.O_TRUNC) == syscall.O_RDONLY {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
	return r.end(nil)
}

func (c *calls) Read(cancel <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	r := c.query(cancel, &in.InHeader, "read", "")
	n, err := c.files.get(in.Fh).Read(r, buffer, int64(in.Offset))
	if err != nil {
		return nil, r.end(err)
	}
	return fuse.ReadResultData(buffer[:n]), r.end(nil)
}

func (c *calls) Write(cancel <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	r := c.change(cancel, &in.InHeader, "write", "")
	options := vfs.WriteOptions{Mapped: in.WriteFlags&fuse.WRITE_CACHE != 0, DropPrivileges: in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0}
	return uint32(len(data)), r.end(c.files.get(in.Fh).Write(r, data, int64(in.Offset), options))
}

func (c *calls) CopyFileRange(cancel <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	r := c.change(cancel, &in.InHeader, "copy", "")
	length := min(in.Len, math.MaxUint32&^(blockSize-1))
	copied, err := c.files.get(in.FhOut).CopyFrom(r, c.files.get(in.FhIn), int64(in.OffIn), int64(in.OffOut), int64(length))
	return uint32(copied), r.end(err)
}

func (c *calls) Fallocate(cancel <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	r := c.change(cancel, &in.InHeader, "fallocate", "")
	return r.end(c.files.get(in.Fh).Allocate(r, in.Mode, int64(in.Offset), int64(in.Length)))
}

func (c *calls) Flush(cancel <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	r := c.change(cancel, &in.InHeader, "close", "")
	return r.end(c.files.get(in.Fh).Flush(r))
}

func (c *calls) Fsync(cancel <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	r := c.change(cancel, &in.InHeader, "fsync", "")
	return r.end(c.files.get(in.Fh).Sync(r))
}

func (c *calls) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	c.files.remove(in.Fh).Release()
}

package fusefs

import (
	"fmt"
	"syscall"

	"github.com/durafs/durafs/internal/vfs"
	"github.com/durafs/durafs/remote"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

var (
	errHardLink = fmt.Errorf("%w: a repository holds no hard links", remote.ErrRefused)
	errSpecial  = fmt.Errorf("%w: a repository holds no devices, pipes or sockets", remote.ErrRefused)
)

// entry ends a call that names a node to the kernel.
func (c *calls) entry(r *request, out *fuse.EntryOut, attr vfs.Attr, err error) fuse.Status {
	if err == nil {
		fillEntry(out, attr)
	}
	return r.end(err)
}

func (c *calls) Lookup(cancel <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	r := c.query(cancel, in, "lookup", name)
	attr, err := c.tree.Lookup(r, in.NodeId, name)
	return c.entry(r, out, attr, err)
}

func (c *calls) Forget(node, lookups uint64) {
	c.tree.Unreference(node, lookups)
}

func (c *calls) Mknod(cancel <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	r := c.change(cancel, &in.InHeader, "mknod", name)
	if in.Mode&syscall.S_IFMT != syscall.S_IFREG {
		return r.end(errSpecial)
	}
	attr, err := c.tree.MakeFile(r, in.NodeId, name, in.Mode, owner(&in.InHeader))
	return c.entry(r, out, attr, err)
}

func (c *calls) Mkdir(cancel <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	r := c.change(cancel, &in.InHeader, "mkdir", name)
	attr, err := c.tree.Mkdir(r, in.NodeId, name, in.Mode, owner(&in.InHeader))
	return c.entry(r, out, attr, err)
}

func (c *calls) Symlink(cancel <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	r := c.change(cancel, in, "symlink", name)
	attr, err := c.tree.Symlink(r, in.NodeId, name, target, owner(in))
	return c.entry(r, out, attr, err)
}

func (c *calls) Readlink(cancel <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	r := c.query(cancel, in, "readlink", "")
	target, err := c.tree.ReadLink(r, in.NodeId)
	return []byte(target), r.end(err)
}

func (c *calls) Link(cancel <-chan struct{}, in *fuse.LinkIn, name string, _ *fuse.EntryOut) fuse.Status {
	return c.change(cancel, &in.InHeader, "link", name).end(errHardLink)
}

func (c *calls) Unlink(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	r := c.change(cancel, in, "unlink", name)
	return r.end(c.tree.Unlink(r, in.NodeId, name))
}

func (c *calls) Rmdir(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	r := c.change(cancel, in, "rmdir", name)
	return r.end(c.tree.Rmdir(r, in.NodeId, name))
}

func (c *calls) Rename(cancel <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	r := c.change(cancel, &in.InHeader, "rename", oldName)
	if in.Flags&^unix.RENAME_NOREPLACE != 0 {
		return r.end(fmt.Errorf("no repository can exchange two names: %w", syscall.EINVAL))
	}
	return r.end(c.tree.Rename(r, in.NodeId, oldName, in.Newdir, newName, in.Flags != 0))
}

func (c *calls) OpenDir(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	r := c.query(cancel, &in.InHeader, "opendir", "")
	reader, err := c.tree.OpenDir(in.NodeId)
	if err == nil {
		out.Fh = c.folders.add(reader)
	}
	return r.end(err)
}

func (c *calls) ReadDir(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	r := c.query(cancel, &in.InHeader, "readdir", "")
	return r.end(c.folders.get(in.Fh).Read(r, in.Offset, func(entry vfs.DirEntry) bool {
		return out.AddDirEntry(fuse.DirEntry{Name: entry.Name, Ino: entry.Ino, Mode: entry.Type})
	}))
}

func (c *calls) FsyncDir(cancel <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	r := c.change(cancel, &in.InHeader, "fsync", "")
	return r.end(c.folders.get(in.Fh).Sync(r))
}

func (c *calls) ReleaseDir(in *fuse.ReleaseIn) {
	c.folders.remove(in.Fh).Close()
}

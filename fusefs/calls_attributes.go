package fusefs

import (
	"strings"

	"github.com/durafs/durafs/internal/vfs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

func (c *calls) attributes(r *request, out *fuse.AttrOut, attr vfs.Attr, err error) fuse.Status {
	if err == nil {
		out.SetTimeout(attr.Valid)
		fillAttr(&out.Attr, attr)
	}
	return r.end(err)
}

func (c *calls) GetAttr(cancel <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	r := c.query(cancel, &in.InHeader, "stat", "")
	attr, err := c.tree.GetAttr(r, in.NodeId, in.Flags()&fuse.FUSE_GETATTR_FH != 0)
	return c.attributes(r, out, attr, err)
}

func (c *calls) SetAttr(cancel <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	r := c.change(cancel, &in.InHeader, "setattr", "")
	change := vfs.Change{
		Mode: ifSet(in.GetMode()), UID: ifSet(in.GetUID()), GID: ifSet(in.GetGID()), Modified: ifSet(in.GetMTime()),
		DropPrivileges: in.Valid&fuse.FATTR_KILL_SUIDGID != 0,
	}
	if size, set := in.GetSize(); set {
		change.Size = new(int64(size))
	}
	var handle *vfs.Handle
	if number, set := in.GetFh(); set && change.Size != nil {
		handle = c.files.get(number)
	}
	attr, err := c.tree.SetAttr(r, in.NodeId, handle, change)
	return c.attributes(r, out, attr, err)
}

func ifSet[Value any](value Value, set bool) *Value {
	if !set {
		return nil
	}
	return &value
}

// text ends a call that fills a buffer, or asks how large that must be.
func text(r *request, buffer []byte, value string, err error) (uint32, fuse.Status) {
	if status := r.end(err); !status.Ok() {
		return 0, status
	}
	if copy(buffer, value) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), fuse.OK
}

func (c *calls) GetXAttr(cancel <-chan struct{}, in *fuse.InHeader, name string, buffer []byte) (uint32, fuse.Status) {
	r := c.query(cancel, in, "getxattr", "")
	value, err := c.tree.GetXattr(r, in.NodeId, name)
	return text(r, buffer, value, err)
}

func (c *calls) ListXAttr(cancel <-chan struct{}, in *fuse.InHeader, buffer []byte) (uint32, fuse.Status) {
	r := c.query(cancel, in, "listxattr", "")
	names, err := c.tree.ListXattr(r, in.NodeId)
	return text(r, buffer, strings.Join(append(names, ""), "\x00"), err)
}

func (c *calls) SetXAttr(cancel <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	r := c.change(cancel, &in.InHeader, "setxattr", "")
	return r.end(c.tree.SetXattr(r, in.NodeId, name, string(value), int(in.Flags)))
}

func (c *calls) RemoveXAttr(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	r := c.change(cancel, in, "removexattr", "")
	return r.end(c.tree.RemoveXattr(r, in.NodeId, name))
}

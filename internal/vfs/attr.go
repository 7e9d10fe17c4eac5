package vfs

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/localattr"
	"github.com/durafs/durafs/remote"
)

const regularFile = syscall.S_IFREG

// temporaryNameValid spares the lookups between a temporary file's close and its rename.
const temporaryNameValid = 20 * time.Millisecond

// Attr is what stat shows of a node.
type Attr struct {
	Node, Ino uint64
	// Mode holds the type and the permissions.
	Mode, Links, UID, GID uint32
	Size                  int64
	Modified              time.Time
	// Valid is how long the kernel may keep all this, and NameValid how long it
	// may take the name to lead here.
	Valid, NameValid time.Duration
}

func given(value uint32) remote.Optional {
	return remote.Optional{Value: value, Set: true}
}

// GetAttr describes a node. open says that it is asked through a descriptor,
// which keeps its version whatever the repository holds.
func (fs *FS) GetAttr(ctx context.Context, id uint64, open bool) (Attr, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n := fs.nodes[id]; n != nil && open {
		return fs.attr(n), nil
	}
	n, err := fs.current(ctx, id)
	if err != nil {
		return Attr{}, err
	}
	return fs.attr(n), nil
}

// current returns, under mu, a node that is up to date or still open.
func (fs *FS) current(ctx context.Context, id uint64) (*node, error) {
	n, err := fs.node(id)
	if err != nil {
		return nil, err
	}
	if n == fs.root && fs.store.Traits().FolderStat && n.looked.Before(fs.horizon().Add(-time.Second)) {
		// The root must answer in an outage too, so it is renewed for the next call.
		n.looked = time.Now()
		fs.spawn(func() { fs.locked(func() { _ = fs.describeFolder(fs.ctx, n) }) })
	}
	if err := fs.refresh(ctx, n, fs.horizon()); err != nil {
		return nil, err
	}
	return fs.node(id)
}

// describeFolder asks, under mu, about a folder that no lookup describes.
func (fs *FS) describeFolder(ctx context.Context, n *node) (err error) {
	asked, path := time.Now(), n.path()
	var entry remote.Entry
	fs.unlocked(func() { entry, err = fs.store.Stat(ctx, path, remote.Folder) })
	if err == nil && entry.Kind == remote.Folder && !n.busy && n.changed.Before(asked) && n.path() == path {
		n.stored, n.looked = &entry, asked
	}
	if errors.Is(err, remote.ErrNotFound) {
		return nil
	}
	return err
}

// introduce is attr for a reply that gives the kernel a reference.
func (fs *FS) introduce(n *node) Attr {
	n.lookups++
	return fs.attr(n)
}

func (fs *FS) attr(n *node) Attr {
	attributes := n.attributes()
	kind := fileType(n.kind, attributes)
	attr := Attr{
		Node: n.id, Ino: n.ino, Links: 1, Size: n.size(),
		Mode:     kind | cmp.Or(attributes.Mode, fs.defaultMode(kind)).Value&0o7777,
		UID:      cmp.Or(attributes.UID, fs.options.UID).Value,
		GID:      cmp.Or(attributes.GID, fs.options.GID).Value,
		Modified: attributes.Modified,
	}
	if attr.Modified.IsZero() {
		attr.Modified = n.born
	}
	switch {
	case n.fate == unlinked:
		attr.Links = 0
	case n.fate == stale:
	case n.pending() || n.parent == nil:
		attr.Valid = fs.options.MetadataTTL
	default:
		attr.Valid = max(n.looked.Sub(fs.horizon()), 0)
	}
	// The kernel cannot safely be told that a name has gone, as it will have if
	// a new file cannot be stored.
	if n.stored != nil {
		attr.NameValid = attr.Valid
	} else if fs.temporary(n.name) {
		attr.NameValid = min(attr.Valid, temporaryNameValid)
	}
	return attr
}

func (fs *FS) defaultMode(fileType uint32) remote.Optional {
	switch fileType {
	case syscall.S_IFLNK:
		return given(0o777)
	case syscall.S_IFDIR:
		return given(0o777 &^ fs.options.Umask.Value)
	}
	return given(0o666 &^ fs.options.Umask.Value)
}

// unlessDefault leaves unrecorded a value that would be shown anyway.
func unlessDefault(value uint32, standard remote.Optional) remote.Optional {
	if value == standard.Value {
		return remote.Optional{}
	}
	return given(value)
}

func fileType(kind remote.Kind, attributes remote.Attributes) uint32 {
	switch {
	case kind == remote.Folder:
		return syscall.S_IFDIR
	case attributes.LinkTarget != "":
		return syscall.S_IFLNK
	}
	return regularFile
}

func (n *node) fileType() uint32 {
	return fileType(n.kind, n.attributes())
}

// attributes are those that programs see.
func (n *node) attributes() remote.Attributes {
	var attributes remote.Attributes
	switch {
	case n.draft != nil && n.draft.phase != delivered:
		return n.draft.attributes
	case n.stored != nil:
		attributes = n.stored.Attributes
	}
	if n.local != nil {
		return localattr.Merge(attributes, *n.local)
	}
	return attributes
}

func (n *node) size() int64 {
	if n.draft != nil {
		return n.draft.size
	}
	for _, h := range n.handles {
		if h.rendition != nil {
			return h.rendition.Size
		}
	}
	if n.stored == nil || n.kind == remote.Folder {
		return 0
	}
	return n.stored.Size
}

// savedAttributes returns what the state directory holds for entry, or nil.
func (fs *FS) savedAttributes(entry remote.Entry) *remote.Attributes {
	if entry.Kind == remote.File && fs.store.Traits().FileStat {
		return nil
	}
	if local := fs.locals.Get(entry); !local.Equal(remote.Attributes{}) {
		return &local
	}
	return nil
}

// saveAttributes keeps those of all that the repository has no place for, and
// returns them.
func (fs *FS) saveAttributes(entry remote.Entry, all remote.Attributes) *remote.Attributes {
	_, local := localattr.Split(fs.store.Traits(), entry.Kind, all)
	if err := fs.locals.Set(entry, local); err != nil {
		fs.log.Warn("cannot keep the mode and time", "path", entry.Path, "error", err)
	}
	if local.Equal(remote.Attributes{}) {
		return nil
	}
	return &local
}

func (fs *FS) storable(kind remote.Kind, all remote.Attributes) remote.Attributes {
	stored, _ := localattr.Split(fs.store.Traits(), kind, all)
	return stored
}

// ReadLink returns the target of a symlink.
func (fs *FS) ReadLink(ctx context.Context, id uint64) (string, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n, err := fs.current(ctx, id)
	if err != nil {
		return "", err
	}
	if target := n.attributes().LinkTarget; target != "" {
		return target, nil
	}
	return "", syscall.EINVAL
}

package vfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/remote"
	"golang.org/x/sys/unix"
)

const (
	userPrefix = "user."
	// factPrefix starts, after userPrefix, the names that only durafs gives.
	factPrefix = "durafs."
)

// GetXattr returns a property or a fact.
func (fs *FS) GetXattr(ctx context.Context, id uint64, name string) (string, error) {
	if name == control.StateDirXattr {
		return fs.options.StateDir, nil
	}
	key, user := strings.CutPrefix(name, userPrefix)
	if !user {
		return "", syscall.ENODATA
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	isFact := strings.HasPrefix(key, factPrefix)
	n, err := fs.described(ctx, id, isFact)
	if err != nil {
		return "", err
	}
	if isFact {
		return fs.fact(ctx, n, key)
	}
	if value, found := n.attributes().Xattrs[key]; found {
		return value, nil
	}
	var value string
	if n.stored != nil {
		value = n.stored.Facts[key]
		if key == remote.MediaTypeXattr {
			value = n.stored.MediaType
		}
	}
	return present(value)
}

func present(value string) (string, error) {
	if value == "" {
		return "", syscall.ENODATA
	}
	return value, nil
}

// described is current, but also asks about a folder that no lookup describes,
// if it can have what the caller is after.
func (fs *FS) described(ctx context.Context, id uint64, facts bool) (*node, error) {
	n, err := fs.current(ctx, id)
	if err != nil || n.folder == nil || n.fate != attached || n.pending() || !facts && !fs.store.Traits().FolderXattrs {
		return n, err
	}
	if !n.stored.Described || n.parent == nil && n.looked.Before(fs.horizon()) {
		if fs.offline() && fs.pins.Knows(n.path()) {
			return n, nil
		}
		err = fs.describeFolder(ctx, n)
	}
	return n, err
}

// fact runs under mu.
func (fs *FS) fact(ctx context.Context, n *node, key string) (value string, err error) {
	name := strings.TrimPrefix(key, factPrefix)
	if d := n.draft; d != nil && d.phase != delivered {
		if name == "state" && d.phase == writing {
			return "writing", nil
		} else if job := n.lastJob(); name == "state" && job != nil {
			fs.unlocked(func() { value = fs.outbox.State(job) })
			return value, nil
		}
		return present(d.digests.Get(remote.Algorithm(name)))
	}
	if n.stored == nil {
		return "", syscall.ENODATA
	}
	entry := *n.stored
	fs.unlocked(func() { value, err = fs.storedFact(ctx, entry, key) })
	return value, err
}

func (fs *FS) storedFact(ctx context.Context, entry remote.Entry, key string) (string, error) {
	if finder, can := fs.store.(remote.FactFinder); can {
		if value, err := finder.Fact(ctx, entry, key); !errors.Is(err, remote.ErrNotFound) {
			return value, err
		}
	}
	switch name := strings.TrimPrefix(key, factPrefix); {
	case name == "state":
		return cmp.Or(entry.State, "stored"), nil
	case name == "fixity" && fs.fixity != nil:
		value, _ := fs.fixity(entry)
		return present(value)
	default:
		return present(cmp.Or(entry.Facts[key], entry.Digests.Get(remote.Algorithm(name))))
	}
}

// ListXattr names what a copy of the node should carry.
func (fs *FS) ListXattr(ctx context.Context, id uint64) ([]string, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n, err := fs.described(ctx, id, false)
	if err != nil {
		return nil, err
	}
	var names []string
	for key := range n.attributes().Xattrs {
		if key != "" && !strings.HasPrefix(key, factPrefix) && !strings.Contains(key, "\x00") {
			names = append(names, userPrefix+key)
		}
	}
	slices.Sort(names)
	return names, nil
}

// SetXattr takes the flags of setxattr(2).
func (fs *FS) SetXattr(ctx context.Context, id uint64, name, value string, flags int) error {
	return fs.editXattrs(ctx, id, name, func(xattrs map[string]string, key string) error {
		_, exists := xattrs[key]
		switch {
		case exists && flags&unix.XATTR_CREATE != 0:
			return syscall.EEXIST
		case !exists && flags&unix.XATTR_REPLACE != 0 && key != remote.MediaTypeXattr:
			return syscall.ENODATA
		}
		xattrs[key] = value
		return nil
	})
}

// RemoveXattr deletes a property.
func (fs *FS) RemoveXattr(ctx context.Context, id uint64, name string) error {
	if !strings.HasPrefix(name, userPrefix) {
		return syscall.ENODATA
	}
	return fs.editXattrs(ctx, id, name, func(xattrs map[string]string, key string) error {
		if _, exists := xattrs[key]; !exists {
			return syscall.ENODATA
		}
		delete(xattrs, key)
		return nil
	})
}

func (fs *FS) editXattrs(ctx context.Context, id uint64, name string, edit func(xattrs map[string]string, key string) error) (err error) {
	key, user := strings.CutPrefix(name, userPrefix)
	switch {
	case !user:
		return syscall.ENOTSUP
	case key == "":
		return syscall.EINVAL
	case strings.HasPrefix(key, factPrefix):
		return fmt.Errorf("%w: %q is a fact that cannot be set", remote.ErrRefused, name)
	}
	var n *node
	if fs.locked(func() { n, err = fs.described(ctx, id, false) }); err != nil {
		return err
	}
	return fs.holding(ctx, n, func() error {
		return fs.amend(ctx, n, func(attributes *remote.Attributes) error {
			xattrs := map[string]string{}
			maps.Copy(xattrs, attributes.Xattrs)
			attributes.Xattrs = xattrs
			return edit(xattrs, key)
		})
	})
}

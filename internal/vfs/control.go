package vfs

import (
	"context"
	"fmt"
	"os"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

var _ control.Mount = (*FS)(nil)

// Store is the repository, with no cache in between.
func (fs *FS) Store() remote.Store {
	return fs.store
}

// Status makes no request.
func (fs *FS) Status() control.Status {
	traits, link := fs.store.Traits(), fs.store.Link()
	status := control.Status{
		MountPoint: fs.options.MountPoint, URL: traits.Location, Type: traits.Type, PID: os.Getpid(),
		StateDir: fs.options.StateDir, Mode: "write-through", AppendOnly: fs.options.AppendOnly,
		Connection: control.Connection{
			Online: link.Fault == nil, Requests: link.Requests, Retries: link.Retries,
			BytesReceived: link.BytesReceived, BytesSent: link.BytesSent,
		},
		Cache: control.Cache{Dir: fs.options.CacheDir},
		Pins:  append([]string{}, fs.pins.Roots()...),
	}
	if fs.options.ReadOnly {
		status.Mode = "read-only"
	} else if fs.options.WriteBack {
		status.Mode = "write-back"
	}
	if link.Fault != nil {
		status.Connection.Fault = link.Fault.Error()
	}
	status.Cache.Used, status.Cache.Pinned, status.Cache.Limit = fs.cache.Usage()
	status.Pending, status.Uploading, status.Kept = fs.transfers(func(remote.Transit) bool { return true })
	return status
}

// transfers adds to those of the outbox the wanted ones of a Settler.
func (fs *FS) transfers(wanted func(remote.Transit) bool) (pending, uploading, kept []control.Transfer) {
	pending, uploading, kept = fs.outbox.Transfers()
	settler, settles := fs.store.(remote.Settler)
	if !settles {
		return pending, uploading, kept
	}
	for _, transit := range settler.Unsettled() {
		line := control.Transfer{Operation: "put", Path: transit.Path, Size: transit.Size, State: transit.State, Reason: transit.Detail}
		if !transit.Unsafe {
			line.Operation = "get"
		}
		switch {
		case !wanted(transit):
		case transit.State == "failed":
			kept = append(kept, line)
		case transit.State == "staged":
			pending = append(pending, line)
		default:
			uploading = append(uploading, line)
		}
	}
	return pending, uploading, kept
}

// Pin fetches and verifies a tree, and keeps it from eviction.
func (fs *FS) Pin(ctx context.Context, path string, progress func(control.Progress)) error {
	if !treepath.Valid(path) {
		return fmt.Errorf("%q is no path in the mount", path)
	}
	if err := fs.flush(ctx, path); err != nil {
		return err
	}
	if err := fs.pins.Pin(ctx, path, progress); err != nil {
		return err
	}
	fs.Forget(path) // An older version that is still shown would not be there offline.
	return nil
}

// Unpin lets a tree be evicted again.
func (fs *FS) Unpin(_ context.Context, path string) error {
	return fs.pins.Unpin(path)
}

// resolve returns, under mu, the node at path if there is one.
func (fs *FS) resolve(path string) *node {
	n := fs.root
	for _, name := range treepath.Names(path) {
		if n == nil || n.folder == nil {
			return nil
		}
		n = n.children[name]
	}
	return n
}

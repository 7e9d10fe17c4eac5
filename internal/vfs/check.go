package vfs

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/durafs/durafs/remote"
)

var errAppendOnly = fmt.Errorf("%w: the mount is append-only", remote.ErrRefused)

// plan describes, under mu, n as it is now.
func (n *node) plan() remote.Plan {
	plan := remote.Plan{Path: n.path(), Kind: n.kind, Size: n.size(), Attributes: n.attributes()}
	if !n.moved {
		plan.Base = n.stored
	}
	return plan
}

// check refuses what the repository could never hold. With write-back, what
// cannot be found out in an outage is left for the upload to find.
func (fs *FS) check(ctx context.Context, plan remote.Plan) error {
	if fs.options.ReadOnly {
		return syscall.EROFS
	}
	plan.Attributes = fs.storable(plan.Kind, plan.Attributes)
	if !fs.options.WriteBack {
		return fs.store.Check(ctx, plan)
	}
	brief := ctx
	if fs.offline() {
		var cancel context.CancelFunc
		brief, cancel = context.WithTimeout(ctx, outagePoll)
		defer cancel()
	}
	err := fs.store.Check(brief, plan)
	if errors.Is(err, remote.ErrUnavailable) || errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return nil
	}
	return err
}

// mayDestroy refuses, under mu, to replace or delete what an append-only mount
// has stored or promised to store.
func (fs *FS) mayDestroy(n *node) error {
	switch {
	case fs.options.ReadOnly:
		return syscall.EROFS
	case fs.options.AppendOnly && (n.stored != nil || len(n.queue) > 0):
		return errAppendOnly
	}
	return nil
}

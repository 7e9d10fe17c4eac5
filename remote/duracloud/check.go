package duracloud

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/names"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

const (
	// checkPatience bounds a question that Check puts to the server. Without an
	// answer the change is allowed, and the server judges it when it comes.
	checkPatience = 10 * time.Second
	// rightsLifetime is how long leave to write is taken on trust.
	rightsLifetime = time.Minute
	// anyMD5 stands for content that is not written yet.
	anyMD5 = "00000000000000000000000000000000"
)

func (s *store) Check(ctx context.Context, plan remote.Plan) error {
	at, err := s.admit(ctx, plan)
	if err == nil && plan.Kind != remote.Folder {
		err = s.checkAttributes(at, plan)
	}
	if err != nil {
		return err
	}
	if s.Link().Fault != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, checkPatience)
	defer cancel()
	if err := s.checkRights(ctx, at, plan.Kind); err != nil {
		return err
	}
	if plan.Base == nil && rest.Doubtful(at.ID) {
		if _, err := s.api.Peek(ctx, at.Ref); errors.Is(err, rest.ErrUnservable) {
			return fmt.Errorf("%w: this server allows no %%2F or %%5C in a name, as in %q", remote.ErrInvalid, at.ID)
		}
	}
	return nil
}

// admit resolves the path of a change, and refuses a name or a size that
// DuraCloud could never hold.
func (s *store) admit(ctx context.Context, plan remote.Plan) (place, error) {
	if s.config.ReadOnly {
		return place{}, fmt.Errorf("%w: %q", remote.ErrReadOnly, plan.Path)
	}
	if name := lastSegment(plan.Path); len(name) > names.Max {
		return place{}, fmt.Errorf("%w: a name has at most %d bytes", remote.ErrNameTooLong, names.Max)
	} else if plan.Base == nil && strings.Contains(name, "?") {
		return place{}, rest.CheckID(name)
	}
	at, err := s.resolve(ctx, plan.Path)
	switch {
	case errors.Is(err, remote.ErrNotFound) && plan.Base == nil:
		return at, fmt.Errorf("%w: %q is no path that DuraCloud can hold", remote.ErrInvalid, plan.Path)
	case err != nil:
		return at, err
	case plan.Kind == remote.Folder:
		return at, s.admitFolder(at, plan)
	case at.level != inSpace || at.fixed:
		return at, fmt.Errorf("%w: a file must lie in a space, and %q does not", remote.ErrRefused, plan.Path)
	case lastSegment(at.ID) == markerName, plan.Base == nil && !s.options.RawChunks && chunks.Reserved(at.ID):
		return at, fmt.Errorf("%w: %q would pass for a chunk, a manifest or a folder's marker", remote.ErrInvalid, at.ID)
	}
	return at, cmp.Or(rest.CheckID(at.ID), s.admitSize(at, plan.Size))
}

func (s *store) admitFolder(at place, plan remote.Plan) error {
	switch {
	case len(plan.Attributes.Xattrs) > 0:
		return fmt.Errorf("%w: a DuraCloud folder has no properties", errors.ErrUnsupported)
	case plan.Base != nil:
		return nil
	case at.fixed:
		return fmt.Errorf("%w: stores are set up by the DuraCloud administrator", remote.ErrRefused)
	case at.level == wholeSpace:
		return rest.CheckSpaceName(at.Space)
	}
	return cmp.Or(rest.CheckID(at.ID), rest.CheckID(markerOf(at.Ref).ID))
}

func (s *store) admitSize(at place, size int64) error {
	switch {
	case !s.needsChunks(at.ID, size) && size > rest.MaxItemSize:
		return fmt.Errorf("%w: an item that is not chunked has at most 5 GiB", remote.ErrTooLarge)
	case !s.needsChunks(at.ID, size):
		return nil
	case (size-1)/s.options.ChunkSize >= chunks.MaxCount:
		return fmt.Errorf("%w: it would take over %d chunks: raise --chunk-size", remote.ErrTooLarge, chunks.MaxCount)
	}
	return checkChunkIDs(at.ID)
}

func checkChunkIDs(id string) error { return rest.CheckID(chunks.ID(id, 0, chunks.SpareIDs)) }

func (s *store) needsChunks(id string, size int64) bool {
	return size > s.options.ChunkSize && s.mayBeChunked(id)
}

func (s *store) checkAttributes(at place, plan remote.Plan) error {
	// The time is set by the next write, and must still fit then.
	attributes := plan.Attributes
	if attributes.Modified.IsZero() {
		attributes.Modified = time.Now()
	}
	meta, err := s.newMeta(at.ID, anyMD5, attributes, plan.Base)
	if err != nil {
		return err
	}
	if plan.Base != nil && len(plan.Attributes.Xattrs) < len(plan.Base.Attributes.Xattrs) {
		// An item that another client filled past the limit can be brought under it.
		return nil
	}
	if err = meta.Check(); err != nil && attributes.LinkTarget != "" && len(attributes.Xattrs) == 0 {
		return fmt.Errorf("%w: the symlink's target does not fit in DuraCloud's 2 KB of properties", remote.ErrNameTooLong)
	}
	return err
}

func (s *store) isAdmin(ctx context.Context) (bool, error) {
	if known := s.admin.Load(); known != nil {
		return *known, nil
	}
	admin, err := s.api.IsAdmin(ctx, s.root.Store)
	if err == nil {
		s.admin.Store(&admin)
	}
	return admin, err
}

// checkRights refuses only what the server has shown that it would.
func (s *store) checkRights(ctx context.Context, at place, kind remote.Kind) error {
	admin, err := s.isAdmin(ctx)
	switch {
	case err != nil || at.fixed:
		return nil
	case s.api.Locked(at.Ref) && s.refusesWrites(ctx, at.Ref):
		return fmt.Errorf("%w: a snapshot locks the space %q", remote.ErrDenied, at.Space)
	case admin:
		return nil
	case at.level == wholeSpace:
		return fmt.Errorf("%w: only an administrator may create or change a space", remote.ErrDenied)
	case !s.mayWrite(ctx, at.With("")):
		return fmt.Errorf("%w: this user may not write to the space %q", remote.ErrDenied, at.Space)
	case strings.HasSuffix(at.ID, at.Space) && kind != remote.Folder:
		return fmt.Errorf("%w: DuraCloud lets only an administrator write an ID that ends in its space's name, as %q does",
			remote.ErrDenied, at.ID)
	}
	return nil
}

func (s *store) mayWrite(ctx context.Context, space rest.Ref) bool {
	if since, ok := s.writable.Get(space); ok && time.Since(since) < rightsLifetime {
		return true
	}
	acl, _ := s.api.ACL(ctx, space)
	if acl[strings.ToLower(s.config.User)] != "WRITE" && s.refusesWrites(ctx, space) {
		return false
	}
	s.writable.Add(space, time.Now())
	return true
}

func (s *store) refusesWrites(ctx context.Context, space rest.Ref) bool {
	allowed, err := s.api.MayWrite(ctx, space)
	return err == nil && !allowed
}

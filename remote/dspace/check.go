package dspace

import (
	"context"
	"errors"
	"fmt"
	"path"
	"time"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// writableFor is how long Check believes that a bundle accepts new files. Put
// always asks.
const writableFor = time.Minute

var errReadOnly = fmt.Errorf("%w: the mount has no login, or is read-only", remote.ErrReadOnly)

func (s *store) Check(ctx context.Context, plan remote.Plan) error {
	err := s.check(ctx, plan)
	if errors.Is(err, remote.ErrUnavailable) {
		return nil // the change is checked again when it is sent
	}
	return err
}

func (s *store) check(ctx context.Context, plan remote.Plan) error {
	if s.readOnly {
		return errReadOnly
	}
	var before remote.Attributes
	folder, name := treepath.Split(plan.Path)
	if plan.Base != nil {
		before = plan.Base.Attributes
	} else if err := checkName(name, plan.Kind); err != nil {
		return err
	}
	if plan.Kind != remote.Folder && (plan.Base == nil || plan.Size != plan.Base.Size) {
		if err := s.checkSize(plan.Size); err != nil {
			return err
		}
	}
	if err := s.checkAttributes(ctx, plan.Path, plan.Kind, before, plan.Attributes); err != nil {
		return err
	}
	// With a Base the plan may change only attributes, which widens nothing.
	if plan.Base != nil || s.client.Link().Fault != nil {
		return nil
	}
	_, err := within(ctx, s, folder, func(parent *node) (any, error) {
		if plan.Kind == remote.Folder {
			return childKind(parent)
		}
		return nil, s.checkWritable(ctx, parent)
	})
	return err
}

// checkSize knows the server's limit only from the uploads that it refused.
func (s *store) checkSize(size int64) error {
	if refused := s.refusedSize.Load(); refused > 0 && size >= refused {
		return fmt.Errorf("%w: the server has refused an upload of %d bytes", remote.ErrTooLarge, refused)
	}
	return nil
}

func (s *store) checkAttributes(ctx context.Context, entryPath string, of remote.Kind, before, after remote.Attributes) error {
	if after.LinkTarget != "" {
		return refusal("DSpace has no symbolic links")
	}
	for name, xattr := range after.Xattrs {
		old, had := before.Xattrs[name]
		var err error
		switch {
		case had && old == xattr:
		case name == remote.MediaTypeXattr && (of == remote.Folder || xattr == ""):
			err = fmt.Errorf("%w: a media type belongs to a file, and is not empty", remote.ErrInvalid)
		case name == remote.MediaTypeXattr:
			_, err = s.formatFor(ctx, path.Base(entryPath), xattr)
		default:
			var kept []string
			if had {
				kept = splitValues(old)
			}
			if err = checkValues(name, xattr, kept); err == nil {
				err = s.checkField(ctx, name)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func checkBundle(parent *node) error {
	if parent.Kind != bundle {
		return refusal("DSpace keeps files only in a bundle: Community/Collection/Item/BUNDLE/file")
	}
	return nil
}

// checkWritable refuses a bundle in which the user can make no file safely.
func (s *store) checkWritable(ctx context.Context, at *node) error {
	if err := checkBundle(at); err != nil {
		return err
	}
	if locked(s.memory, func() bool {
		checked, _ := s.memory.writable.Get(at.UUID)
		return time.Since(checked) < writableFor
	}) {
		return nil
	}
	in, err := s.refetch(ctx, at, bundleOwners)
	if err != nil {
		return err
	}
	if _, err := s.planAccess(ctx, in, nil, nil); err != nil {
		return err
	}
	locked(s.memory, func() bool { return s.memory.writable.Add(at.UUID, time.Now()) })
	return nil
}

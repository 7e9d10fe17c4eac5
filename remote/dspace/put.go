package dspace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// putAttempts bounds the uploads of a file that arrives damaged or gets lost.
const putAttempts = 4

// Put uploads under a hidden name, verifies, sets policies, format and
// metadata, gives the file its name, and only then deletes the old one. After
// an interruption at any step, the same call takes up the work from there.
func (s *store) Put(ctx context.Context, to remote.Target, content remote.Content) (remote.Entry, error) {
	if err := s.checkPut(ctx, to, content); err != nil {
		return remote.Entry{}, err
	}
	target, err := s.findSlot(ctx, to)
	if err != nil {
		return remote.Entry{}, err
	}
	done, err := s.takeTurns(ctx, target.at.object)
	if err != nil {
		return remote.Entry{}, err
	}
	defer done()
	for attempt := 1; ; attempt++ {
		stored, err := s.put(ctx, target, to, content)
		if err == nil {
			return s.entry(to.Path, stored), nil
		}
		if attempt == putAttempts || !errors.Is(err, errLost) && !errors.Is(err, remote.ErrDamaged) {
			return remote.Entry{}, err
		}
	}
}

func baseAttributes(to remote.Target) remote.Attributes {
	if to.Base == nil {
		return remote.Attributes{}
	}
	return to.Base.Attributes
}

func (s *store) checkPut(ctx context.Context, to remote.Target, content remote.Content) error {
	_, name := treepath.Split(to.Path)
	title, titled := to.Attributes.Xattrs[titleField]
	switch {
	case s.readOnly:
		return errReadOnly
	case content.Digests.Get(remote.MD5) == "":
		return errors.New("the content has no MD5")
	case titled && splitValues(title)[0] != name:
		return fmt.Errorf("%w: the dc.title of a file is its name, %q", remote.ErrInvalid, name)
	}
	return cmp.Or(s.checkSize(content.Size), s.checkAttributes(ctx, to.Path, remote.File, baseAttributes(to), to.Attributes))
}

func (s *store) put(ctx context.Context, target *slot, to remote.Target, content remote.Content) (*object, error) {
	if err := s.look(ctx, target); err != nil {
		return nil, err
	}
	if named := target.newcomers(); len(named) == 1 && named[0].Title == target.name && named[0].holds(content) {
		return s.resume(ctx, target, to, named[0])
	}
	if err := target.checkUnchanged(); err != nil {
		return nil, err
	}
	plan, err := s.planAccess(ctx, target.files.folder, nil, target.old())
	if err != nil {
		return nil, err
	}
	var file, stored *object
	err = s.shielded(ctx, plan, func() (err error) {
		file, err = s.upload(ctx, target, content, &plan.unanswered)
		return err
	})
	if err == nil {
		stored, err = s.install(ctx, target, to, plan, file)
	}
	if err != nil && file != nil {
		s.withdraw(ctx, target, file, err)
	}
	return stored, err
}

// resume finishes a Put whose content already has its name.
func (s *store) resume(ctx context.Context, target *slot, to remote.Target, file *object) (*object, error) {
	if err := s.dress(ctx, target, to, file, file); err != nil {
		return nil, err
	}
	return s.takeOver(ctx, target, file)
}

// install turns an upload into the file of the slot.
func (s *store) install(ctx context.Context, target *slot, to remote.Target, plan *access, file *object) (*object, error) {
	model := &object{}
	if target.base != "" {
		// The upload took time, in which the old file may have been edited.
		if err := s.look(ctx, target); err != nil {
			return nil, err
		}
		err := target.checkUnchanged()
		if model = target.old(); err == nil {
			plan.wanted, err = s.carriedPolicies(ctx, nil, model, nil)
		}
		if err == nil {
			err = s.lineUp(ctx, target, file)
		}
		if err != nil {
			return nil, err
		}
		file = cmp.Or(target.files.byUUID(file.UUID), file)
	}
	if err := s.grant(ctx, plan, file); err != nil {
		return nil, err
	}
	if err := s.dress(ctx, target, to, file, model); err != nil {
		return nil, err
	}
	stored, err := s.takeOver(ctx, target, file)
	if err == nil {
		s.sweep(ctx, target)
	}
	return stored, err
}

// dress gives file its name, and the format and metadata of model with the
// changes that the caller made.
func (s *store) dress(ctx context.Context, target *slot, to remote.Target, file, model *object) (err error) {
	before, after := baseAttributes(to).Xattrs, to.Attributes.Xattrs
	wantedFormat := model.Embedded.Format
	if mediaType := after[remote.MediaTypeXattr]; mediaType != before[remote.MediaTypeXattr] {
		if wantedFormat, err = s.formatFor(ctx, target.name, mediaType); err != nil {
			return err
		}
	}
	_, err = s.describe(ctx, file, wantedFormat, model.Metadata.edited(before, after).titled(target.name))
	if errors.Is(err, remote.ErrNotFound) {
		return errLost
	}
	return err
}

// withdraw deletes the upload of a Put that failed, unless that may by now be
// the only version: the server can still be deleting the old one after an
// interruption. A repeat of the Put then finds it.
func (s *store) withdraw(ctx context.Context, target *slot, file *object, cause error) {
	if interrupted(ctx, cause) {
		return
	}
	ctx, cancel := tidying(ctx)
	defer cancel()
	err := s.look(ctx, target)
	if err == nil && target.base != "" && len(target.files.claiming(target.name)) == 1 && target.files.claiming(target.name)[0].UUID == file.UUID {
		return
	}
	if err == nil {
		if old, primary := target.old(), target.files.folder.Embedded.Primary; old != nil && primary != nil && primary.UUID == file.UUID {
			err = s.link(ctx, target.at.path()+"/primaryBitstream", old.path(), nil)
		}
	}
	if err == nil {
		err = s.delete(ctx, file.path())
	}
	s.warnIfLeft(file, err)
}

// uploadName keeps the extension, from which the server guesses the format.
func (t *slot) uploadName() string { return strings.TrimSpace(uploadPrefix + t.name) }

func (t *slot) uploads() []*object {
	return slices.DeleteFunc(slices.Clone(t.files.all), func(file *object) bool { return file.Title != t.uploadName() })
}

// sweep deletes what earlier attempts left for this name.
func (s *store) sweep(ctx context.Context, target *slot) {
	for _, file := range target.uploads() {
		s.warnIfLeft(file, s.delete(ctx, file.path()))
	}
}

func (s *store) warnIfLeft(upload *object, err error) {
	if err != nil {
		s.client.Logger().Warn("an unfinished upload stays in its bundle", "uuid", upload.UUID, "error", err)
	}
}

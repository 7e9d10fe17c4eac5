package fedora

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/internal/httpx"
)

func (s *store) Move(ctx context.Context, entry remote.Entry, to remote.Target) (remote.Entry, error) {
	from, end, err := s.begin(ctx, entry.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	defer end()
	target, err := s.locateWritable(ctx, to.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	defer s.forgetGhosts(target)
	if strings.HasPrefix(target.url+"/", from.url+"/") {
		return remote.Entry{}, fmt.Errorf("%w: %s cannot move into itself", remote.ErrInvalid, from.url)
	}
	if err := s.checkNew(target, entry.Kind); err != nil && to.Base == nil {
		return remote.Entry{}, err
	}
	err = persist(func() error { return s.move(ctx, from, target, entry, to.Base) })
	if errors.Is(err, errors.ErrUnsupported) {
		err = cmp.Or(s.checkPortable(ctx, from), err)
	}
	if err != nil {
		return remote.Entry{}, err
	}
	s.bury(ctx, from)
	return s.retype(ctx, from, target)
}

// move is one attempt.
func (s *store) move(ctx context.Context, from, target place, entry remote.Entry, base *remote.Entry) error {
	source, err := s.look(ctx, from)
	if err != nil {
		return err
	}
	there, err := s.look(ctx, target)
	switch {
	case err != nil:
		return err
	case !source.exists() && s.ghosts.Contains(from.url), source.description.Is(pairtreeType):
		return fmt.Errorf("%w: %s is no container", errors.ErrUnsupported, from.url)
	case !source.exists() && there.is(entry):
		return nil
	case !source.is(entry):
		return fmt.Errorf("%w: %s", remote.ErrChanged, from.url)
	case base != nil, there.kind == remote.File && there.is(entry):
		return fmt.Errorf("%w: the history of %s goes on only if it is written to", errors.ErrUnsupported, target.url)
	case there.exists():
		return fmt.Errorf("%w: %s is taken", remote.ErrChanged, target.url)
	case s.dialect == fedora6:
		return s.relocate(ctx, from, target, source)
	}
	return s.transfer(ctx, "MOVE", from, target, source.head, there.head)
}

func (s *store) Copy(ctx context.Context, file remote.Entry, to remote.Target) (remote.Entry, error) {
	target, end, err := s.begin(ctx, to.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	defer end()
	retyped := s.dialect == beta && cmp.Or(to.Attributes.Xattrs[remote.MediaTypeXattr], file.MediaType) != file.MediaType
	if s.dialect == fedora6 || to.Base != nil || isHistory(file.Path) || len(file.Digests) == 0 || retyped {
		return remote.Entry{}, fmt.Errorf("%w: the server cannot make this copy", errors.ErrUnsupported)
	}
	if err := cmp.Or(s.checkNew(target, remote.File), props.Check(file.Attributes, to.Attributes)); err != nil {
		return remote.Entry{}, err
	}
	from, err := s.locate(ctx, file.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	var copied sight
	err = persist(func() (err error) {
		if copied, err = s.look(ctx, target); err != nil || copied.exists() {
			return err
		}
		return cmp.Or(s.copyOnce(ctx, from, target, file, copied.head), errStale)
	})
	if err != nil {
		return remote.Entry{}, err
	}
	if !copied.entry.Digests.Match(file.Digests) {
		return remote.Entry{}, fmt.Errorf("%w: %s does not hold the content of %s", remote.ErrChanged, target.url, from.url)
	}
	return s.setAttributes(ctx, target, copied, to.Attributes, renamedType(from, target, copied, to.Attributes))
}

func (s *store) copyOnce(ctx context.Context, from, target place, file remote.Entry, there head) error {
	source, err := s.look(ctx, from)
	if err != nil {
		return err
	}
	if !source.is(file) {
		return fmt.Errorf("%w: %s", remote.ErrChanged, from.url)
	}
	// COPY would hand the source's history to the new file.
	if mementos, err := s.mementos(ctx, from); err != nil {
		return err
	} else if len(mementos) > 0 {
		return fmt.Errorf("%w: %s has old versions", errors.ErrUnsupported, from.url)
	}
	return s.transfer(ctx, "COPY", from, target, source.head, there)
}

// transfer sends a MOVE or a COPY, neither of which overwrites.
func (s *store) transfer(ctx context.Context, method string, from, target place, source, there head) error {
	if s.dialect == fedora5 && strings.Contains(strings.Join(slices.Concat(s.rootPath, from.segments, target.segments), "/"), ":") {
		return fmt.Errorf("%w: Fedora 5 takes a colon for a namespace in a %s", errors.ErrUnsupported, method)
	}
	if there.isTombstone() {
		if err := s.purge(ctx, target); err != nil {
			return err
		}
	}
	patience := treePatience
	if source.kind == remote.File {
		patience = hashingTime(source.Length)
	}
	header := sessionOf(source.Reply)
	maps.Copy(header, source.ifUnchanged())
	header.Set("Destination", target.url)
	reply, err := s.change(ctx, httpx.Request{
		Method: method, URL: from.url, Header: header, Patience: patience,
		// Fedora gives 502 for a destination that a proxy has renamed.
		Final: func(reply *httpx.Reply) bool {
			return reply.Status == http.StatusBadGateway && strings.Contains(string(reply.Body), "Destination")
		},
		// The session is spent, and the next look shows what happened.
		Recover: func(context.Context) (bool, error) { return false, errStale },
	})
	if err == nil && slices.Contains(unsupportedStatuses, reply.Status) {
		return reply.As(errors.ErrUnsupported)
	}
	return conditional(reply, err)
}

var unsupportedStatuses = []int{
	http.StatusUnauthorized, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented, http.StatusBadGateway,
}

// retype makes a moved file's type and download name follow its new name, where
// they followed the old one.
func (s *store) retype(ctx context.Context, from, target place) (remote.Entry, error) {
	moved, err := s.look(ctx, target)
	if err == nil && !moved.exists() {
		err = fmt.Errorf("%w: %s has just been deleted", remote.ErrChanged, target.url)
	}
	if err != nil || moved.kind != remote.File || s.dialect == beta || len(moved.entry.Digests) == 0 {
		return moved.entry, err
	}
	change := props.Change{}
	change.SetText(moved.description.Set, props.MediaType, renamedType(from, target, moved, moved.entry.Attributes))
	if name := renamedFilename(from, target, moved.description); s.takesFilename(name) {
		change.SetText(moved.description.Set, props.Filename, name)
	}
	if len(change) == 0 {
		return moved.entry, nil
	}
	entry, err := s.amend(ctx, target, remote.File, moved.description, change)
	if err != nil && !isOutage(ctx, err) {
		s.client.Logger().Warn("renamed, but with the old type and download name", "url", target.url, "error", err)
		return moved.entry, nil
	}
	return entry, err
}

func renamedType(from, target place, file sight, wanted remote.Attributes) string {
	if file.description.MediaType() == httpx.GuessMediaType(from.path) {
		file = sight{}
	}
	return mediaTypeFor(target, file, wanted)
}

func renamedFilename(from, target place, d description) string {
	name := d.Text(props.Filename)
	if name == path.Base(from.path) {
		return path.Base(target.path)
	}
	return name
}

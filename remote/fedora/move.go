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
		err = cmp.Or(s.checkPortable(ctx, from, from), err)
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
	// An editor that keeps a backup so is about to create the name anew.
	if target.url == from.url+"~" && source.kind == remote.File {
		if _, own, err := s.accessRules(ctx, from); err != nil || own {
			return cmp.Or(err, fmt.Errorf("%w: the access rules of %s would go to its backup", remote.ErrRefused, from.url))
		}
	}
	return s.transfer(ctx, "MOVE", from, target, source.head, there.head)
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

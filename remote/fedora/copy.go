package fedora

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/internal/httpx"
)

var errNoCopy = fmt.Errorf("%w: the server cannot make this copy", errors.ErrUnsupported)

func (s *store) Copy(ctx context.Context, file remote.Entry, to remote.Target) (remote.Entry, error) {
	target, end, err := s.begin(ctx, to.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	defer end()
	if to.Base != nil || isHistory(file.Path) || len(file.Digests) == 0 {
		return remote.Entry{}, errNoCopy
	}
	if err := cmp.Or(s.checkNew(target, remote.File), props.Check(file.Attributes, to.Attributes)); err != nil {
		return remote.Entry{}, err
	}
	from, err := s.locate(ctx, file.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	copied, err := s.copyOnServer(ctx, from, target, file, to.Attributes)
	if errors.Is(err, errors.ErrUnsupported) {
		return s.copyWithLabels(ctx, from, target, file, to)
	}
	return copied, err
}

// copyWithLabels passes a file through the Store if another client gave it a
// type or a download name, which the mount's own copy would not carry.
func (s *store) copyWithLabels(ctx context.Context, from, target place, file remote.Entry, to remote.Target) (remote.Entry, error) {
	source, err := s.look(ctx, from)
	if err != nil {
		return remote.Entry{}, err
	}
	kept := labels{renamedType(from, target, source, to.Attributes), renamedFilename(from, target, source.description)}
	usualType := cmp.Or(to.Attributes.Xattrs[remote.MediaTypeXattr], httpx.GuessMediaType(target.path))
	if kept.mediaType == usualType && (kept.filename == "" || kept.filename == path.Base(target.path)) {
		return remote.Entry{}, errNoCopy
	}
	if !source.is(file) {
		return remote.Entry{}, fmt.Errorf("%w: %s", remote.ErrChanged, from.url)
	}
	content := s.relayOf(ctx, from, source.entry)
	defer content.Close()
	return s.put(ctx, target, to, remote.Content{ReaderAt: content, Size: source.entry.Size, Digests: source.entry.Digests}, kept)
}

func (s *store) copyOnServer(ctx context.Context, from, target place, file remote.Entry, wanted remote.Attributes) (remote.Entry, error) {
	if s.dialect == fedora6 || s.dialect == beta && cmp.Or(wanted.Xattrs[remote.MediaTypeXattr], file.MediaType) != file.MediaType {
		return remote.Entry{}, errNoCopy
	}
	var copied sight
	err := persist(func() (err error) {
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
	return s.setAttributes(ctx, target, copied, wanted, renamedType(from, target, copied, wanted))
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
	if count, err := s.countVersions(ctx, from, remote.File); err != nil {
		return err
	} else if count > 0 {
		return fmt.Errorf("%w: %s has old versions", errors.ErrUnsupported, from.url)
	}
	return s.transfer(ctx, "COPY", from, target, source.head, there)
}

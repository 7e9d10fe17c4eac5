package fedora

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf16"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
)

const (
	// Fedora 6 keeps a path in an index column, counted in UTF-16, and a
	// binary's name in a file name with a suffix.
	longestFolderPath = 491
	longestFilePath   = 478
	longestFileName   = 243
	// longestURL keeps the links of a reply within Tomcat's 8 KiB of headers.
	longestURL = 900
)

func (s *store) Check(ctx context.Context, plan remote.Plan) error {
	if err := s.checkWritable(plan.Path); err != nil {
		return err
	}
	if err := props.Check(attributesOf(plan.Base), plan.Attributes); err != nil {
		return err
	}
	if !s.connected.Load() {
		return nil
	}
	p, err := s.locate(ctx, plan.Path)
	switch {
	case err != nil:
		return err
	case plan.Base != nil && plan.Kind == remote.Folder && plan.Base.Stored.IsZero() && s.ghosts.Contains(p.url):
		return errGhost(p)
	case plan.Base != nil || p.isRoot():
		return nil
	}
	if err := s.checkLength(p, plan.Kind); err != nil {
		return err
	}
	return s.checkReusable(ctx, p, plan.Kind)
}

func errGhost(p place) error {
	return fmt.Errorf("%w: %s is only a step in the paths below it, and has no properties", remote.ErrRefused, p.url)
}

func (s *store) checkWritable(path string) error {
	if s.readOnly {
		return fmt.Errorf("%w: the whole tree is", remote.ErrReadOnly)
	}
	if isHistory(path) {
		return fmt.Errorf("%w: old versions cannot be changed", remote.ErrReadOnly)
	}
	return nil
}

func (s *store) checkLength(p place, kind remote.Kind) error {
	if s.dialect >= fedora5 && len(p.url) > longestURL {
		return fmt.Errorf("%w: its URL would have %d bytes, and the limit is %d", remote.ErrNameTooLong, len(p.url), longestURL)
	}
	if s.dialect < fedora6 {
		return nil
	}
	longest := longestFolderPath
	if kind == remote.File {
		longest = longestFilePath
		if len(p.segment()) > longestFileName {
			return fmt.Errorf("%w: Fedora takes %d bytes in a file's name", remote.ErrNameTooLong, longestFileName)
		}
	}
	path, _ := url.PathUnescape(strings.TrimPrefix(p.url, cmp.Or(s.repository, s.root.url)+"/"))
	if len(utf16.Encode([]rune(path))) > longest {
		return fmt.Errorf("%w: Fedora takes %d characters in this path", remote.ErrNameTooLong, longest)
	}
	return nil
}

// begin starts a change at path. The caller calls end when it is over.
func (s *store) begin(ctx context.Context, path string) (p place, end func(), err error) {
	if p, err = s.locateWritable(ctx, path); err != nil {
		return place{}, nil, err
	}
	release, err := s.takeTurn(ctx, p)
	if err != nil {
		return place{}, nil, err
	}
	return p, func() {
		s.forgetGhosts(p)
		release()
	}, nil
}

func (s *store) locateWritable(ctx context.Context, path string) (place, error) {
	if err := s.checkWritable(path); err != nil {
		return place{}, err
	}
	return s.locate(ctx, path)
}

package fedora

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/names"
)

// historyPath is a path in the form FOLDER/.versions/NAME/STAMP.
type historyPath struct {
	folder string
	// rest is what follows ".versions".
	rest []string
}

// parseHistory takes a path without ".versions" for a folder.
func parseHistory(whole string) historyPath {
	parts := strings.Split(whole, "/")
	i := slices.Index(parts, names.History)
	if i < 0 {
		return historyPath{folder: whole}
	}
	return historyPath{folder: strings.Join(parts[:i], "/"), rest: parts[i+1:]}
}

// original is the path of the resource whose history it is.
func (h historyPath) original() string {
	if len(h.rest) == 0 {
		return h.folder
	}
	return treepath.Join(h.folder, h.rest[0])
}

// MayHide also holds for a path of the past that no listing has shown: nothing
// lists a child that came and went between two versions of its container.
func (s *store) MayHide(path string) bool {
	_, listed := s.listedPast.Load(path)
	return isHistory(path) || !s.options.At.IsZero() && path != "" && !listed
}

func isHistory(path string) bool {
	return strings.Contains("/"+path+"/", "/"+names.History+"/")
}

func historyFolder(path string) remote.Entry {
	return remote.Entry{Path: path, Kind: remote.Folder, Described: true}
}

func (s *store) statHistory(ctx context.Context, whole string) (remote.Entry, error) {
	h := parseHistory(whole)
	if len(h.rest) == 0 {
		folder, err := s.Stat(ctx, h.folder, remote.Folder)
		if err == nil && folder.Kind != remote.Folder {
			err = errBinary
		}
		return historyFolder(whole), err
	}
	file, mementos, err := s.historyOf(ctx, h)
	if err != nil || len(h.rest) == 1 {
		return historyFolder(whole), err
	}
	i := slices.IndexFunc(mementos, func(m memento) bool { return m.stamp() == h.rest[1] })
	if i < 0 || len(h.rest) > 2 {
		return remote.Entry{}, fmt.Errorf("%w: %s has no such version", remote.ErrNotFound, file.url)
	}
	file.path = whole
	return s.stat(ctx, file.at(mementos[i].label), remote.File)
}

func (s *store) historyOf(ctx context.Context, h historyPath) (place, []memento, error) {
	if h.rest[0] == names.History {
		return place{}, nil, remote.ErrNotFound
	}
	file, err := s.locate(ctx, h.original())
	if err == nil {
		err = s.checkHasHistory(ctx, file)
	}
	if err != nil {
		return place{}, nil, err
	}
	mementos, err := s.mementos(ctx, file)
	return file, mementos, err
}

// checkHasHistory passes a file, and one that was deleted but is remembered.
func (s *store) checkHasHistory(ctx context.Context, p place) error {
	h, err := s.head(ctx, p)
	if err == nil && h.isTombstone() && h.links.target("timemap") != "" {
		h.kind, err = s.buriedKind(ctx, p)
	}
	if err == nil && h.kind != remote.File {
		return fmt.Errorf("%w: %s is no file", remote.ErrNotFound, p.url)
	}
	return err
}

func (s *store) listHistory(ctx context.Context, whole string, visit func(remote.Entry) error) error {
	h := parseHistory(whole)
	if len(h.rest) == 0 {
		return s.listHistories(ctx, h.folder, whole, visit)
	}
	if len(h.rest) > 1 {
		return errBinary
	}
	file, mementos, err := s.historyOf(ctx, h)
	if err != nil {
		return err
	}
	versions := make([]place, len(mementos))
	for i, m := range mementos {
		versions[i] = file.at(m.label)
		versions[i].path = whole + "/" + m.stamp()
	}
	return s.describeEach(ctx, versions, visit, func(ctx context.Context, p place) (remote.Entry, error) {
		return s.stat(ctx, p, remote.File)
	})
}

// listHistories shows a folder for each file that is or was in folder.
func (s *store) listHistories(ctx context.Context, folder, whole string, visit func(remote.Entry) error) error {
	p, err := s.locate(ctx, folder)
	if err != nil {
		return err
	}
	children, err := s.everChildren(ctx, p)
	if err != nil {
		return err
	}
	var files []place
	for _, segments := range children {
		if len(segments) == 1 {
			files = append(files, s.below(p, segments...))
		}
	}
	show := func(file remote.Entry) error { return visit(historyFolder(whole + "/" + path.Base(file.Path))) }
	return s.describeEach(ctx, files, show, func(ctx context.Context, p place) (remote.Entry, error) {
		return remote.Entry{Path: p.path}, s.checkHasHistory(ctx, p)
	})
}

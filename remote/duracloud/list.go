package duracloud

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/names"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

func (s *store) List(ctx context.Context, folder string, visit func(remote.Entry) error) error {
	at, err := s.resolve(ctx, folder)
	if err != nil {
		return err
	}
	if at.level < wholeSpace {
		children, err := s.topNames(ctx, at.level, at.Store)
		for _, name := range children {
			if err := visit(folderEntry(at.child(name))); err != nil {
				return err
			}
		}
		return err
	}
	if rest.IsRoute(at.Space) {
		return errRoute(at.Space)
	}
	found, err := s.scan(ctx, at.inside(), "", func(c child) error {
		name := names.Show(c.segment, c.beside)
		if len(name) < len(c.segment) {
			s.longNames.Add(at.With(at.inside().ID+name), c.segment)
		}
		return visit(remote.Entry{Path: at.child(name), Kind: c.kind, Regular: c.regular})
	})
	if err != nil {
		return err
	}
	if !found.anything && at.level == inSpace && !at.fixed {
		return notFound(folder)
	}
	s.noteMarker(at.Ref, found.marker)
	for _, name := range found.orphans {
		s.warnOnce(at.With(at.inside().ID+name+chunks.Infix),
			"chunks have no manifest, so their upload is unfinished or it was lost; --raw-chunks shows them")
	}
	return nil
}

// topNames lists the stores, or the spaces of one.
func (s *store) topNames(ctx context.Context, within level, storeID string) (children []string, err error) {
	if within == allSpaces {
		children, err = s.api.Spaces(ctx, storeID)
		return slices.DeleteFunc(children, func(space string) bool {
			return strings.Contains(space, "/") || names.Show(space, false) != space
		}), err
	}
	stores, err := s.stores(ctx)
	for _, provider := range stores {
		children = append(children, provider.ID)
	}
	return children, err
}

// child is a file or folder that a folder's IDs amount to.
type child struct {
	segment string
	kind    remote.Kind
	// beside marks a folder whose segment is also a file's.
	beside bool
	// regular marks a file that is no symlink, though Stat may fail for it.
	regular bool
}

// maxOrphans bounds what a scan remembers of chunks without a manifest.
const maxOrphans = 1000

// scanner turns the sorted IDs of a folder into its children.
type scanner struct {
	store  *store
	folder rest.Ref
	visit  func(child) error
	// unservable is set if the server may refuse every ID in the folder.
	unservable bool

	// files and unclaimed hold the segments of files, and of chunks whose
	// manifest has not come yet. Only those that start the current ID are kept,
	// because no later ID can start with any other.
	files, unclaimed []string
	subfolder        string

	anything, marker bool
	orphans          []string
}

// scan visits the children of a folder whose segments begin with start.
func (s *store) scan(ctx context.Context, folder rest.Ref, start string, visit func(child) error) (*scanner, error) {
	sc := &scanner{store: s, folder: folder, visit: visit}
	sc.unservable = folder.ID != "" && !rest.Addressable(folder.ID) || rest.Doubtful(folder.ID)
	err := s.api.Walk(ctx, folder.With(folder.ID+start), sc.after, func(ids []string) error {
		for _, id := range ids {
			if err := sc.take(ctx, id[len(folder.ID):]); err != nil {
				return err
			}
		}
		return nil
	})
	sc.advance("")
	return sc, err
}

// after jumps over the rest of a subfolder.
func (sc *scanner) after(id string) string {
	if slash := strings.IndexByte(id[len(sc.folder.ID):], '/'); slash >= 0 {
		return id[:len(sc.folder.ID)+slash+1] + rest.Last
	}
	return id
}

func (sc *scanner) take(ctx context.Context, tail string) error {
	sc.anything = true
	sc.advance(tail)
	if segment, _, nested := strings.Cut(tail, "/"); nested {
		if sc.subfolder == tail[:len(segment)+1] {
			return nil
		}
		sc.subfolder = tail[:len(segment)+1]
		return sc.visit(child{segment: segment, kind: remote.Folder, beside: slices.Contains(sc.files, segment)})
	}
	switch tail {
	case markerName:
		sc.marker = true
		return nil
	case "":
		return sc.takeSlashItem(ctx)
	}
	if file, _, ok := chunks.ParseID(tail); ok && sc.store.mayBeChunked(file) {
		if !slices.Contains(sc.unclaimed, file) {
			sc.unclaimed = append(sc.unclaimed, file)
		}
		return nil
	}
	regular := sc.unservable || tail == "." || tail == ".." || rest.Doubtful(tail)
	if file, ok := strings.CutSuffix(tail, chunks.ManifestSuffix); ok && sc.store.mayBeChunked(file) {
		regular = true
		sc.unclaimed = slices.DeleteFunc(sc.unclaimed, func(other string) bool { return other == file })
		if tail = file; slices.Contains(sc.files, file) {
			sc.store.twins.Add(sc.folder.With(sc.folder.ID+file), struct{}{})
			return nil
		}
	}
	sc.files = append(sc.files, tail)
	return sc.visit(child{segment: tail, kind: remote.File, regular: regular})
}

// takeSlashItem hides an item "d/" only if it is empty, and so marks a folder.
func (sc *scanner) takeSlashItem(ctx context.Context) error {
	item, err := sc.store.api.Head(ctx, sc.folder)
	switch {
	case errors.Is(err, remote.ErrNotFound), err == nil && item.Size == 0:
		return nil
	case err != nil && !errors.Is(err, rest.ErrUnservable):
		return err
	}
	sc.files = append(sc.files, "")
	return sc.visit(child{kind: remote.File, regular: true})
}

func (sc *scanner) advance(tail string) {
	passed := func(segment string) bool { return !strings.HasPrefix(tail, segment) }
	sc.files = slices.DeleteFunc(sc.files, passed)
	sc.unclaimed = slices.DeleteFunc(sc.unclaimed, func(file string) bool {
		if passed(file) && len(sc.orphans) < maxOrphans {
			sc.orphans = append(sc.orphans, file)
		}
		return passed(file)
	})
}

// mayBeChunked reports whether chunks and a manifest can stand for a file of that ID.
func (s *store) mayBeChunked(id string) bool {
	segment := lastSegment(id)
	return !s.options.RawChunks && segment != "" && segment != "." && segment != ".." &&
		segment != markerName && !chunks.Reserved(segment)
}

// hidden reports whether an item is bookkeeping, and no file of its own.
func (s *store) hidden(id string) bool {
	if file, _, ok := chunks.ParseID(id); ok {
		return s.mayBeChunked(file)
	}
	if file, ok := strings.CutSuffix(id, chunks.ManifestSuffix); ok {
		return s.mayBeChunked(file)
	}
	return id == "" || lastSegment(id) == markerName
}

func lastSegment(id string) string { return id[strings.LastIndexByte(id, '/')+1:] }

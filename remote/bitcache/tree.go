package bitcache

import (
	"context"
	"fmt"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

func notFound(path string) error { return fmt.Errorf("%q: %w", path, remote.ErrNotFound) }

func (s *store) Stat(ctx context.Context, path string, _ remote.Kind) (remote.Entry, error) {
	switch role, id := classify(path); role {
	case noRole:
		return remote.Entry{}, notFound(path)
	case blobRole:
		size, err := s.sizeOf(ctx, id)
		return blobEntry(path, id, size), err
	case aliasRole:
		found, live, err := s.lookup(ctx, path)
		if err == nil && !live {
			err = notFound(path)
		}
		return found.entry(path), err
	}
	return folderEntry(path), nil
}

// Confirm is what "durafs verify" asks before it trusts a recorded digest.
func (s *store) Confirm(ctx context.Context, file remote.Entry) error {
	if role, _ := classify(file.Path); role != aliasRole {
		return nil // Stat gave the server's own size.
	}
	return s.confirm(ctx, file.Version, file.Size)
}

// lookup returns the record at path, and whether it is to be shown. The record
// of a blob that is gone stays, in case the blob comes back.
func (s *store) lookup(ctx context.Context, path string) (found alias, live bool, err error) {
	if found, err = s.names.get(path); err != nil || found.ID == "" {
		return found, found.Folder, err
	}
	live, err = s.holds(ctx, found.ID)
	return found, live, err
}

func (s *store) List(ctx context.Context, folder string, visit func(remote.Entry) error) error {
	switch role, prefix := classify(folder); role {
	case prefixDirRole:
		return nil
	case rootRole, prefixRole:
		listed, err := s.fetchIndex(ctx, prefix)
		if err == nil && role == rootRole {
			err = s.listAliases(ctx, folder, listed, visit)
		}
		if err != nil {
			return err
		}
		return listBlobs(ctx, folder, prefix, listed, visit)
	case aliasRole:
		if found, err := s.names.get(folder); err != nil {
			return err
		} else if found.Folder {
			return s.listAliases(ctx, folder, nil, visit)
		}
	}
	return notFound(folder)
}

func listBlobs(ctx context.Context, folder, prefix string, listed *index, visit func(remote.Entry) error) error {
	for _, blobs := range listed {
		for _, b := range blobs {
			id := b.name()
			if !strings.HasPrefix(id, prefix) {
				continue
			}
			entry := blobEntry(treepath.Join(folder, id), id, b.size)
			if b.size == unknownSize {
				entry = remote.Entry{Path: entry.Path, Kind: remote.File}
			}
			if err := visit(entry); err != nil {
				return err
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (s *store) listAliases(ctx context.Context, folder string, listed *index, visit func(remote.Entry) error) error {
	children, err := s.names.children(folder)
	if err != nil {
		return err
	}
	gone, err := s.goneAmong(ctx, children, listed)
	for path, child := range children {
		if err == nil && !gone[child.ID] {
			err = visit(child.entry(path))
		}
	}
	return err
}

// goneAmong asks for the blobs of aliases that an index, if any, does not list.
func (s *store) goneAmong(ctx context.Context, aliases map[string]alias, listed *index) (map[string]bool, error) {
	var mu sync.Mutex
	asked, gone := map[string]bool{}, map[string]bool{}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(s.client.Connections())
	for _, a := range aliases {
		if _, known := listed.find(a.ID); known || a.Folder || asked[a.ID] {
			continue
		}
		asked[a.ID] = true
		group.Go(func() error {
			held, err := s.holds(ctx, a.ID)
			mu.Lock()
			defer mu.Unlock()
			gone[a.ID] = !held
			return err
		})
	}
	return gone, group.Wait()
}

func (s *store) MakeFolder(ctx context.Context, path string) (remote.Entry, error) {
	if err := s.Check(ctx, remote.Plan{Path: path, Kind: remote.Folder}); err != nil {
		return remote.Entry{}, err
	}
	seen, live, err := s.lookup(ctx, path)
	if live {
		err = fmt.Errorf("%q: %w", path, remote.ErrExists)
	}
	if err == nil {
		err = s.names.change(func(table aliasTable) error { return replace(table, path, seen, alias{Folder: true}) })
	}
	return folderEntry(path), err
}

func (s *store) RemoveFolder(ctx context.Context, path string) error {
	if role, _ := classify(path); role != aliasRole {
		return fmt.Errorf("%w: %q is not a folder of aliases", remote.ErrRefused, path)
	}
	seen, err := s.names.children(path)
	if err != nil {
		return err
	}
	gone, err := s.goneAmong(ctx, seen, nil)
	if err != nil {
		return err
	}
	return s.names.change(func(table aliasTable) error {
		if found, _ := table.Get(path); !found.Folder {
			return notFound(path)
		}
		empty := true
		if err := table.Children(path, func(child string, a alias) { empty = empty && a == seen[child] && gone[a.ID] }); err != nil {
			return err
		}
		if !empty {
			return fmt.Errorf("%q: %w", path, remote.ErrNotEmpty)
		}
		for child := range seen {
			table.Delete(child)
		}
		table.Delete(path)
		return nil
	})
}

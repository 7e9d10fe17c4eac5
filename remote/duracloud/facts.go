package duracloud

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/names"
)

// spaceFacts maps xattrs to the properties of a space.
var spaceFacts = map[string]string{"durafs.count": "space-count", "durafs.created": "space-created"}

func (s *store) Fact(ctx context.Context, entry remote.Entry, name string) (string, error) {
	at, err := s.resolve(ctx, entry.Path)
	switch isFolder := entry.Kind == remote.Folder; {
	case err != nil:
		return "", err
	case name == "durafs.chunks" && isChunked(&entry):
		file, err := s.manifestFor(ctx, at.Ref, entry.Version)
		if err != nil {
			return "", err
		}
		return strconv.Itoa(len(file.Chunks)), nil
	case name == "durafs.orphans" && isFolder && at.level >= wholeSpace:
		return s.orphans(ctx, at)
	case name == "durafs.provider" && at.fixed && at.Store != "":
		return s.provider(ctx, at)
	case name == "durafs.url" && at.level == wholeSpace:
		return s.api.URL(at.Ref), nil
	case name == "durafs.acl" && at.level == wholeSpace:
		return s.acl(ctx, at)
	case spaceFacts[name] != "" && at.level == wholeSpace:
		properties, err := s.api.Space(ctx, at.Ref)
		return properties[spaceFacts[name]], err
	}
	return "", fmt.Errorf("%w: %s", remote.ErrNotFound, name)
}

// orphans names, a line each, the files of a folder that have chunks and no manifest.
func (s *store) orphans(ctx context.Context, at place) (string, error) {
	found, err := s.scan(ctx, at.inside(), "", func(child) error { return nil })
	for i, segment := range found.orphans {
		found.orphans[i] = names.Show(segment, false)
	}
	return strings.Join(found.orphans, "\n"), err
}

func (s *store) provider(ctx context.Context, at place) (string, error) {
	stores, err := s.api.Stores(ctx)
	if err != nil {
		return "", err
	}
	for _, provider := range stores {
		if provider.ID == at.Store {
			return provider.Type, nil
		}
	}
	return "", notFound(at.path)
}

func (s *store) acl(ctx context.Context, at place) (string, error) {
	rights, err := s.api.ACL(ctx, at.Ref)
	var grants []string
	for _, who := range slices.Sorted(maps.Keys(rights)) {
		grants = append(grants, who+"="+rights[who])
	}
	return strings.Join(grants, ","), err
}

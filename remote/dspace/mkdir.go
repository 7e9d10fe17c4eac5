package dspace

import (
	"context"
	"net/http"
	"net/url"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

// childKind is what mkdir makes in parent.
func childKind(parent *node) (kind, error) {
	child := map[kind]kind{site: community, community: collection, collection: item, item: bundle}[parent.Kind]
	if child == "" {
		return "", refusal("DSpace has no folders inside this %s", parent.Kind)
	}
	return child, nil
}

func (s *store) MakeFolder(ctx context.Context, path string) (remote.Entry, error) {
	folder, name := treepath.Split(path)
	if err := checkName(name, remote.Folder); err != nil {
		return remote.Entry{}, err
	}
	made, err := within(ctx, s, folder, func(parent *node) (*object, error) { return s.makeFolder(ctx, parent, name) })
	if err != nil {
		return remote.Entry{}, err
	}
	return s.entry(path, made), nil
}

func (s *store) makeFolder(ctx context.Context, parent *node, name string) (*object, error) {
	child, err := childKind(parent)
	if err != nil {
		return nil, err
	}
	done, err := s.takeTurns(ctx, parent.object)
	if err != nil {
		return nil, err
	}
	defer done()
	if err := s.checkFree(ctx, parent, name); err != nil {
		return nil, err
	}
	made := &object{}
	create, body := creation(parent.object, child, name)
	create.into = made
	create.Request = withJSON(http.MethodPost, body, func(ctx context.Context) (bool, error) {
		siblings, err := s.candidates(ctx, parent, name)
		if err != nil || len(siblings.claiming(name)) == 0 {
			return false, err
		}
		*made = *siblings.claiming(name)[0]
		return true, nil
	})
	reply, err := s.send(ctx, create)
	switch {
	case err != nil:
		return nil, err
	case child == bundle && reply.Status == http.StatusBadRequest:
		return nil, reply.As(remote.ErrExists) // a bundle that the user cannot see
	case !reply.OK():
		return nil, reply.Err()
	}
	if err := made.validate(); err != nil {
		return nil, err
	}
	s.memory.bind(parent.object, name, made)
	if child == bundle {
		return s.fetch(ctx, made)
	}
	return made, nil
}

func creation(parent *object, child kind, title string) (call, map[string]any) {
	create := call{path: endpoints[child]}
	body := map[string]any{"name": title, "metadata": metadata{}.titled(title)}
	switch child {
	case collection:
		create.query = url.Values{"parent": {parent.UUID}}
	case item:
		create.query = url.Values{"owningCollection": {parent.UUID}}
		// An item that is not discoverable is in no listing.
		body["inArchive"], body["discoverable"], body["withdrawn"] = true, true, false
	case bundle:
		create.path, body["metadata"] = parent.path()+"/bundles", metadata{}
	}
	return create, body
}

package fedora

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

// checkPortable refuses a rename by copying and deleting, if that would lose
// something at or below p, a part of tree. Such a copy has only the content,
// its labels and the attributes.
func (s *store) checkPortable(ctx context.Context, tree, p place) error {
	if err := s.checkReachable(p); err != nil {
		return err
	}
	seen, err := s.look(ctx, p)
	if err != nil {
		return err
	}
	if seen.exists() && !seen.description.Is(pairtreeType) {
		if loss, err := s.lossOf(ctx, tree, p, seen); err != nil {
			return err
		} else if loss != "" {
			return fmt.Errorf("%w: this rename needs a copy, which would lose %s of %s", remote.ErrRefused, loss, p.url)
		}
	}
	if seen.kind == remote.File {
		return nil
	}
	children, err := s.childrenOf(ctx, p)
	for _, segments := range children {
		if err == nil {
			err = s.checkPortable(ctx, tree, s.below(p, segments...))
		}
	}
	return err
}

func (s *store) lossOf(ctx context.Context, tree, p place, seen sight) (string, error) {
	for _, objects := range seen.description.Own() {
		for _, object := range objects {
			if _, inside := s.pointsInto(tree, object); inside {
				return "the links into the renamed tree", nil
			}
		}
	}
	switch _, whole := seen.description.Attributes(); {
	case !whole, len(seen.description.asides) > 0:
		return "some properties", nil
	case s.dialect != beta && seen.links.hasType(specialContainerTypes...):
		return "the container type", nil
	case seen.externalAddress() != "":
		return "the link to the external content", nil
	}
	if _, own, err := s.accessRules(ctx, p); err != nil || own {
		return "the access rules", err
	}
	if s.dialect == fedora6 || s.options.PurgeTombstones {
		return "", nil
	}
	if count, err := s.countVersions(ctx, p, seen.kind); err != nil || count > 0 {
		return "the old versions", err
	}
	return "", nil
}

// accessRules reads the resource's own ACL, if it has one. A user without
// acl:Control gets 403 either way, and so cannot rename safely.
func (s *store) accessRules(ctx context.Context, p place) (rules []rdf.Triple, own bool, err error) {
	if s.dialect < fedora5 {
		return nil, false, nil
	}
	request := rdfRequest(p.url+"/fcr:acl", preferOwn)
	request.Final = lasting500()
	err = s.fetch(ctx, request, func() { rules = nil }, func(triple rdf.Triple) error {
		rules = append(rules, triple)
		return nil
	})
	switch {
	case errors.Is(err, remote.ErrNotFound):
		return nil, false, nil
	case err != nil && !isOutage(ctx, err):
		return nil, false, fmt.Errorf("%w: a rename could drop access rules of %s that this user may not read: "+
			"ask for acl:Control, or copy and delete (%s)", remote.ErrDenied, p.url, err.Error())
	}
	return rules, err == nil, err
}

func (s *store) childrenOf(ctx context.Context, p place) (children [][]string, err error) {
	err = s.eachChild(ctx, p, false, func(c child) error {
		children = append(children, c.segments)
		return nil
	})
	return children, err
}

// externalAddress is where a file's content is, if not in the repository.
func (h head) externalAddress() string {
	if h.kind != remote.File {
		return ""
	}
	return cmp.Or(h.Header.Get("Content-Location"), h.Header.Get("Location"))
}

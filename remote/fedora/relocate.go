package fedora

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// membershipPredicates configure a direct or indirect container.
var membershipPredicates = []string{
	props.LDP + "membershipResource", props.LDP + "hasMemberRelation",
	props.LDP + "isMemberOfRelation", props.LDP + "insertedContentRelation",
}

// relocation is a rename on Fedora 6, which has no MOVE. The deletion comes
// first in its transaction: that locks the whole source, which is then read
// from outside, where it still stands.
type relocation struct {
	*store
	from, target place
	// links are sent last, since they may point at any part of the new tree.
	links []func(context.Context) error
}

func (s *store) relocate(ctx context.Context, from, target place, source sight) error {
	if can, err := s.canTransact(ctx); err != nil {
		return err
	} else if !can {
		return fmt.Errorf("%w: this user may not use transactions", errors.ErrUnsupported)
	}
	if err := s.spareHistory(ctx, from, source); err != nil {
		return err
	}
	return s.atomically(ctx, from, func(ctx context.Context) error {
		if err := s.delete(ctx, from, source.head, nil); errors.Is(err, errUndeletable) {
			return fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
		} else if err != nil {
			return err
		}
		r := &relocation{store: s, from: from, target: target}
		err := r.copyTree(ctx, from, target)
		for _, send := range r.links {
			if err == nil {
				err = send(ctx)
			}
		}
		return err
	})
}

func (r *relocation) copyTree(ctx context.Context, from, target place) error {
	if err := r.checkReachable(from); err != nil {
		return err
	}
	outside := outsideTransaction(ctx)
	source, err := r.look(outside, from)
	if err == nil && !source.exists() {
		err = fmt.Errorf("the server lists %s, but does not serve it", from.url)
	}
	if err != nil {
		return err
	}
	if err := r.copyResource(ctx, from, target, source); err != nil || source.kind == remote.File {
		return err
	}
	children, err := r.childrenOf(outside, from)
	for _, segments := range children {
		if err == nil {
			err = r.copyTree(ctx, r.below(from, segments...), r.below(target, segments...))
		}
	}
	return err
}

func (r *relocation) copyResource(ctx context.Context, from, target place, source sight) error {
	if err := r.checkLength(target, source.kind); err != nil {
		return err
	}
	rules, own, err := r.accessRules(outsideTransaction(ctx), from)
	if err != nil {
		return err
	}
	if own && (!r.options.PurgeTombstones || source.links.target("archival-group") != "") {
		return fmt.Errorf("%w: the old versions of %s would stay behind without its access rules: "+
			"outside an archival group, --purge-tombstones destroys them", remote.ErrRefused, from.url)
	}
	there, err := r.head(outsideTransaction(ctx), target)
	if err != nil {
		return err
	}
	content := r.relayOf(ctx, from, source.entry)
	defer content.Close()
	if err := r.create(ctx, target, there, source.kind, r.requestFor(from, target, source, content)); err != nil {
		return err
	}
	r.links = append(r.links, func(ctx context.Context) error {
		if err := r.patch(ctx, target, source.kind, r.properties(source.description)); err != nil || !own {
			return err
		}
		return r.putAccessRules(ctx, target, rules)
	})
	return nil
}

// requestFor makes a resource like source. The server checks the content
// against the source's own digests.
func (r *relocation) requestFor(from, target place, source sight, content io.ReaderAt) httpx.Request {
	if source.kind == remote.Folder {
		types := slices.DeleteFunc(append([]string{basicContainerType}, specialContainerTypes...), func(iri string) bool {
			return !source.links.hasType(iri)
		})
		return containerRequest(target, types...)
	}
	mediaType := renamedType(from, target, source, source.entry.Attributes)
	request := r.binaryRequest(target, remote.Content{ReaderAt: content, Size: source.entry.Size, Digests: source.entry.Digests},
		mediaType, renamedFilename(from, target, source.description))
	if address := source.externalAddress(); address != "" {
		handling := "redirect"
		if source.OK() {
			handling = "proxy"
		}
		request.Body, request.Size = nil, 0
		request.Header.Add("Link", fmt.Sprintf(`%s; rel="http://fedora.info/definitions/fcrepo#ExternalContent"; handling=%q; type=%q`,
			rdf.Link(address), handling, mediaType))
	}
	return request
}

func (r *relocation) properties(d description) *rdf.Update {
	update := &rdf.Update{}
	own := d.Own()
	for _, predicate := range membershipPredicates {
		if len(d.Set[predicate]) > 0 {
			update.Clear(predicate)
			own[predicate] = d.Set[predicate]
		}
	}
	for predicate, objects := range own {
		for _, object := range objects {
			update.Insert(r.follow(rdf.Triple{Subject: rdf.Self, Predicate: predicate, Object: object}))
		}
	}
	for _, triple := range d.asides {
		update.Insert(r.follow(triple))
	}
	return update
}

func (r *relocation) putAccessRules(ctx context.Context, target place, rules []rdf.Triple) error {
	var document []byte
	for _, triple := range rules {
		if !props.Managed(triple) {
			document = fmt.Appendln(document, r.follow(triple))
		}
	}
	return r.apply(ctx, httpx.Request{
		Method: http.MethodPut, URL: target.url + "/fcr:acl",
		Header: http.Header{"Content-Type": {"text/turtle"}, "Overwrite-Tombstone": {"true"}},
	}.WithBytes(document))
}

// pointsInto gives the segments from tree to what term links to, if that lies in it.
func (s *store) pointsInto(tree place, term rdf.Term) ([]string, bool) {
	resource, _, _ := strings.Cut(term.Value, "#")
	segments, inside := s.relative(tree, resource)
	return segments, inside && term.Kind == rdf.IRI && strings.HasPrefix(resource, s.origin+"/")
}

// follow points a statement's references into the old tree at the new one.
func (r *relocation) follow(triple rdf.Triple) rdf.Triple {
	for _, term := range []*rdf.Term{&triple.Subject, &triple.Object} {
		segments, inside := r.pointsInto(r.from, *term)
		if !inside {
			continue
		}
		resource, _, _ := strings.Cut(term.Value, "#")
		written := strings.Split(strings.TrimSuffix(resource, "/"), "/")
		root := strings.Join(written[:3+len(r.rootPath)], "/")
		moved := append([]string{root + strings.TrimPrefix(r.target.url, r.root.url)}, written[len(written)-len(segments):]...)
		term.Value = strings.Join(moved, "/") + strings.TrimPrefix(term.Value, resource)
	}
	return triple
}

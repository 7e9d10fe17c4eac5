package fedora

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// pageSize is the number of children to ask of the beta API at once.
const pageSize = 1000

// child is a resource that a container holds, maybe several segments down.
type child struct {
	segments []string
	// description is empty unless it was embedded.
	description description
}

// eachChild visits each child of a container or a ghost once.
func (s *store) eachChild(ctx context.Context, folder place, embed bool, visit func(child) error) error {
	err := s.contained(ctx, folder, embed, visit)
	if !errors.Is(err, remote.ErrNotFound) || errors.Is(err, errBinary) || folder.memento != "" {
		return err
	}
	children, ghostErr := s.ghostChildren(ctx, folder)
	if ghostErr != nil {
		return ghostErr
	}
	for _, segments := range children {
		if err = visit(child{segments: segments}); err != nil {
			break
		}
	}
	return err
}

// contained visits each child of a container once.
func (s *store) contained(ctx context.Context, folder place, embed bool, visit func(child) error) error {
	l := &listing{store: s, folder: folder, visit: visit, visited: map[string]bool{}}
	if embed {
		err := l.readAll(ctx, preferEmbedded)
		// One child that is unreadable or damaged fails the whole request.
		if err == nil || l.stopped || isOutage(ctx, err) || errors.Is(err, remote.ErrNotFound) {
			return err
		}
	}
	return l.readAll(ctx, preferNames)
}

// listing gathers the statements of a container's description by child. It
// hands a child over as soon as the statements have moved on from it.
type listing struct {
	store  *store
	folder place
	visit  func(child) error
	// stopped says that visit failed.
	stopped bool

	// The keys are segments joined by NUL.
	visited  map[string]bool
	named    map[string]bool
	gathered map[string]props.Set
	current  string
}

func (l *listing) readAll(ctx context.Context, prefer string) error {
	for offset := 0; ; {
		request := rdfRequest(l.folder.contentURL(), prefer)
		if prefer == preferEmbedded {
			request = givingUpEarly(request)
		}
		if l.store.dialect == beta {
			request.URL += fmt.Sprintf("?offset=%d&limit=%d", offset, pageSize)
		}
		before := len(l.visited)
		if err := l.store.fetch(ctx, request, l.restart, l.take); err != nil {
			return err
		}
		count := len(l.named)
		for key := range l.named {
			if err := l.handOver(key); err != nil {
				return err
			}
		}
		// A server may cap the page, or ignore the paging.
		if l.store.dialect != beta || count == 0 || offset > 0 && len(l.visited) == before && offset >= before {
			return nil
		}
		offset += count
	}
}

// givingUpEarly does not take a damaged child for an outage. That shows as a
// 500, or as a reply that is cut each time.
func givingUpEarly(request httpx.Request) httpx.Request {
	check, begun := request.Check, 0
	request.Final = func(reply *httpx.Reply) bool { return reply.Status == http.StatusInternalServerError }
	request.Check = func(reply *httpx.Reply) error {
		if begun++; begun > 2 && reply.OK() {
			return errors.New("the listing keeps breaking off")
		}
		return check(reply)
	}
	return request
}

func (l *listing) restart() {
	l.named, l.gathered, l.current = map[string]bool{}, map[string]props.Set{}, ""
}

func (l *listing) take(triple rdf.Triple) error {
	segments, ours := l.store.subject(l.folder, triple)
	switch {
	case !ours:
	case isContainment(triple):
		if len(segments) == 0 {
			return l.name(triple.Object.Value)
		}
	case len(segments) > 0:
		return l.gather(strings.Join(segments, "\x00"), triple)
	}
	return nil
}

func (l *listing) name(iri string) error {
	segments, ours := l.store.relative(l.folder, iri)
	if !ours || len(segments) == 0 {
		return fmt.Errorf("%s lists %q, which does not lie below it", l.folder.url, iri)
	}
	if !slices.ContainsFunc(segments, isEndpoint) {
		l.named[strings.Join(segments, "\x00")] = true
	}
	return nil
}

func (l *listing) gather(key string, triple rdf.Triple) error {
	if left := l.current; key != left {
		l.current = key
		if l.named[left] && len(l.gathered[left][props.LastModified]) > 0 {
			if err := l.handOver(left); err != nil {
				return err
			}
		}
	}
	if l.visited[key] {
		return nil
	}
	if l.gathered[key] == nil {
		l.gathered[key] = props.Set{}
	}
	l.gathered[key].Add(triple.Predicate, triple.Object)
	return nil
}

func (l *listing) handOver(key string) error {
	if l.visited[key] {
		return nil
	}
	found := child{strings.Split(key, "\x00"), description{Set: l.gathered[key]}}
	l.visited[key] = true
	delete(l.gathered, key)
	err := l.visit(found)
	l.stopped = err != nil
	return err
}

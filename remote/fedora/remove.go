package fedora

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

func (s *store) Remove(ctx context.Context, file remote.Entry) error {
	return s.remove(ctx, file.Path, func(p place, token http.Header) error {
		seen, err := s.look(ctx, p)
		switch {
		case err != nil || !seen.exists():
			return err
		case seen.kind != remote.File || !seen.is(file):
			return fmt.Errorf("%w: %s", remote.ErrChanged, p.url)
		}
		if err := s.spareHistory(ctx, p, seen); err != nil {
			return err
		}
		return s.delete(ctx, p, seen.head, token)
	})
}

func (s *store) RemoveFolder(ctx context.Context, path string) error {
	if path == "" {
		return fmt.Errorf("%w: the root cannot be removed", remote.ErrRefused)
	}
	existed := false
	return s.remove(ctx, path, func(p place, token http.Header) error {
		seen, err := s.look(ctx, p)
		switch {
		case err != nil, !seen.exists() && existed:
			return err
		case !seen.exists():
			return s.removeGhost(ctx, p)
		case seen.kind != remote.Folder:
			return fmt.Errorf("%w: %s is a file", remote.ErrChanged, p.url)
		}
		existed = true
		if err := s.checkEmpty(ctx, p); err != nil {
			return err
		}
		if err := s.spareHistory(ctx, p, seen); err != nil {
			return err
		}
		if s.dialect == fedora6 {
			return s.deleteIfEmpty(ctx, p, seen.head)
		}
		return s.delete(ctx, p, seen.head, token)
	})
}

// remove is what surrounds each attempt to delete.
func (s *store) remove(ctx context.Context, path string, attempt func(p place, token http.Header) error) error {
	p, end, err := s.begin(ctx, path)
	if err != nil {
		return err
	}
	defer end()
	token, unlock, err := s.lock(ctx, p)
	if err != nil {
		return err
	}
	defer unlock()
	if err := persist(func() error { return attempt(p, token) }); err != nil {
		return err
	}
	s.bury(ctx, p)
	return nil
}

// bury follows a deletion.
func (s *store) bury(ctx context.Context, p place) {
	s.buried.Add(p.url, struct{}{})
	if !s.options.PurgeTombstones {
		return
	}
	h, err := s.head(ctx, p)
	if err == nil && h.isTombstone() {
		err = s.purge(ctx, p)
	}
	if err != nil {
		s.client.Logger().Warn("deleted, but not purged", "url", p.url, "error", err)
	}
}

var errUndeletable = errors.New("the server fails to delete it")

// delete takes everything below p along, so it is conditional on h.
func (s *store) delete(ctx context.Context, p place, h head, token http.Header) error {
	request := httpx.Request{Method: http.MethodDelete, URL: p.url, Header: h.ifUnchanged()}
	maps.Copy(request.Header, token)
	// The access rules of Fedora 6.1 answer 500 for a tombstone, and for a
	// container with a space in a child's name.
	if transactionOf(ctx) == nil {
		request.Recover = func(ctx context.Context) (bool, error) {
			now, err := s.head(ctx, p)
			return err == nil && !now.exists(), err
		}
	} else if h.kind == remote.Folder {
		request.Patience, request.Final = treePatience, lasting500()
	}
	reply, err := s.change(ctx, request)
	switch {
	case err != nil:
		return err
	case reply.Status == http.StatusNotFound:
		return errStale
	case reply.Status == http.StatusInternalServerError:
		return reply.As(errUndeletable)
	}
	return conditional(reply, nil)
}

func (s *store) checkEmpty(ctx context.Context, p place) error {
	return s.eachChild(ctx, p, false, func(c child) error {
		return fmt.Errorf("%w: %s holds %q", remote.ErrNotEmpty, p.url, c.segments[0])
	})
}

// removeGhost has nothing to delete: a ghost goes with its last child.
func (s *store) removeGhost(ctx context.Context, p place) error {
	s.forgetGhosts(p)
	err := s.checkEmpty(ctx, p)
	if errors.Is(err, remote.ErrNotFound) && s.ghosts.Remove(p.url) {
		return nil
	}
	return cmp.Or(err, errStale)
}

// deleteIfEmpty allows for Fedora 6, where a container's ETag misses a child
// that comes in the same second as the change before.
func (s *store) deleteIfEmpty(ctx context.Context, p place, h head) error {
	can, err := s.canTransact(ctx)
	if err != nil {
		return err
	}
	if can {
		// Until the commit the deletion only locks the container.
		return s.atomically(ctx, p, func(tx context.Context) error {
			if err := s.delete(tx, p, h, nil); err != nil {
				return err
			}
			return s.checkEmpty(ctx, p)
		})
	}
	if err := awaitNextSecond(ctx); err != nil {
		return err
	}
	if err := s.checkEmpty(ctx, p); err != nil {
		return err
	}
	return s.delete(ctx, p, h, nil)
}

// spareHistory makes sure that deleting p leaves its history to be found.
func (s *store) spareHistory(ctx context.Context, p place, seen sight) error {
	switch {
	case s.options.PurgeTombstones, s.dialect == beta, seen.description.Is(pairtreeType):
		return nil
	case s.dialect == fedora6:
		return s.recordInParent(ctx, p, seen)
	}
	count, err := s.countVersions(ctx, p, seen.kind)
	if err == nil && count > 0 {
		return fmt.Errorf("%w: Fedora %s would destroy the %d old versions of %s with it: use --purge-tombstones to allow that",
			remote.ErrRefused, s.dialect, count, p.url)
	}
	return err
}

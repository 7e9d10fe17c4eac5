package fedora

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

func (s *store) MakeFolder(ctx context.Context, path string) (remote.Entry, error) {
	p, end, err := s.begin(ctx, path)
	if err != nil {
		return remote.Entry{}, err
	}
	defer end()
	if err := s.checkNew(p, remote.Folder); err != nil {
		return remote.Entry{}, err
	}
	err = persist(func() error {
		h, err := s.head(ctx, p)
		if err != nil {
			return err
		}
		if h.exists() {
			return fmt.Errorf("%w: %s", remote.ErrExists, p.url)
		}
		request := containerRequest(p, basicContainerType)
		// A folder that is there after a lost reply is as good as ours.
		request.Recover = func(ctx context.Context) (bool, error) {
			h, err := s.head(ctx, p)
			return h.kind == remote.Folder, err
		}
		return s.create(ctx, p, h, remote.Folder, request)
	})
	if errors.Is(err, remote.ErrRefused) {
		s.forgetGhosts(p)
		s.indexes.Remove(p.parent().url)
		if children, _ := s.ghostChildren(ctx, p); len(children) > 0 {
			err = fmt.Errorf("%w: %s", remote.ErrExists, p.url)
		}
	}
	if err != nil {
		return remote.Entry{}, err
	}
	return s.amend(ctx, p, remote.Folder, description{}, nil)
}

func containerRequest(p place, types ...string) httpx.Request {
	header := http.Header{"Accept": {"*/*"}}
	for _, iri := range types {
		header.Add("Link", typeLink(iri))
	}
	return httpx.Request{Method: http.MethodPut, URL: p.url, Header: header}
}

// create sends a PUT in such a way that it replaces nothing. h has shown the
// name to be free or deleted; if it no longer is, the error is errStale.
func (s *store) create(ctx context.Context, p place, h head, kind remote.Kind, request httpx.Request) error {
	condition := http.Header{"If-None-Match": {"*"}}
	switch {
	case h.isTombstone():
		if reuse, err := s.reuse(ctx, p, h, kind); err != nil {
			return err
		} else if reuse != nil {
			condition = reuse
		}
	case h.Status == http.StatusGone:
		return fmt.Errorf("%w: the folder of %s", remote.ErrNotFound, p.url)
	}
	s.buried.Remove(p.url)
	s.ghosts.Remove(p.url)
	if s.dialect < fedora6 {
		return s.post(ctx, p, request)
	}
	maps.Copy(request.Header, condition)
	err := conditional(s.change(ctx, request))
	// A resource of the other kind is refused before the condition is tested.
	if errors.Is(err, remote.ErrRefused) {
		if h, _ := s.head(outsideTransaction(ctx), p); h.exists() {
			return errStale
		}
	}
	return err
}

// post creates on servers where If-None-Match fails every PUT. A POST replaces
// nothing: if its Slug is taken, the server picks another name.
func (s *store) post(ctx context.Context, p place, put httpx.Request) error {
	request := put
	request.Method, request.URL = http.MethodPost, p.parent().url+strings.TrimPrefix(put.URL, p.url)
	request.Header = put.Header.Clone()
	request.Header.Set("Slug", escape(p.segment()))
	if request.Recover == nil {
		request.Recover = func(ctx context.Context) (bool, error) {
			if h, err := s.head(ctx, p); err != nil || !h.exists() {
				return false, err
			}
			return false, errStale
		}
	}
	reply, err := s.change(ctx, request)
	if err != nil || reply.Recovered {
		return err
	}
	if reply.Status == http.StatusForbidden && strings.Contains(string(reply.Body), "pairtree") {
		return conditional(s.change(ctx, put))
	}
	if err := refusal(reply); err != nil {
		return err
	}
	segments, ours := s.relative(p.parent(), reply.Header.Get("Location"))
	if !ours || len(segments) == 0 || s.checkReachable(place{segments: segments}) != nil {
		return fmt.Errorf("the server created %q in place of %s", reply.Header.Get("Location"), p.url)
	}
	if made := s.below(p.parent(), segments...); made.url != p.url {
		return s.dropStray(ctx, made)
	}
	return nil
}

// dropStray deletes what a POST made under a name of the server's choice.
func (s *store) dropStray(ctx context.Context, stray place) error {
	err := s.apply(ctx, httpx.Request{Method: http.MethodDelete, URL: stray.url})
	if err != nil && !errors.Is(err, remote.ErrNotFound) {
		s.client.Logger().Warn("a surplus copy is left in the repository", "url", stray.url, "error", err)
	}
	return errStale
}

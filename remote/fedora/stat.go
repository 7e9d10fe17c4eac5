package fedora

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// head is the answer to a HEAD.
type head struct {
	*httpx.Reply
	links links
	// kind is Unknown if nothing is there.
	kind remote.Kind
}

func (h head) exists() bool { return h.kind != remote.Unknown }

// isTombstone is false for the 410 that Fedora 4 and 5 give below a tombstone.
func (h head) isTombstone() bool {
	return h.Status == http.StatusGone && h.links.target("hasTombstone") != ""
}

// tag is the ETag in the form that If-Match needs.
func (h head) tag() string { return strings.TrimPrefix(h.Header.Get("ETag"), "W/") }

// ifUnchanged is the condition that the resource is still as h shows it.
func (h head) ifUnchanged() http.Header {
	if h.tag() == "" {
		return http.Header{}
	}
	return http.Header{"If-Match": {h.tag()}}
}

func (s *store) head(ctx context.Context, p place) (head, error) {
	request := headRequest(p.contentURL())
	request.Check = func(reply *httpx.Reply) error {
		if reply.OK() && parseLinks(reply.Header).kind() == remote.Unknown {
			return httpx.Again(reply.As(errors.New("the answer is not Fedora's")))
		}
		return nil
	}
	reply, err := s.client.Do(ctx, inTransaction(ctx, s.doubting404(ctx, request)))
	if err != nil {
		return head{}, err
	}
	h := head{Reply: reply, links: parseLinks(reply.Header)}
	switch {
	case reply.OK():
		h.kind = h.links.kind()
		s.noteGroup(p, h.links)
	case reply.Status == http.StatusTemporaryRedirect && h.links.kind() == remote.File:
		h.kind = remote.File
	case h.isTombstone():
		s.buried.Add(p.url, struct{}{})
	case reply.Status != http.StatusNotFound && reply.Status != http.StatusGone:
		return head{}, refusal(reply)
	}
	return h, nil
}

// sight is a resource as one look showed it. The head is the older part, so a
// change that is conditional on it fails if the description is out of date.
type sight struct {
	head
	description description
	entry       remote.Entry
}

// look is no error if nothing is there.
func (s *store) look(ctx context.Context, p place) (sight, error) {
	h, err := s.head(ctx, p)
	if err != nil || !h.exists() {
		return sight{head: h}, err
	}
	d, err := s.describe(ctx, p, h.kind)
	if errors.Is(err, remote.ErrNotFound) {
		// It has just gone, or is an old version that has no description.
		if h, err = s.head(ctx, p); !h.exists() {
			return sight{head: h}, err
		}
		if p.memento == "" && s.dialect != beta {
			d, err = s.describe(ctx, p, h.kind)
		}
	}
	if errors.Is(err, remote.ErrNotFound) {
		return sight{}, errStale
	}
	if err != nil {
		return sight{}, err
	}
	entry := d.entry(p, h.kind)
	if !entry.Described {
		entry, err = s.measure(ctx, entry, h)
	}
	return sight{h, d, entry}, err
}

func (s *store) Stat(ctx context.Context, path string, expect remote.Kind) (remote.Entry, error) {
	if isHistory(path) {
		return s.statHistory(ctx, path)
	}
	p, err := s.locate(ctx, path)
	if err != nil {
		return remote.Entry{}, err
	}
	if !s.options.At.IsZero() {
		return s.statPast(ctx, p)
	}
	return s.stat(ctx, p, expect)
}

func (s *store) stat(ctx context.Context, p place, expect remote.Kind) (remote.Entry, error) {
	if expect == remote.File {
		if entry, err := s.statFile(ctx, p); entry.Described || err != nil {
			return entry, err
		}
	}
	seen, err := s.look(ctx, p)
	if err != nil || seen.exists() {
		return seen.entry, err
	}
	if seen.Status == http.StatusNotFound && p.memento == "" {
		if children, err := s.ghostChildren(ctx, p); err != nil {
			return remote.Entry{}, err
		} else if len(children) > 0 {
			return s.ghostEntry(p), nil
		}
	}
	return remote.Entry{}, fmt.Errorf("%w: %s", remote.ErrNotFound, p.contentURL())
}

// statFile describes an ordinary file in one request. For anything else the
// entry is not Described.
func (s *store) statFile(ctx context.Context, p place) (remote.Entry, error) {
	request := rdfRequest(s.descriptionURL(p, remote.File), preferOwn)
	request.Final = lasting500()
	d, err := s.describeBy(ctx, p, request)
	if isOutage(ctx, err) {
		return remote.Entry{}, err
	}
	if err != nil || d.kind() != remote.File {
		return remote.Entry{}, nil
	}
	return d.entry(p, remote.File), nil
}

// isOutage tells an error that would befall any request from one that concerns
// a single resource.
func isOutage(ctx context.Context, err error) bool {
	return err != nil && (ctx.Err() != nil || errors.Is(err, remote.ErrUnavailable) || errors.Is(err, remote.ErrLogin))
}

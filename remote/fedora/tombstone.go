package fedora

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"regexp"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// reuse readies a deleted name for a new resource. It returns the header that
// lets a PUT overwrite the tombstone, or nil if the name is now free.
func (s *store) reuse(ctx context.Context, p place, h head, kind remote.Kind) (http.Header, error) {
	// Before Fedora 6 a tombstone is only a marker, with no history behind it.
	if s.dialect < fedora6 {
		return nil, s.purge(ctx, p)
	}
	if s.options.PurgeTombstones {
		if err := s.purge(ctx, p); err == nil || isOutage(ctx, err) {
			return nil, err
		}
	}
	if err := s.checkOverwritable(ctx, p, h, kind); err != nil {
		return nil, err
	}
	departed, err := s.departure(ctx, p)
	if err != nil {
		return nil, err
	}
	return http.Header{"Overwrite-Tombstone": {"true"}, "If-Unmodified-Since": {departed.UTC().Format(http.TimeFormat)}}, nil
}

var departedPattern = regexp.MustCompile(`departed at: (\S+Z)`)

// departure gives a second that is over, and in or before which p was deleted
// for the last time. A tombstone has no ETag to make a condition of.
func (s *store) departure(ctx context.Context, p place) (time.Time, error) {
	for waited := false; ; waited = true {
		request := httpx.Request{URL: p.url, Header: http.Header{"Accept": {"*/*"}}, Limit: 1}
		reply, err := s.client.Do(outsideTransaction(ctx), request)
		if errors.Is(err, httpx.ErrTooLong) || err == nil && reply.Status != http.StatusGone {
			return time.Time{}, errStale
		} else if err != nil {
			return time.Time{}, err
		}
		now, _ := http.ParseTime(reply.Header.Get("Date"))
		departed := now
		if match := departedPattern.FindSubmatch(reply.Body); match != nil {
			if exact, err := time.Parse(time.RFC3339Nano, string(match[1])); err == nil {
				departed = exact
			}
		}
		if waited || now.After(departed) {
			return departed, nil
		}
		if err := httpx.Sleep(ctx, time.Second-time.Duration(departed.Nanosecond())); err != nil {
			return time.Time{}, err
		}
	}
}

// checkReusable refuses early a name that was deleted and cannot be used again.
func (s *store) checkReusable(ctx context.Context, p place, kind remote.Kind) error {
	if s.dialect < fedora6 || s.options.PurgeTombstones || !s.buried.Contains(p.url) || s.client.Link().Fault != nil {
		return nil
	}
	h, err := s.head(ctx, p)
	if err == nil && h.isTombstone() {
		err = s.checkOverwritable(ctx, p, h, kind)
	}
	if errors.Is(err, remote.ErrRefused) {
		return err
	}
	return nil
}

func (s *store) checkOverwritable(ctx context.Context, p place, h head, kind remote.Kind) error {
	cure := "only purging its history frees the name (--purge-tombstones, and not inside an archival group)"
	if h.links.target("timemap") == "" {
		return fmt.Errorf("%w: %s was deleted, and before Fedora 6.5 %s", remote.ErrRefused, p.url, cure)
	}
	was, err := s.buriedKind(ctx, p)
	if err == nil && was != remote.Unknown && was != kind {
		return fmt.Errorf("%w: %s was deleted, and cannot change between file and folder: %s", remote.ErrRefused, p.url, cure)
	}
	return err
}

// buriedKind tells what a tombstone of Fedora 6 stands for, if it can. Only a
// binary leaves one for its description too.
func (s *store) buriedKind(ctx context.Context, p place) (remote.Kind, error) {
	request := headRequest(s.descriptionURL(p, remote.File))
	request.Final = lasting500()
	reply, err := s.client.Do(ctx, request)
	if err != nil {
		return remote.Unknown, err
	}
	return map[int]remote.Kind{http.StatusGone: remote.File, http.StatusNotFound: remote.Folder}[reply.Status], nil
}

// purge deletes the tombstone at p, which has just been seen.
func (s *store) purge(ctx context.Context, p place) error {
	if s.dialect == fedora4 || s.dialect == fedora5 {
		return s.purgeMarker(ctx, p)
	}
	// The beta API would purge a live resource, so a repeat needs a new look.
	return s.deleteTombstone(ctx, p.url, func(ctx context.Context) (bool, error) {
		h, err := s.head(ctx, p)
		return err == nil && !h.isTombstone(), err
	})
}

// purgeMarker allows for servers that delete whatever is at p, even a file that
// another client has just stored. In a transaction the request only picks its
// victim, and is carried out if a second look shows that to be a tombstone.
func (s *store) purgeMarker(ctx context.Context, p place) error {
	if s.repository == "" {
		return fmt.Errorf("%w: %s was deleted, and the repository's root is not known", remote.ErrRefused, p.url)
	}
	id, err := s.openTransaction(ctx)
	if errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("%w: %s was deleted, and only an administrator can free the name", remote.ErrDenied, p.url)
	} else if err != nil {
		return err
	}
	inside := s.repository + "/" + path.Base(id)
	err = s.deleteTombstone(ctx, inside+strings.TrimPrefix(p.url, s.repository), nil)
	if err == nil {
		var h head
		if h, err = s.head(ctx, p); err == nil && !h.isTombstone() {
			err = errStale
		}
	}
	if err != nil {
		s.abandon(ctx, httpx.Request{Method: http.MethodPost, URL: inside + "/fcr:tx/fcr:rollback"})
		return err
	}
	reply, err := s.change(ctx, httpx.Request{Method: http.MethodPost, URL: inside + "/fcr:tx/fcr:commit"})
	return conditional(reply, err)
}

func (s *store) deleteTombstone(ctx context.Context, url string, recover func(context.Context) (bool, error)) error {
	reply, err := s.change(ctx, httpx.Request{
		Method: http.MethodDelete, URL: url + "/fcr:tombstone", Final: lasting500(), Recover: recover,
	})
	if err != nil || reply.Status == http.StatusNotFound {
		return err
	}
	return refusal(reply)
}

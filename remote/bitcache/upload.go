package bitcache

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// hashRate is how fast, at least, a server hashes and files an upload.
const hashRate = 20 << 20

var errNoUploads = fmt.Errorf("%w: the server allows neither PUT nor POST", remote.ErrReadOnly)

// upload stores content as the blob id, even if that exists: it may be damaged.
func (s *store) upload(ctx context.Context, id string, content remote.Content) error {
	if !s.noPut.Load() {
		reply, err := s.send(ctx, http.MethodPut, id, content)
		if err != nil {
			return err
		}
		if !s.refusesPut(ctx, reply, id) {
			return s.judgeUpload(ctx, reply, id, content.Size, statedID(reply) == id)
		}
		s.noPut.Store(true)
	}
	if s.noPost.Load() {
		return errNoUploads
	}
	reply, err := s.send(ctx, http.MethodPost, "", content)
	if err != nil {
		return err
	}
	if notAllowed(reply) {
		s.noPost.Store(true)
		return errNoUploads
	}
	return s.judgeUpload(ctx, reply, id, content.Size, false)
}

// send is safe to repeat, since the same bytes make the same blob.
func (s *store) send(ctx context.Context, method, id string, content remote.Content) (*httpx.Reply, error) {
	return s.client.Do(ctx, httpx.Request{
		Method: method, URL: s.url(id), Header: http.Header{"Content-Type": {httpx.OctetStream}},
		Body: content.ReaderAt, Size: content.Size,
		Patience: time.Duration(content.Size/hashRate) * time.Second,
		Check: func(reply *httpx.Reply) error {
			if reply.Status == http.StatusOK && reply.IsHTML() && len(reply.Body) > 0 && statedID(reply) == "" {
				return httpx.Again(fmt.Errorf("%s: a web page came in answer to the upload; has the login expired?", s.publicURL(id)))
			}
			return nil
		},
	})
}

func notAllowed(reply *httpx.Reply) bool {
	return reply.Status == http.StatusMethodNotAllowed || reply.Status == http.StatusNotImplemented
}

// refusesPut tells a method that is not allowed from a user who is not.
func (s *store) refusesPut(ctx context.Context, reply *httpx.Reply, id string) bool {
	if reply.Status == http.StatusForbidden {
		allowed, _, _ := s.options(ctx, id)
		return allowed.lacks(http.MethodPut)
	}
	return notAllowed(reply)
}

// judgeUpload asks for the blob, unless the reply is proof enough.
func (s *store) judgeUpload(ctx context.Context, reply *httpx.Reply, id string, size int64, proven bool) error {
	switch stated := statedID(reply); {
	case reply.Status == http.StatusConflict:
		return fmt.Errorf("the upload arrived %w: %w", remote.ErrDamaged, reply.Err())
	case reply.Status == http.StatusNotFound:
		return reply.As(errors.New("the server takes no uploads at this address"))
	case !reply.OK():
		return reply.Err()
	case stated != "" && stated != id:
		// That blob is not deleted: someone else may have stored the same bytes.
		return fmt.Errorf("the upload of %s arrived %w, and was stored as %s", id, remote.ErrDamaged, stated)
	case proven:
		return nil
	}
	err := s.confirm(ctx, id, size)
	if errors.Is(err, remote.ErrNotFound) {
		return fmt.Errorf("the upload arrived %w, or not at all: the server has no blob %s", remote.ErrDamaged, id)
	}
	return err
}

// delete looks at the result itself: Drupal answers 503 for a blob that is
// absent, and at times for one that it has just deleted.
func (s *store) delete(ctx context.Context, id string) error {
	unavailable := func(reply *httpx.Reply) bool { return reply.Status == http.StatusServiceUnavailable }
	_, err := s.client.Do(ctx, httpx.Request{
		Method: http.MethodDelete, URL: s.url(id), Final: unavailable,
		Check: func(reply *httpx.Reply) error {
			switch {
			case reply.Status == http.StatusNoContent, errors.Is(reply.Err(), remote.ErrNotFound):
				return nil
			case notAllowed(reply):
				return reply.As(remote.ErrRefused)
			case !reply.OK() && !unavailable(reply):
				return reply.Err()
			}
			held, err := s.holds(ctx, id)
			if held {
				return httpx.Again(fmt.Errorf("DELETE %s: %d, and the blob is still there", s.publicURL(id), reply.Status))
			}
			return err
		},
	})
	return err
}

func (s *store) holds(ctx context.Context, id string) (bool, error) {
	_, err := s.head(ctx, id)
	if errors.Is(err, remote.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

package dspace

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// errCovered is a PDF that the server makes anew, with a citation page in
// front, for each request of anybody but a site administrator.
var errCovered = fmt.Errorf("%w: the server adds a cover page, and gives the stored bytes only to its administrators", remote.ErrDenied)

// Open refuses a restricted file, and fetches a PDF with a cover page whole,
// since no two replies for it have the same bytes.
func (s *store) Open(ctx context.Context, file remote.Entry) (remote.Entry, error) {
	if made, ok := s.covers.find(file.ID); ok {
		return made.describe(file), nil
	}
	if file.Size == 0 {
		return file, nil
	}
	first, err := s.Read(ctx, file, 0, 1)
	if errors.Is(err, errCovered) || errors.Is(err, errCoverGone) {
		return s.fetchCovered(ctx, file)
	} else if err != nil {
		return remote.Entry{}, err
	}
	defer first.Close()
	_, err = io.Copy(io.Discard, first)
	return file, err
}

func (s *store) Read(ctx context.Context, file remote.Entry, offset, length int64) (body io.ReadCloser, err error) {
	if file.Version != file.ID {
		return s.covers.read(file, offset, length)
	}
	var covered bool
	err = s.trusted(ctx, func(ctx context.Context) (bool, error) {
		request, err := s.download(ctx, file, func(reply *httpx.Reply) error { return checkContent(reply, file) })
		if err != nil {
			return false, err
		}
		body, err = s.client.Read(ctx, httpx.Range{Request: request, Offset: offset, Length: length, Size: file.Size, MediaType: file.MediaType})
		if covered = errors.Is(err, errCovered); covered {
			return true, nil
		}
		return false, err
	})
	switch {
	case err != nil:
		return nil, s.explainRefusal(ctx, file, err)
	case covered:
		return nil, errCovered
	}
	return body, nil
}

// download is the request for a file's content. It always has a range, for
// only requests without one count in the site's statistics.
func (s *store) download(ctx context.Context, file remote.Entry, check func(*httpx.Reply) error) (httpx.Request, error) {
	o, err := objectOf(file)
	if err != nil {
		return httpx.Request{}, err
	}
	guard := s.session.guard(ctx)
	unservable := func(reply *httpx.Reply) bool {
		return reply.Status == http.StatusInternalServerError && strings.Contains(file.Facts[titleField], "\n")
	}
	return httpx.Request{
		URL:    s.address.api + o.path() + "/content",
		Header: http.Header{"Range": {"bytes=0-"}},
		Follow: true,
		Final:  unservable,
		Check: func(reply *httpx.Reply) error {
			if unservable(reply) {
				return errors.New("DSpace cannot serve a file whose name has a line feed: rename it")
			}
			if err := guard(reply); err != nil {
				return err
			}
			return check(reply)
		},
	}, s.session.ready(ctx)
}

// checkContent tells a cover page by its length. Older servers give it the
// file's own ETag, and the bytes of a UUID never change otherwise.
func checkContent(reply *httpx.Reply, file remote.Entry) error {
	if !reply.OK() {
		return interpret(reply, nil)
	}
	if file.MediaType != "application/pdf" && file.MediaType != "application/x-pdf" {
		return nil
	}
	size := reply.Length
	if _, total, ranged := strings.Cut(reply.Header.Get("Content-Range"), "/"); ranged {
		size, _ = strconv.ParseInt(total, 10, 64)
	}
	if size > 0 && size != file.Size {
		return errCovered
	}
	return nil
}

// explainRefusal tells a deleted file, which older servers call forbidden,
// from a restricted one.
func (s *store) explainRefusal(ctx context.Context, file remote.Entry, err error) error {
	if !forbidden(err) {
		return err
	}
	now, lookErr := s.locate(ctx, file.Path)
	if errors.Is(lookErr, remote.ErrNotFound) || lookErr == nil && now.UUID != file.ID {
		return fmt.Errorf("%w: %q was deleted or replaced", remote.ErrChanged, file.Path)
	}
	if lookErr != nil {
		return err
	}
	return fmt.Errorf("%w: %q is restricted or under embargo", remote.ErrDenied, file.Path)
}

// Fact knows durafs.thumbnail, a path from the root of the mount, and
// durafs.metadata, which is JSON with each value's language and authority.
func (s *store) Fact(ctx context.Context, entry remote.Entry, name string) (string, error) {
	o, err := objectOf(entry)
	switch {
	case err != nil:
	case name == "durafs.metadata":
		if o, err = s.fetch(ctx, o); err != nil {
			return "", err
		}
		encoded, err := json.Marshal(o.Metadata)
		return string(encoded), err
	case name == "durafs.thumbnail" && (o.Kind == bitstream || o.Kind == item):
		var thumbnail object
		err := s.trusted(ctx, func(ctx context.Context) (bool, error) {
			err := s.get(ctx, o.path()+"/thumbnail", nil, &thumbnail)
			return !thumbnail.valid(), err
		})
		if err != nil {
			return "", err
		} else if thumbnail.valid() {
			return uuidFolder + "/" + thumbnail.UUID, nil
		}
	}
	return "", remote.ErrNotFound
}

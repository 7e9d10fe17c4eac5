package fedora

import (
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

func (s *store) Read(ctx context.Context, file remote.Entry, offset, length int64) (io.ReadCloser, error) {
	p, err := s.locate(ctx, parseHistory(file.Path).original())
	if err != nil {
		return nil, err
	}
	p = p.at(file.Private)
	client := s.client
	if len(file.Digests) == 0 {
		client = s.aside
	}
	return client.Read(ctx, httpx.Range{
		Request: s.doubting404(ctx, httpx.Request{
			URL:    p.contentURL(),
			Header: http.Header{"Accept": {"*/*"}},
			Follow: true,
			Check: func(reply *httpx.Reply) error {
				if !reply.OK() {
					return nil
				}
				return s.checkVersion(ctx, p, file, reply)
			},
		}),
		Offset: offset, Length: length, Size: file.Size, MediaType: file.MediaType,
	})
}

// checkVersion makes sure that a reply carries that version of file.
func (s *store) checkVersion(ctx context.Context, p place, file remote.Entry, reply *httpx.Reply) error {
	changed := fmt.Errorf("%w: %s", remote.ErrChanged, p.contentURL())
	tag := validators(reply)
	if len(file.Digests) == 0 {
		if !strings.HasPrefix(file.Version, tag+" ") {
			return changed
		}
		return nil
	}
	key := p.contentURL() + " " + file.Version
	if known, _ := s.tags.Get(key); known == tag || s.dialect == fedora6 && reply.Header.Get("ETag") == likelyTag(file) {
		return nil
	}
	// If the tag is the same after the description was read, that describes
	// what the reply carries.
	d, err := s.describe(ctx, p, remote.File)
	if isOutage(ctx, err) {
		return err
	}
	h, err := s.head(ctx, p)
	if err != nil {
		return err
	}
	if !d.digests().Match(file.Digests) || !h.exists() || h.OK() && validators(h.Reply) != tag {
		return changed
	}
	s.tags.Add(key, tag)
	return nil
}

// likelyTag is the ETag that Fedora 6 derives from a binary's time. Where a
// server does otherwise, the first read of a file costs two more requests.
func likelyTag(file remote.Entry) string {
	return fmt.Sprintf(`"%X"`, md5.Sum(strconv.AppendInt(nil, file.Stored.UnixMilli(), 10)))
}

// validators are what a reply shows of its content's version.
func validators(reply *httpx.Reply) string {
	return strings.TrimPrefix(reply.Header.Get("ETag"), "W/") + " " + reply.Header.Get("Last-Modified")
}

// measure completes the entry of a file that its description does not vouch
// for. That is mostly external content, whose recorded size may be wrong.
func (s *store) measure(ctx context.Context, file remote.Entry, h head) (remote.Entry, error) {
	reply := h.Reply
	if !reply.OK() {
		request := headRequest(file.ID)
		request.Follow = true
		var err error
		if reply, err = s.aside.Do(httpx.Connecting(ctx), request); err == nil {
			err = reply.Err()
		}
		if err != nil {
			return remote.Entry{}, fmt.Errorf("the external content of %s cannot be reached: %s", file.ID, err.Error())
		}
		file.MediaType = reply.Header.Get("Content-Type")
	}
	if reply.Length < 0 {
		return remote.Entry{}, fmt.Errorf("the size of %s is not known", file.ID)
	}
	file.Size, file.Described = reply.Length, true
	if len(file.Digests) == 0 {
		file.Version = fmt.Sprint(validators(reply), " ", file.Size)
	}
	return file, nil
}

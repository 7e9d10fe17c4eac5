package fedora

import (
	"context"
	"io"
	"net/http"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// relayOf reads file for an upload, which holds a connection of the main client
// meanwhile. The upload's digests vouch for the version.
func (s *store) relayOf(ctx context.Context, p place, file remote.Entry) *relay {
	return &relay{size: file.Size, open: func(offset, length int64) (io.ReadCloser, error) {
		return s.aside.Read(ctx, httpx.Range{
			Request: httpx.Request{URL: p.contentURL(), Header: http.Header{"Accept": {"*/*"}}, Follow: true},
			Offset:  offset, Length: length, Size: file.Size, MediaType: file.MediaType,
		})
	}}
}

// relay feeds a download to an upload, and starts anew if the upload does.
type relay struct {
	open       func(offset, length int64) (io.ReadCloser, error)
	size, next int64
	body       io.ReadCloser
}

func (r *relay) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset >= r.size {
		return 0, io.EOF
	}
	if r.body == nil || offset != r.next {
		r.Close()
		if r.body, err = r.open(offset, r.size-offset); err != nil {
			return 0, err
		}
	}
	n, err = io.ReadFull(r.body, p[:min(int64(len(p)), r.size-offset)])
	r.next = offset + int64(n)
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (r *relay) Close() {
	if r.body != nil {
		_ = r.body.Close()
		r.body = nil
	}
}

package dspace

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"slices"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// slowestStore is how many bytes a second the server is expected to move into
// its asset store, which it does before it answers.
const slowestStore = 2 << 20

// upload returns a file with the content, under the slot's upload name. The
// file may come with an error, and is then to be withdrawn. unanswered counts
// the attempts that may yet arrive.
func (s *store) upload(ctx context.Context, target *slot, content remote.Content, unanswered *int) (*object, error) {
	file := &object{}
	arrived := func() bool {
		uploads := target.uploads()
		at := slices.IndexFunc(uploads, func(upload *object) bool { return upload.holds(content) })
		if at >= 0 {
			*file = *uploads[at]
		}
		return at >= 0
	}
	if arrived() {
		return file, nil
	}
	s.sweep(ctx, target)
	request, err := uploadRequest(target, content)
	if err != nil {
		return nil, err
	}
	request.Recover = func(ctx context.Context) (bool, error) {
		err := s.look(ctx, target)
		if err == nil && arrived() {
			return true, nil
		}
		*unanswered++
		return false, err
	}
	reply, err := s.send(ctx, call{Request: request, path: target.at.path() + "/bitstreams", into: file})
	switch {
	case err != nil:
		return nil, err
	case reply.Status == http.StatusRequestEntityTooLarge:
		s.refusedSize.Store(content.Size)
		return nil, fmt.Errorf("%w: the server takes no upload of %d bytes", remote.ErrTooLarge, content.Size)
	case !reply.OK():
		return nil, reply.Err()
	case !file.valid():
		return nil, errLost
	case !file.holds(content):
		return file, fmt.Errorf("%w: the server received %d bytes with MD5 %q, not %d with %s", remote.ErrDamaged,
			file.Size, file.Checksum.Value, content.Size, content.Digests.Get(remote.MD5))
	}
	return file, nil
}

func uploadRequest(target *slot, content remote.Content) (httpx.Request, error) {
	properties := map[string]any{"name": target.uploadName()}
	if old := target.old(); old != nil && len(old.Metadata["bitstream.hide"]) > 0 {
		properties["metadata"] = metadata{"bitstream.hide": old.Metadata["bitstream.hide"]}
	}
	encoded, err := json.Marshal(properties)
	if err != nil {
		return httpx.Request{}, err
	}
	var frame bytes.Buffer
	form := multipart.NewWriter(&frame)
	// Writes to a buffer do not fail.
	_ = form.WriteField("properties", string(encoded))
	_, _ = form.CreateFormFile("file", uploadPrefix)
	head := int64(frame.Len())
	_ = form.Close()
	framing := bytes.NewReader(frame.Bytes())
	return httpx.Request{
		Method: http.MethodPost,
		Header: http.Header{"Content-Type": {form.FormDataContentType()}},
		Body: joined{
			io.NewSectionReader(framing, 0, head),
			io.NewSectionReader(content, 0, content.Size),
			io.NewSectionReader(framing, head, framing.Size()-head),
		},
		Size:     framing.Size() + content.Size,
		Patience: time.Duration(content.Size/slowestStore) * time.Second,
	}, nil
}

// joined reads its parts as one.
type joined []*io.SectionReader

func (j joined) ReadAt(p []byte, offset int64) (n int, err error) {
	for _, part := range j {
		if want := int(min(int64(len(p)-n), part.Size()-offset)); want > 0 {
			got, err := part.ReadAt(p[n:n+want], offset)
			if n += got; got < want {
				return n, err
			}
		}
		offset = max(offset-part.Size(), 0)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

package bitcache

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// probeSize is the size from which it pays to ask whether ranges work.
const probeSize = 1 << 20

// head fails with ErrNotFound if the server lacks the blob.
func (s *store) head(ctx context.Context, id string) (*httpx.Reply, error) {
	reply, err := s.client.Do(ctx, httpx.Request{Method: http.MethodHead, URL: s.url(id), Follow: true, Check: s.inspect})
	if err != nil {
		return nil, err
	}
	return reply, reply.Err()
}

// inspect sees the head of each reply that should be a blob.
func (s *store) inspect(reply *httpx.Reply) error {
	if !reply.OK() {
		return nil
	}
	if reply.IsHTML() && reply.Header.Get("Content-SHA1") == "" && statedID(reply) == "" {
		return httpx.Again(fmt.Errorf("%s: a web page came in place of the blob; has the login expired?", s.publicURL("")))
	}
	offered := reply.Status == http.StatusPartialContent || reply.Header.Get("Accept-Ranges") == "bytes"
	if offered || s.offersRanges.Load() == nil {
		s.offersRanges.Store(&offered)
	}
	return nil
}

// statedID is the blob that the server says a reply is about, or "".
func statedID(reply *httpx.Reply) string {
	if id := contentSHA1(reply); id != "" {
		return id
	}
	etag := strings.Trim(strings.TrimPrefix(reply.Header.Get("ETag"), "W/"), `"`)
	for _, id := range []string{etag, path.Base(reply.Header.Get("Location"))} {
		if id = strings.ToLower(id); isID(id) {
			return id
		}
	}
	return ""
}

// contentSHA1 takes hex, as Drupal sends it, or base64, as Content-MD5 has it.
func contentSHA1(reply *httpx.Reply) string {
	value := reply.Header.Get("Content-SHA1")
	if raw, err := base64.StdEncoding.DecodeString(value); err == nil && len(raw) == idLength/2 {
		return hex.EncodeToString(raw)
	}
	if value = strings.ToLower(value); isID(value) {
		return value
	}
	return ""
}

// sizeOf asks whether the blob is there. Drupal's HEAD has no length.
func (s *store) sizeOf(ctx context.Context, id string) (int64, error) {
	reply, err := s.head(ctx, id)
	switch {
	case err != nil || id == emptyID:
		return 0, err
	case reply.Length > 0:
		return reply.Length, nil
	}
	size, _ := s.index.Load().find(id)
	if size != unknownSize {
		return size, nil
	}
	reply, err = s.client.Stream(ctx, httpx.Request{URL: s.url(id), Follow: true, Check: s.inspect}, func(reply *httpx.Reply, body io.Reader) (err error) {
		if size = reply.Length; size < 0 {
			size, err = io.Copy(io.Discard, body)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return size, reply.Err()
}

// confirm asks whether the server holds the blob, and finds nothing against it.
func (s *store) confirm(ctx context.Context, id string, size int64) error {
	reply, err := s.head(ctx, id)
	if err != nil {
		return err
	}
	if stated := contentSHA1(reply); stated != "" && stated != id {
		return fmt.Errorf("the blob %s is %w: the server gives its SHA-1 as %s", id, remote.ErrDamaged, stated)
	}
	if reply.Length > 0 && reply.Length != size {
		return fmt.Errorf("the blob %s is %w: it has %d bytes, not %d", id, remote.ErrDamaged, reply.Length, size)
	}
	return nil
}

// Open finds out, before the first long read, whether ranges work.
func (s *store) Open(ctx context.Context, file remote.Entry) (remote.Entry, error) {
	if file.Size >= probeSize && s.offersRanges.Load() == nil && isID(file.Version) {
		_, _ = s.head(ctx, file.Version) // The read will meet the same fault.
	}
	return file, ctx.Err()
}

func (s *store) Read(ctx context.Context, file remote.Entry, offset, length int64) (io.ReadCloser, error) {
	if !isID(file.Version) {
		return nil, fmt.Errorf("%q is no blob: %w", file.Path, remote.ErrInvalid)
	}
	return s.client.Read(ctx, httpx.Range{
		Request: httpx.Request{URL: s.url(file.Version), Follow: true, Check: s.inspect},
		Offset:  offset, Length: length, Size: file.Size,
	})
}

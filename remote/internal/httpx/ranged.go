package httpx

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"strconv"

	"github.com/durafs/durafs/remote"
)

// Range is a part of one version of a file.
type Range struct {
	// Request is the GET, without a Range header. Its Check sees the head of
	// every reply, the resumed ones too, and returns [remote.ErrChanged] for
	// another version. Statuses 404, 410, 412 and 416 that it lets pass are
	// ErrChanged as well.
	Request        Request
	Offset, Length int64
	// Size is that of the whole file.
	Size int64
	// MediaType is the file's own, if known. It tells a stored web page from
	// one that a proxy sent in the file's place.
	MediaType string
}

// Read gives exactly the bytes of part, or an error. It resumes a body that is
// cut or stalls. The reader is for one goroutine; end ctx to interrupt it.
func (c *Client) Read(ctx context.Context, part Range) (io.ReadCloser, error) {
	if part.Offset < 0 || part.Length <= 0 || part.Length > part.Size-part.Offset {
		return nil, fmt.Errorf("%d bytes at offset %d are no part of a file of %d bytes", part.Length, part.Offset, part.Size)
	}
	r := &rangeReader{call: c.newCall(ctx), part: part, next: part.Offset, end: part.Offset + part.Length}
	if err := r.open(); err != nil {
		return nil, err
	}
	return r, nil
}

type rangeReader struct {
	call      *call
	part      Range
	next, end int64
	// current is nil between attempts.
	current *exchange
	err     error
}

func (r *rangeReader) Read(p []byte) (n int, err error) {
	for n == 0 && r.err == nil && len(p) > 0 {
		if r.current == nil {
			r.err = r.open()
			continue
		}
		n, err = r.current.Read(p[:min(int64(len(p)), r.end-r.next)])
		if r.next += int64(n); r.next == r.end {
			r.drop()
			r.err = io.EOF
		} else if err != nil {
			err = r.current.cutShort(err)
			r.drop()
			r.err = r.call.pause(err)
		}
	}
	if n > 0 {
		return n, nil
	}
	return 0, r.err
}

func (r *rangeReader) Close() error {
	r.drop()
	r.err = io.ErrClosedPipe
	return nil
}

func (r *rangeReader) drop() {
	if r.current != nil {
		r.current.close()
		r.current = nil
	}
}

func (r *rangeReader) open() error {
	request := r.part.Request
	request.Header = http.Header{}
	maps.Copy(request.Header, r.part.Request.Header)
	request.Check = r.check
	if r.next > 0 || r.end < r.part.Size {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", r.next, r.end-1))
	}
	for {
		x, err := r.call.send(&request)
		if err == nil {
			err = r.seek(x)
			if r.call.noteVerdict(err); err == nil {
				r.current = x
				return nil
			}
			x.close()
		}
		if err := r.call.pause(err); err != nil {
			return err
		}
	}
}

func (r *rangeReader) check(reply *Reply) error {
	if reply.OK() && reply.IsHTML() && reply.Header.Get("ETag") == "" && reply.Status != http.StatusPartialContent &&
		(reply.Length != r.part.Size || r.part.MediaType != "" && !isHTML(r.part.MediaType)) {
		return Again(fmt.Errorf("%s: a web page came in place of the file", reply.subject()))
	}
	if check := r.part.Request.Check; check != nil {
		if err := check(reply); err != nil {
			return err
		}
	}
	switch reply.Status {
	case http.StatusNotFound, http.StatusGone, http.StatusRequestedRangeNotSatisfiable:
		return reply.As(remote.ErrChanged)
	}
	return reply.Err()
}

// seek makes sure of where the body lies in the file, and skips to r.next.
func (r *rangeReader) seek(x *exchange) error {
	if err := x.admit(); err != nil {
		return err
	}
	start, err := r.locate(x.reply)
	if err != nil {
		return err
	}
	if x.request.Header.Get("Range") != "" {
		x.client.ignoresRanges.Store(x.reply.Status == http.StatusOK)
	}
	x.position = start
	if _, err := io.CopyN(io.Discard, x, r.next-start); err != nil {
		return x.cutShort(err)
	}
	return nil
}

// locate returns the offset in the file of the body's first byte.
func (r *rangeReader) locate(reply *Reply) (int64, error) {
	first, last, size := int64(0), reply.Length-1, reply.Length
	header := reply.Header.Get("Content-Range")
	switch {
	case reply.Status == http.StatusPartialContent || header != "":
		var ok bool
		if first, last, size, ok = parseContentRange(header); !ok || first > r.next || last < r.next {
			return 0, Again(fmt.Errorf("%s: asked for byte %d on, got range %q", reply.subject(), r.next, header))
		}
	case reply.Status != http.StatusOK:
		return 0, Again(errors.New(reply.describe()))
	}
	coding := reply.Header.Get("Content-Encoding")
	switch {
	case coding != "" && coding != "identity" && (size != r.part.Size || reply.Length < 0):
		return 0, Again(fmt.Errorf("%s: the content was recoded as %q on the way", reply.subject(), coding))
	case reply.Length >= 0 && reply.Length != last-first+1:
		return 0, Again(fmt.Errorf("%s: %d bytes came as range %q", reply.subject(), reply.Length, header))
	case size >= 0 && size != r.part.Size:
		return 0, fmt.Errorf("%w: %s has %d bytes, not %d", remote.ErrChanged, public(reply.URL), size, r.part.Size)
	}
	return first, nil
}

func (x *exchange) cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return Again(fmt.Errorf("%s: the content ended early", x.reply.subject()))
	}
	return err
}

var contentRange = regexp.MustCompile(`^bytes[ =](\d{1,18})-(\d{1,18})/(\d{1,18}|\*)$`)

// parseContentRange gives a size of -1 for "*".
func parseContentRange(header string) (first, last, size int64, ok bool) {
	match := contentRange.FindStringSubmatch(header)
	if match == nil {
		return 0, 0, 0, false
	}
	first, _ = strconv.ParseInt(match[1], 10, 64)
	last, _ = strconv.ParseInt(match[2], 10, 64)
	size, err := strconv.ParseInt(match[3], 10, 64)
	if err != nil {
		size = -1
	}
	return first, last, size, first <= last && (size < 0 || last < size)
}

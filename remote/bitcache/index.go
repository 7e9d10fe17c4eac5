package bitcache

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"

	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	textPlain   = "text/plain"
	maxLines    = 10_000_000
	maxLine     = 4096
	unknownSize = -1
)

var errNoIndex = errors.New("the reply is no index of blobs")

// blob is a line of the index.
type blob struct {
	id   [idLength / 2]byte
	size int64
}

// index is sorted, and takes 32 bytes a blob. It has a slice for each first
// byte of an ID, so that growing never doubles all of it.
type index [256][]blob

// acceptText names one type only: Drupal does not parse lists.
func acceptText() http.Header { return http.Header{"Accept": {textPlain}} }

// fetchIndex returns at least the blobs whose IDs start with prefix.
func (s *store) fetchIndex(ctx context.Context, prefix string) (*index, error) {
	if prefix != "" && !s.noIndexMethod.Load() {
		part, reply, err := s.requestIndex(ctx, httpx.Request{Method: "INDEX", URL: s.url(prefix), Final: unsupportedByProxy}, false)
		if err == nil && reply.OK() {
			return part, nil
		}
		if err != nil && !errors.Is(err, errNoIndex) {
			return nil, err
		}
		s.noIndexMethod.Store(err != nil || reply.Status != http.StatusNotFound && reply.Status/100 != 5 || reply.Status == http.StatusNotImplemented)
	}
	whole, reply, err := s.requestIndex(ctx, httpx.Request{URL: s.url("")}, true)
	if err != nil {
		return nil, err
	}
	if reply.Status == http.StatusNotFound || reply.Status == http.StatusGone {
		return nil, reply.As(errNoIndex) // The root itself is never absent.
	}
	if reply.OK() {
		s.index.Store(whole)
	}
	return whole, reply.Err()
}

func (s *store) requestIndex(ctx context.Context, request httpx.Request, retry bool) (found *index, _ *httpx.Reply, _ error) {
	// The server looks into every blob before it answers.
	request.Header, request.Patience = acceptText(), 4*s.client.Timeout()
	reply, err := s.client.Stream(ctx, request, func(reply *httpx.Reply, body io.Reader) (err error) {
		var skipped int
		if found, skipped, err = parseIndex(body); err != nil {
			return fmt.Errorf("the index of %s: %w", s.publicURL(""), err)
		}
		if found.empty() && (skipped > 0 || reply.IsHTML()) {
			if err = fmt.Errorf("%s: %w", s.publicURL(""), errNoIndex); retry {
				return httpx.Again(err)
			}
			return err
		}
		if skipped > 0 {
			s.client.Logger().Warn("lines of the index name no blob, and are skipped", "lines", skipped)
		}
		return nil
	})
	return found, reply, err
}

// parseIndex also counts the lines that are neither blank nor a blob.
func parseIndex(body io.Reader) (found *index, skipped int, _ error) {
	found = new(index)
	lines := bufio.NewReaderSize(body, maxLine)
	for count := 0; ; count++ {
		line, err := lines.ReadSlice('\n')
		last := errors.Is(err, io.EOF)
		switch {
		case count > maxLines:
			return nil, 0, fmt.Errorf("it has more than %d lines; list a part of it in %s", maxLines, prefixDir)
		case errors.Is(err, bufio.ErrBufferFull) && found.empty():
			return found, skipped + 1, nil
		case errors.Is(err, bufio.ErrBufferFull):
			return nil, 0, fmt.Errorf("line %d is longer than %d bytes", count+1, maxLine)
		case err != nil && !last:
			return nil, 0, err
		}
		if b, ok := parseLine(line); ok {
			if last {
				b.size = unknownSize // The index has no end marker, so digits may be cut off.
			}
			found[b.id[0]] = append(found[b.id[0]], b)
		} else if len(bytes.TrimSpace(line)) > 0 {
			skipped++
		}
		if last {
			found.sort()
			return found, skipped, nil
		}
	}
}

func parseLine(line []byte) (b blob, ok bool) {
	line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\uFEFF")))
	if len(line) < idLength || len(line) > idLength && line[idLength] != '\t' && line[idLength] != ' ' {
		return b, false
	}
	if _, err := hex.Decode(b.id[:], line[:idLength]); err != nil {
		return b, false
	}
	b.size = unknownSize
	for field := range bytes.FieldsSeq(line[idLength:]) {
		// Only one blob is empty; for any other a zero stands for a failure.
		if size, err := strconv.ParseInt(string(field), 10, 64); err == nil && (size > 0 || size == 0 && b.name() == emptyID) {
			b.size = size
		}
		break
	}
	return b, true
}

func (b blob) name() string { return hex.EncodeToString(b.id[:]) }

func byID(a, b blob) int { return bytes.Compare(a.id[:], b.id[:]) }

// sort also drops repeats, of which there is one for each store behind the server.
func (x *index) sort() {
	for i, blobs := range x {
		slices.SortFunc(blobs, func(a, b blob) int { return cmp.Or(byID(a, b), cmp.Compare(b.size, a.size)) })
		x[i] = slices.Clone(slices.CompactFunc(blobs, func(a, b blob) bool { return a.id == b.id }))
	}
}

func (x *index) empty() bool {
	return !slices.ContainsFunc(x[:], func(blobs []blob) bool { return len(blobs) > 0 })
}

// find works on a nil index.
func (x *index) find(id string) (size int64, listed bool) {
	wanted, ok := parseLine([]byte(id))
	if x == nil || !ok {
		return unknownSize, false
	}
	blobs := x[wanted.id[0]]
	if at, listed := slices.BinarySearchFunc(blobs, wanted, byID); listed {
		return blobs[at].size, true
	}
	return unknownSize, false
}

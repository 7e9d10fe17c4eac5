package rest

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/durafs/durafs/internal/xattrmap"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	// metaPrefix must be sent in lower case: on Jetty the server ignores any other.
	metaPrefix   = "x-dura-meta-"
	typeProperty = "content-mimetype"
	encodedValue = "UTF-8''"
	// timeLayout has no zone. The hosted service runs in UTC.
	timeLayout = "2006-01-02T15:04:05"
)

// Meta is all that can be set on an item besides its content.
type Meta struct {
	Type       string              `json:"type,omitempty"`
	Encoding   string              `json:"encoding,omitempty"`
	Properties xattrmap.Properties `json:"properties,omitempty"`
}

// Equal reports whether the server would hold m and other alike.
func (m Meta) Equal(other Meta) bool {
	return xattrmap.SameType(m.Type, other.Type) && m.Encoding == other.Encoding && maps.Equal(m.Properties, other.Properties)
}

// Over is what an item with old has after a PUT with m.
func (m Meta) Over(old Meta) Meta {
	merged := Meta{Type: m.Type, Encoding: cmp.Or(m.Encoding, old.Encoding), Properties: xattrmap.Properties{}}
	maps.Copy(merged.Properties, old.Properties)
	maps.Copy(merged.Properties, m.Properties)
	return merged
}

func (m Meta) header() http.Header {
	header := http.Header{}
	for name, value := range m.Properties {
		header[metaPrefix+name] = []string{value}
	}
	if m.Encoding != "" {
		header.Set("Content-Encoding", m.Encoding)
	}
	return header
}

// Item is one version of an item.
type Item struct {
	Meta
	ETag string
	// MD5 is "" where the ETag is none.
	MD5    string
	Size   int64
	Stored time.Time
	Cold   bool
}

func properties(header http.Header) map[string]string {
	found := map[string]string{}
	for name, values := range header {
		if name, ok := strings.CutPrefix(strings.ToLower(name), metaPrefix); ok {
			found[name] = values[0]
		}
	}
	return found
}

var backendTag = regexp.MustCompile(`^(?:W/)?"?([0-9a-f]{32}(?:-\d+)?)"?$`)

// etag is "" for a reply that may not be DuraStore's own. A proxy can drop
// Content-MD5, but its web pages and recoded replies have an ETag too.
func etag(reply *httpx.Reply) string {
	if tag := reply.Header.Get("Content-MD5"); tag != "" {
		return strings.ToLower(tag)
	}
	match := backendTag.FindStringSubmatch(reply.Header.Get("ETag"))
	if match == nil || reply.IsHTML() || reply.Header.Get("Content-Encoding") != "" {
		return ""
	}
	return match[1]
}

func parseItem(reply *httpx.Reply) (Item, error) {
	all := properties(reply.Header)
	item := Item{
		Meta:   Meta{Type: reply.Header.Get("Content-Type"), Encoding: reply.Header.Get("Content-Encoding"), Properties: all},
		ETag:   etag(reply),
		Size:   reply.Length,
		Stored: parseTime(reply.Header.Get("Last-Modified")),
	}
	if reply.Body != nil {
		item.Size = int64(len(reply.Body))
	}
	if item.ETag == "" || item.Size < 0 {
		return Item{}, foreign(reply)
	}
	if chunks.IsMD5(item.ETag) && !strings.HasPrefix(all["x-amz-server-side-encryption"], "aws:kms") {
		item.MD5 = item.ETag
	}
	class := all["x-amz-storage-class"]
	item.Cold = (class == "GLACIER" || class == "DEEP_ARCHIVE") && !strings.Contains(all["x-amz-restore"], `="false"`)
	maps.DeleteFunc(all, func(name, _ string) bool { return xattrmap.FromServer(name) })
	return item, nil
}

func parseTime(text string) time.Time {
	stored, err := time.Parse(timeLayout, text)
	if err != nil {
		stored, _ = http.ParseTime(text)
	}
	return stored
}

// Head describes an item.
func (c *Client) Head(ctx context.Context, ref Ref) (Item, error) {
	return c.head(ctx, ref, true)
}

// Peek is Head, but its ErrNotFound is unconfirmed, and so costs no listing.
func (c *Client) Peek(ctx context.Context, ref Ref) (Item, error) {
	return c.head(ctx, ref, false)
}

func (c *Client) head(ctx context.Context, ref Ref, confirm bool) (item Item, err error) {
	reply, err := c.call(ctx, ref, httpx.Request{Method: http.MethodHead, Check: func(reply *httpx.Reply) (err error) {
		if !confirm && reply.Status == http.StatusNotFound {
			return nil
		}
		if err = c.itemFailure(ctx, ref, reply); err == nil {
			item, err = parseItem(reply)
		}
		return err
	}})
	if err != nil {
		return Item{}, err
	}
	return item, reply.Err()
}

// Get fetches a small item whole, and checks it against its MD5.
func (c *Client) Get(ctx context.Context, ref Ref, limit int64) (item Item, content []byte, err error) {
	var wrong string
	reply, err := c.call(ctx, ref, httpx.Request{Limit: limit, Check: func(reply *httpx.Reply) (err error) {
		if err := c.itemFailure(ctx, ref, reply); err != nil {
			return err
		}
		if item, err = parseItem(reply); err != nil {
			return err
		}
		switch sum := Sum(reply.Body); {
		case item.MD5 == "" || sum == item.MD5:
			return nil
		case sum == wrong:
			// The same wrong bytes twice did not go wrong on the way.
			return fmt.Errorf("%w: %s does not match its MD5", remote.ErrDamaged, ref)
		default:
			wrong = sum
			return httpx.Again(fmt.Errorf("%s came with a wrong MD5", ref))
		}
	}})
	if err != nil {
		return Item{}, nil, err
	}
	return item, reply.Body, nil
}

// Sum is the MD5 of data, as DuraStore writes it.
func Sum(data []byte) string {
	sum := md5.Sum(data)
	return hex.EncodeToString(sum[:])
}

// Read gives a part of the item that has that ETag and size, or ErrChanged.
func (c *Client) Read(ctx context.Context, ref Ref, tag string, size, offset, length int64) (io.ReadCloser, error) {
	changed := fmt.Errorf("%w: %s", remote.ErrChanged, ref)
	request, err := c.itemRequest(ref, httpx.Request{Final: isServerError, Check: func(reply *httpx.Reply) error {
		// A range past the end of an item that has shrunk is a 500.
		if isServerError(reply) {
			item, err := c.Head(ctx, ref)
			if errors.Is(err, remote.ErrNotFound) || err == nil && (item.ETag != tag || item.Size != size) {
				return changed
			}
			return cmp.Or(err, httpx.Again(reply.Err()))
		}
		switch err := c.itemFailure(ctx, ref, reply); {
		case errors.Is(err, remote.ErrNotFound):
			return fmt.Errorf("%w is gone", changed)
		case err != nil:
			return err
		case etag(reply) == "":
			return foreign(reply)
		case etag(reply) != tag:
			return changed
		}
		return nil
	}})
	if err != nil {
		return nil, err
	}
	return c.HTTP.Read(ctx, httpx.Range{Request: request, Offset: offset, Length: length, Size: size})
}

package rest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/durafs/durafs/internal/xattrmap"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// slowestCopy, in bytes a second, sets how long the backend may work in silence.
const slowestCopy = 5 << 20

func patience(size int64) time.Duration { return time.Duration(size/slowestCopy) * time.Second }

// Upload is the content and metadata of a PUT.
type Upload struct {
	Meta
	Body io.ReaderAt
	Size int64
	MD5  string
}

// Guard stands in for the conditional requests that DuraStore lacks.
type Guard struct {
	// Still, if set, is asked at the last moment whether the change may be made.
	Still func(context.Context) error
	// Landed is asked after a lost reply whether the change was made.
	Landed func(context.Context) (bool, error)
}

// Put stores an item, which also keeps the old properties that are not sent.
func (c *Client) Put(ctx context.Context, ref Ref, upload Upload, guard Guard) error {
	header := upload.header()
	header.Set("Content-Type", cmp.Or(upload.Type, httpx.OctetStream))
	header.Set("Content-MD5", upload.MD5)
	var beforeEmpty func(context.Context) error
	if upload.Size == 0 {
		beforeEmpty = guard.Still
	}
	_, err := c.call(ctx, ref, httpx.Request{
		Method: http.MethodPut, Header: header, Body: upload.Body, Size: upload.Size, Before: beforeEmpty,
		Patience: patience(upload.Size) / 4, BeforeEnd: guard.Still, Recover: guard.Landed,
		Check: func(reply *httpx.Reply) error {
			if reply.Status == http.StatusConflict {
				return refusedChecksum(ctx, reply, guard)
			}
			if reply.Status == http.StatusNotFound {
				return c.spaceFailure(ctx, ref, reply)
			}
			return confirm(reply, ref, upload.MD5, remote.ErrDamaged)
		},
	})
	return err
}

// refusedChecksum looks first, because a 409 can follow a write that took effect.
func refusedChecksum(ctx context.Context, reply *httpx.Reply, guard Guard) error {
	if guard.Landed != nil {
		if landed, err := guard.Landed(ctx); landed || err != nil {
			return err
		}
	}
	return reply.As(remote.ErrDamaged)
}

func confirm(reply *httpx.Reply, ref Ref, md5 string, mismatch error) error {
	switch stored := etag(reply); {
	case !reply.OK():
		return failure(reply)
	case stored == "":
		return foreign(reply)
	case stored != md5:
		return fmt.Errorf("%w: %s was stored with MD5 %.40q, not %s", mismatch, ref, stored, md5)
	}
	return nil
}

// Copy copies an item that has that MD5 and size, with its metadata. If the
// source has changed the error is ErrChanged, and the target may be replaced.
func (c *Client) Copy(ctx context.Context, from, to Ref, md5 string, size int64, guard Guard) error {
	header := http.Header{metaPrefix + "copy-source": {from.Space + "/" + escape(from.ID)}}
	if from.Store != "" {
		// Without this the source is in the primary store, whatever the target's.
		header[metaPrefix+"copy-source-store"] = []string{from.Store}
	}
	_, err := c.call(ctx, to, httpx.Request{
		Method: http.MethodPut, Header: header, Patience: patience(size), Before: guard.Still, Recover: guard.Landed,
		Check: func(reply *httpx.Reply) error {
			err := c.itemFailure(ctx, from, reply)
			if errors.Is(err, remote.ErrNotFound) {
				return fmt.Errorf("%w: %s is gone", remote.ErrChanged, from)
			}
			if reply.Status == http.StatusNotFound {
				return cmp.Or(c.spaceFailure(ctx, to, reply), err)
			}
			return cmp.Or(err, confirm(reply, to, md5, remote.ErrChanged))
		},
	})
	return err
}

// Still returns a check that an item has that ETag.
func (c *Client) Still(ref Ref, tag string) func(context.Context) error {
	return func(ctx context.Context) error {
		item, err := c.Head(ctx, ref)
		if err == nil && item.ETag != tag {
			return fmt.Errorf("%w: %s was written by another client", remote.ErrChanged, ref)
		}
		return err
	}
}

// SetMeta replaces all the metadata of an item that was just seen.
func (c *Client) SetMeta(ctx context.Context, ref Ref, seen Item, meta Meta) error {
	header := meta.header()
	for name, value := range meta.Properties {
		// A POST stores values as they are, and a read decodes those that look encoded.
		if strings.HasPrefix(value, encodedValue) {
			header[metaPrefix+name] = []string{encodedValue + escape(value)}
		}
	}
	if !xattrmap.SameType(meta.Type, seen.Type) {
		header[metaPrefix+typeProperty] = []string{cmp.Or(meta.Type, httpx.OctetStream)}
	}
	_, err := c.call(ctx, ref, httpx.Request{
		Method: http.MethodPost, Header: header, Patience: patience(seen.Size), Before: c.Still(ref, seen.ETag),
		Check: func(reply *httpx.Reply) error { return cmp.Or(c.itemFailure(ctx, ref, reply), acknowledged(reply)) },
		Recover: func(ctx context.Context) (bool, error) {
			item, err := c.Head(ctx, ref)
			if err == nil && item.ETag != seen.ETag {
				err = fmt.Errorf("%w: %s", remote.ErrChanged, ref)
			}
			return item.Equal(meta), err
		},
	})
	return err
}

// Delete removes an item that was just seen with that ETag. It is no error if
// that version is gone.
func (c *Client) Delete(ctx context.Context, ref Ref, tag string) error {
	_, err := c.call(ctx, ref, httpx.Request{
		Method: http.MethodDelete, Before: c.Still(ref, tag),
		Check: func(reply *httpx.Reply) error { return cmp.Or(c.itemFailure(ctx, ref, reply), acknowledged(reply)) },
		Recover: func(ctx context.Context) (bool, error) {
			item, err := c.Head(ctx, ref)
			return item.ETag != tag, err
		},
	})
	if errors.Is(err, remote.ErrNotFound) {
		return nil
	}
	return err
}

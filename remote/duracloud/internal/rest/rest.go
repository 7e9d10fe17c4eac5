// Package rest speaks DuraStore's REST API, and hides its quirks.
//
// Invariants:
//   - [remote.ErrNotFound] is confirmed by a listing, except from Peek, because
//     DuraStore reports a fault of its backend as 404.
//   - No call for an item is sent to the URL of its space.
//   - A change that returns nil was confirmed, by checksum where it has content.
package rest

import (
	"bytes"
	"context"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// Client is the API below one base URL.
type Client struct {
	HTTP *httpx.Client
	// Base usually ends in /durastore.
	Base string
	// locked holds the spaces whose last listing showed a snapshot.
	locked sync.Map
}

// Locked reports whether a snapshot was seen that bars most users from writing to a space.
func (c *Client) Locked(space Ref) bool {
	_, locked := c.locked.Load(space.With(""))
	return locked
}

// Ref names an item, or with no ID a space. An empty Store is the primary one.
type Ref struct {
	Store, Space, ID string
}

// With returns the item of that ID in the same space.
func (r Ref) With(id string) Ref {
	r.ID = id
	return r
}

func (r Ref) String() string { return fmt.Sprintf("%q", r.Space+"/"+r.ID) }

// URL is the address of an item or a space.
func (c *Client) URL(ref Ref) string {
	if ref.ID == "" {
		return c.address(escape(ref.Space), ref.Store, nil)
	}
	return c.address(escape(ref.Space)+"/"+escape(ref.ID), ref.Store, nil)
}

func (c *Client) address(path, store string, query url.Values) string {
	if query == nil {
		query = url.Values{}
	}
	if store != "" {
		query.Set("storeID", store)
	}
	return strings.TrimSuffix(c.Base+"/"+path+"?"+query.Encode(), "?")
}

// escape leaves bare only what is safe both in a path and in a form.
func escape(id string) string {
	var escaped strings.Builder
	for _, b := range []byte(id) {
		if bare(b) || b == '/' {
			escaped.WriteByte(b)
		} else {
			fmt.Fprintf(&escaped, "%%%02X", b)
		}
	}
	return escaped.String()
}

func bare(b byte) bool {
	return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || strings.IndexByte(".-_*", b) >= 0
}

// formLength is the length of text after Java's form encoding.
func formLength(text string) (length int) {
	for _, b := range []byte(text) {
		if length++; !bare(b) && b != ' ' {
			length += 2
		}
	}
	return length
}

// itemRequest addresses request to an item, if the server can serve that ID.
func (c *Client) itemRequest(ref Ref, request httpx.Request) (httpx.Request, error) {
	if ref.Space == "" || !Addressable(ref.ID) {
		return request, fmt.Errorf("%w: DuraCloud cannot serve %s, whose ID has an empty, \".\" or \"..\" part", ErrUnservable, ref)
	}
	request.URL = c.URL(ref)
	if Doubtful(ref.ID) {
		check := request.Check
		request.Final = isServerError
		request.Check = func(reply *httpx.Reply) error {
			if isServerError(reply) {
				return fmt.Errorf("%w: this server refuses every request for %s", ErrUnservable, ref)
			}
			return check(reply)
		}
	}
	return request, nil
}

// ErrUnservable is an ID that the server refuses in a URL.
var ErrUnservable = fmt.Errorf("%w ID", remote.ErrDamaged)

func isServerError(reply *httpx.Reply) bool { return reply.Status == http.StatusInternalServerError }

// call sends a request for an item. Its Check must judge every status.
func (c *Client) call(ctx context.Context, ref Ref, request httpx.Request) (*httpx.Reply, error) {
	request, err := c.itemRequest(ref, request)
	if err != nil {
		return nil, err
	}
	return c.HTTP.Do(ctx, request)
}

// itemFailure is the error for a reply about an item, or nil if it is 2xx.
func (c *Client) itemFailure(ctx context.Context, ref Ref, reply *httpx.Reply) error {
	switch reply.Status {
	case http.StatusNotFound:
		ids, err := c.Page(ctx, ref, "", 1)
		if err != nil {
			return err
		}
		if len(ids) > 0 && ids[0] == ref.ID {
			return httpx.Again(fmt.Errorf("%s is listed, but the server cannot find it", ref))
		}
		return fmt.Errorf("%w: %s", remote.ErrNotFound, ref)
	case http.StatusConflict:
		return fmt.Errorf("%w: %s must be restored first; ask the DuraCloud administrator", remote.ErrCold, ref)
	}
	return failure(reply)
}

// failure is Reply.Err, but never an absence that nothing has confirmed.
func failure(reply *httpx.Reply) error {
	switch reply.Status {
	case http.StatusNotFound, http.StatusGone:
		return httpx.Again(fmt.Errorf("%s answers %d, as if DuraCloud were not there", reply.URL.Host, reply.Status))
	case http.StatusBadRequest:
		return reply.As(remote.ErrInvalid)
	}
	return reply.Err()
}

// acknowledged refuses a web page that came in place of DuraStore's plain text.
func acknowledged(reply *httpx.Reply) error {
	if bytes.HasPrefix(bytes.TrimSpace(reply.Body), []byte("<")) {
		return foreign(reply)
	}
	return nil
}

func foreign(reply *httpx.Reply) error {
	return httpx.Again(fmt.Errorf("the reply from %s is not DuraCloud's", reply.URL.Host))
}

// decode reads the XML of a reply into a new document, whose XMLName names the root.
func decode[T any](reply *httpx.Reply) (document T, err error) {
	if err := failure(reply); err != nil {
		return document, err
	}
	if xml.Unmarshal(reply.Body, &document) != nil {
		return document, foreign(reply)
	}
	return document, nil
}

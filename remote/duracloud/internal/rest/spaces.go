package rest

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// spacePatience covers the waits that the server makes for a new or old bucket.
const spacePatience = 30 * time.Second

// Store is a storage provider.
type Store struct {
	ID   string `xml:"id"`
	Type string `xml:"storageProviderType"`
}

type storesDocument struct {
	XMLName xml.Name `xml:"storageProviderAccounts"`
	Stores  []Store  `xml:"storageAcct"`
}

type spacesDocument struct {
	XMLName xml.Name `xml:"spaces"`
	Spaces  []struct {
		ID string `xml:"id,attr"`
	} `xml:"space"`
}

func fetch[T any](ctx context.Context, c *Client, address string) (document T, err error) {
	_, err = c.HTTP.Do(ctx, httpx.Request{URL: address, Check: func(reply *httpx.Reply) (err error) {
		document, err = decode[T](reply)
		return err
	}})
	return document, err
}

// Stores lists the storage providers.
func (c *Client) Stores(ctx context.Context) ([]Store, error) {
	document, err := fetch[storesDocument](ctx, c, c.address("stores", "", nil))
	return document.Stores, err
}

// Spaces lists the spaces of a store that the user may read.
func (c *Client) Spaces(ctx context.Context, store string) (spaces []string, err error) {
	document, err := fetch[spacesDocument](ctx, c, c.address("spaces", store, nil))
	for _, space := range document.Spaces {
		spaces = append(spaces, space.ID)
	}
	return spaces, err
}

// Answers reports whether the server at Base is a DuraStore.
func (c *Client) Answers(ctx context.Context) (bool, error) {
	reply, err := c.HTTP.Do(ctx, httpx.Request{URL: c.address("spaces", "", nil)})
	if errors.Is(err, httpx.ErrTooLong) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if reply.Status == http.StatusUnauthorized || reply.Status == http.StatusForbidden {
		return strings.Contains(reply.Header.Get("WWW-Authenticate"), "DuraCloud") || strings.HasSuffix(c.Base, "/durastore"), nil
	}
	_, err = decode[spacesDocument](reply)
	return err == nil, nil
}

// spaceFailure is the error for a reply about a space, or nil if it is 2xx.
func (c *Client) spaceFailure(ctx context.Context, space Ref, reply *httpx.Reply) error {
	missing := fmt.Errorf("%w: there is no space %q", remote.ErrNotFound, space.Space)
	switch reply.Status {
	case http.StatusNotFound:
		spaces, err := c.Spaces(ctx, space.Store)
		if err != nil && !errors.Is(err, remote.ErrDenied) {
			return err
		}
		if err == nil && !slices.Contains(spaces, space.Space) {
			return missing
		}
	case http.StatusForbidden:
		// That is also what all but admins are told of a missing space.
		if _, err := c.ACL(ctx, space); errors.Is(err, remote.ErrNotFound) {
			return missing
		}
		return fmt.Errorf("%w: this user may not read the space %q: ask the DuraCloud administrator", remote.ErrDenied, space.Space)
	}
	return failure(reply)
}

// Space returns the properties of a space, such as "space-count".
func (c *Client) Space(ctx context.Context, space Ref) (found map[string]string, err error) {
	_, err = c.HTTP.Do(ctx, httpx.Request{Method: http.MethodHead, URL: c.URL(space.With("")), Check: func(reply *httpx.Reply) error {
		found = properties(reply.Header)
		return c.spaceFailure(ctx, space, reply)
	}})
	return found, err
}

// ACL returns READ or WRITE for each user, and for each group as "group-NAME".
func (c *Client) ACL(ctx context.Context, space Ref) (map[string]string, error) {
	reply, err := c.HTTP.Do(ctx, httpx.Request{Method: http.MethodHead, URL: c.address("acl/"+escape(space.Space), space.Store, nil)})
	if err != nil {
		return nil, err
	}
	rights := map[string]string{}
	for name, right := range properties(reply.Header) {
		if who, ok := strings.CutPrefix(name, "acl-"); ok {
			rights[who] = right
		}
	}
	return rights, reply.Err()
}

func unusedName() string { return "durafs-probe-" + strings.ToLower(rand.Text()) }

// IsAdmin uses the fact that only an admin is told that a space is missing.
func (c *Client) IsAdmin(ctx context.Context, store string) (bool, error) {
	reply, err := c.HTTP.Do(ctx, httpx.Request{Method: http.MethodHead, URL: c.URL(Ref{Store: store, Space: unusedName()})})
	return err == nil && !refuses(reply), err
}

// MayWrite asks to change an item that does not exist, since no call tells
// which groups the user is in.
func (c *Client) MayWrite(ctx context.Context, space Ref) (bool, error) {
	reply, err := c.HTTP.Do(ctx, httpx.Request{Method: http.MethodPost, URL: c.URL(space.With(unusedName() + "_"))})
	return err == nil && !refuses(reply), err
}

func refuses(reply *httpx.Reply) bool {
	return reply.Status == http.StatusUnauthorized || reply.Status == http.StatusForbidden
}

// CreateSpace also succeeds if the space exists.
func (c *Client) CreateSpace(ctx context.Context, space Ref) error {
	_, err := c.HTTP.Do(ctx, httpx.Request{
		Method: http.MethodPut, URL: c.URL(space.With("")), Patience: spacePatience,
		Check: func(reply *httpx.Reply) error { return cmp.Or(failure(reply), acknowledged(reply)) },
	})
	return err
}

// DeleteEmptySpace looks before each attempt, as the server would delete all
// content too. It waits a while for the server to finish.
func (c *Client) DeleteEmptySpace(ctx context.Context, space Ref) error {
	space.ID = ""
	empty := func(ctx context.Context) error {
		ids, err := c.Page(ctx, space, "", 1)
		if err == nil && len(ids) > 0 {
			return fmt.Errorf("%w: the space %q holds %q", remote.ErrNotEmpty, space.Space, ids[0])
		}
		return err
	}
	if err := empty(ctx); err != nil {
		return err
	}
	_, err := c.HTTP.Do(ctx, httpx.Request{
		Method: http.MethodDelete, URL: c.URL(space), Patience: spacePatience,
		Before: empty,
		Check: func(reply *httpx.Reply) error {
			if reply.Status == http.StatusNotFound {
				return c.spaceFailure(ctx, space, reply)
			}
			return cmp.Or(failure(reply), acknowledged(reply))
		},
	})
	if err != nil && !errors.Is(err, remote.ErrNotFound) {
		return err
	}
	return c.awaitDeletion(ctx, space)
}

func (c *Client) awaitDeletion(ctx context.Context, space Ref) error {
	deadline := time.Now().Add(c.HTTP.Timeout() + spacePatience)
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		spaces, err := c.Spaces(ctx, space.Store)
		if err != nil || !slices.Contains(spaces, space.Space) {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("the server has not yet deleted the space %q", space.Space)
		}
		if err := httpx.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

package dspace

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// describing are the relations that an object needs to become an entry.
var describing = map[kind]url.Values{
	bitstream: {"embed": {"format", "bundle/item"}},
	bundle:    {"embed": {"item"}},
	item:      {"embed": {"owningCollection"}},
}

// fetch returns an object as it is now.
func (s *store) fetch(ctx context.Context, o *object) (*object, error) {
	var now object
	if err := s.get(ctx, o.path(), describing[o.Kind], &now); err != nil {
		return nil, err
	}
	return &now, now.validate()
}

// lookUpAlias returns nil if there is no such object.
func (s *store) lookUpAlias(ctx context.Context, parent *node, name string) (found *object, err error) {
	switch {
	case parent.UUID == handleFolder:
		return &object{Kind: index, UUID: handleFolder + "/" + name}, nil
	case parent.UUID != uuidFolder:
		found, err = s.byHandle(ctx, parent.name+"/"+name)
	case isUUID(strings.ToLower(name)):
		found, err = s.byUUID(ctx, strings.ToLower(name))
	}
	if errors.Is(err, remote.ErrNotFound) {
		return nil, nil
	}
	return found, err
}

func (s *store) byUUID(ctx context.Context, uuid string) (*object, error) {
	reply, err := s.send(ctx, call{path: "/dso/find", query: url.Values{"uuid": {uuid}}})
	if err != nil {
		return nil, err
	}
	return s.follow(ctx, reply)
}

func (s *store) byHandle(ctx context.Context, handle string) (*object, error) {
	// The server answers 500 for an object that the user may not read. A second
	// 500, from a server that is otherwise well, is taken to mean that.
	var reply *httpx.Reply
	failures := 0
	request := httpx.Request{Final: func(reply *httpx.Reply) bool {
		if reply.Status != http.StatusInternalServerError {
			return false
		}
		failures++
		return failures > 1
	}}
	err := s.trusted(ctx, func(ctx context.Context) (doubtful bool, err error) {
		reply, err = s.send(ctx, call{Request: request, path: "/pid/find", query: url.Values{"id": {handle}}})
		return err == nil && reply.Status == http.StatusInternalServerError, err
	})
	if err != nil {
		return nil, err
	}
	if reply.Status != http.StatusInternalServerError {
		return s.follow(ctx, reply)
	}
	if _, err := s.count(ctx, endpoints[site], nil); err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("%w: the object with handle %q is not readable", remote.ErrDenied, handle)
}

// follow fetches the object that a redirect names. It asks our own address,
// since the redirect has the configured one, which may be another host.
func (s *store) follow(ctx context.Context, reply *httpx.Reply) (*object, error) {
	location, err := url.Parse(reply.Header.Get("Location"))
	if reply.Status/100 != 3 || err != nil {
		if reply.OK() {
			return nil, reply.As(errors.New("no redirect to the object"))
		}
		return nil, reply.Err()
	}
	for kind := range endpoints {
		if o := (&object{Kind: kind, UUID: path.Base(location.Path)}); o.valid() && strings.HasSuffix(location.Path, o.path()) {
			return s.fetch(ctx, o)
		}
	}
	return nil, fmt.Errorf("%w: the identifier is not that of a folder or file", remote.ErrNotFound)
}

// fileOfItem finds a file in any bundle by name, or else by sequence number.
// It returns nil if there is none.
func (s *store) fileOfItem(ctx context.Context, owner *object, name string) (found *object, err error) {
	if owner.Handle == "" || strings.TrimSpace(name) == "" {
		return nil, nil
	}
	keys := []string{"filename"}
	if number, err := strconv.ParseUint(name, 10, 31); err == nil && strconv.FormatUint(number, 10) == name {
		keys = append(keys, "sequence")
	}
	err = s.trusted(ctx, func(ctx context.Context) (bool, error) {
		for _, key := range keys {
			var file object
			query := url.Values{"handle": {owner.Handle}, key: {name}, "embed": describing[bitstream]["embed"]}
			if err := s.get(ctx, "/core/bitstreams/search/byItemHandle", query, &file); err != nil {
				return false, err
			}
			if file.valid() {
				found = &file
				return false, nil
			}
		}
		return true, nil
	})
	if err != nil || found == nil || found.Embedded.Bundle == nil {
		return found, err
	}
	shown, err := s.shown(ctx, found.Embedded.Bundle, []*object{found})
	if len(shown) == 0 {
		return nil, err
	}
	return found, err
}

package bitcache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// sniffSize is how much of an index shows that it is one.
const sniffSize = 512

// Detect reports whether config.URL is the base of a Bitcache server.
func Detect(ctx context.Context, config remote.Config) (bool, error) {
	s, err := newStore(config)
	if err != nil {
		return false, err
	}
	defer s.Close()
	_, found, err := s.recognise(httpx.Connecting(ctx))
	return found, err
}

func (s *store) Connect(ctx context.Context) error {
	if _, err := s.names.open(); err != nil && !errors.Is(err, errNoState) {
		return err
	}
	ctx = httpx.Connecting(ctx)
	onRoot, found, err := s.recognise(ctx)
	if err == nil && !found {
		return fmt.Errorf("%s is no Bitcache server: give the URL under which its index is served", s.publicURL(""))
	}
	// A forbidden index shows nothing either way, and blobs may still be readable.
	if err != nil && !errors.Is(err, remote.ErrDenied) {
		return err
	}
	if err := s.checkAccess(ctx); err != nil {
		return err
	}
	onBlob, _, err := s.options(ctx, emptyID)
	s.noPost.Store(onRoot.lacks(http.MethodPost))
	s.noPut.Store(onBlob.lacks(http.MethodPut))
	s.noDelete.Store(onBlob.lacks(http.MethodDelete))
	return err
}

// checkAccess passes if the user may see the index, or blobs.
func (s *store) checkAccess(ctx context.Context) error {
	var denied error
	for _, id := range []string{"", emptyID} {
		reply, err := s.client.Do(ctx, httpx.Request{Method: http.MethodHead, URL: s.url(id), Header: acceptText()})
		switch {
		case err != nil:
			return err
		case reply.Status == http.StatusForbidden:
			denied = refusal(reply)
		case reply.Status == http.StatusUnauthorized, reply.Status/100 == 3 && id == "":
			return reply.Err()
		default:
			return nil
		}
	}
	return denied
}

// recognise also returns the methods of the root, if the server names them.
func (s *store) recognise(ctx context.Context) (methods, bool, error) {
	allowed, reply, err := s.options(ctx, "")
	if err != nil {
		return nil, false, err
	}
	// No other kind of server lists its methods under this name.
	if reply.OK() && methodsIn(reply.Header.Values("Accept")) != nil {
		return allowed, true, nil
	}
	found := false
	reply, err = s.client.Stream(ctx, httpx.Request{URL: s.url(""), Header: acceptText()}, func(reply *httpx.Reply, body io.Reader) error {
		start, err := io.ReadAll(io.LimitReader(body, sniffSize))
		first, _, _ := strings.Cut(strings.TrimSpace(string(start)), "\n")
		_, found = parseLine([]byte(first))
		found = found || first == "" && strings.HasPrefix(reply.Header.Get("Content-Type"), textPlain)
		return err
	})
	if err == nil {
		err = refusal(reply)
	}
	return allowed, found, err
}

// refusal is the error of a reply that turns the user away, or nil.
func refusal(reply *httpx.Reply) error {
	switch reply.Status {
	case http.StatusUnauthorized:
		return reply.Err()
	case http.StatusForbidden:
		return fmt.Errorf("%w: check the URL, and the login or the cookie in --header-file", reply.Err())
	}
	return nil
}

// methods is nil if the server does not say.
type methods []string

func (m methods) lacks(method string) bool { return m != nil && !slices.Contains(m, method) }

func methodsIn(values []string) methods {
	listed := strings.Fields(strings.ToUpper(strings.ReplaceAll(strings.Join(values, " "), ",", " ")))
	if !slices.Contains(listed, http.MethodGet) {
		return nil
	}
	return listed
}

func (s *store) options(ctx context.Context, id string) (methods, *httpx.Reply, error) {
	reply, err := s.client.Do(ctx, httpx.Request{Method: http.MethodOptions, URL: s.url(id), Final: unsupportedByProxy})
	if err != nil || !reply.OK() {
		return nil, reply, err
	}
	if listed := methodsIn(reply.Header.Values("Accept")); listed != nil {
		return listed, reply, nil
	}
	return methodsIn(reply.Header.Values("Allow")), reply, nil
}

// unsupportedByProxy is for methods that we can do without.
func unsupportedByProxy(reply *httpx.Reply) bool {
	return reply.Status == http.StatusInternalServerError || reply.Status == http.StatusBadGateway
}

package dspace

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	// replyLimit holds a bundle of some 100,000 files.
	replyLimit = 256 << 20
	// listPageSize is the most that the server grants outside of search.
	listPageSize = 1000
)

// call is one request to the API.
type call struct {
	// Request has all but its URL and Check.
	httpx.Request
	path  string
	query url.Values
	// into receives the JSON of a successful reply that has any.
	into any
}

// send returns the reply, whatever its status.
func (s *store) send(ctx context.Context, c call) (*httpx.Reply, error) {
	about, err := s.about(ctx)
	if errors.Is(err, errNotDSpace) {
		// Connect has not refused the address, so it met an outage.
		return nil, fmt.Errorf("%w: %w", remote.ErrUnavailable, err)
	} else if err != nil {
		return nil, err
	}
	if err := s.session.ready(ctx); err != nil {
		return nil, err
	}
	query := url.Values{}
	maps.Copy(query, c.query)
	if about.modern() && c.into != nil && (strings.HasPrefix(c.path, "/core/") || c.path == searchPath) {
		query.Set("projection", "allLanguages")
	}
	seen, _ := ctx.Value(witnessKey{}).(*witness)
	if seen != nil {
		query.Set(witnessParameter, "1")
	}
	request, guard := c.Request, s.session.guard(ctx)
	request.URL = strings.TrimSuffix(s.address.api+c.path+"?"+query.Encode(), "?")
	request.Limit = replyLimit
	if request.Method != "" {
		// The server indexes the whole item before it answers a change.
		request.Patience += s.client.Timeout() / 3
	}
	request.Check = func(reply *httpx.Reply) error {
		if err := guard(reply); err != nil {
			return err
		}
		if seen != nil {
			seen.hear(reply.Header)
		}
		return interpret(reply, c.into)
	}
	return s.client.Do(ctx, request)
}

// interpret keeps a proxy's page, or that of a Tomcat whose DSpace is not
// deployed, from passing for the API's own answer.
func interpret(reply *httpx.Reply, into any) error {
	switch {
	case reply.IsHTML() && reply.OK(),
		reply.Status == http.StatusNotFound && len(reply.Body) > 0 && !json.Valid(reply.Body):
		return httpx.Again(reply.As(errors.New("a web page came in place of the API's answer")))
	case !reply.OK() || reply.Status == http.StatusNoContent || into == nil:
		return nil
	}
	if err := decode(reply, into); err != nil {
		return httpx.Again(err)
	}
	return nil
}

func decode(reply *httpx.Reply, into any) error {
	err := json.Unmarshal(reply.Body, into)
	if checked, ok := into.(interface{ validate() error }); ok && err == nil {
		err = checked.validate()
	}
	if err != nil {
		return fmt.Errorf("the reply to %s is not understood: %w", reply.URL.EscapedPath(), err)
	}
	return nil
}

// do is send for a call that must succeed.
func (s *store) do(ctx context.Context, c call) error {
	reply, err := s.send(ctx, c)
	if err != nil {
		return err
	}
	return reply.Err()
}

func (s *store) get(ctx context.Context, path string, query url.Values, into any) error {
	return s.do(ctx, call{path: path, query: query, into: into})
}

// delete is no error if the object is already gone.
func (s *store) delete(ctx context.Context, path string) error {
	err := s.do(ctx, call{Request: httpx.Request{Method: http.MethodDelete}, path: path})
	if errors.Is(err, remote.ErrNotFound) {
		return nil
	}
	return err
}

// withJSON is a request with a body. happened tells whether an attempt whose
// reply was lost took effect, and is nil if the request is safe to repeat.
func withJSON(method string, body any, happened func(context.Context) (bool, error)) httpx.Request {
	encoded, _ := json.Marshal(body) // only maps, slices and plain structs come here
	header := http.Header{"Content-Type": {"application/json"}}
	return httpx.Request{Method: method, Header: header, Recover: happened}.WithBytes(encoded)
}

// link points the relation at path to the object at target.
func (s *store) link(ctx context.Context, path, target string, happened func(context.Context) (bool, error)) error {
	request := httpx.Request{Method: http.MethodPut, Header: http.Header{"Content-Type": {"text/uri-list"}}, Recover: happened}
	return s.do(ctx, call{Request: request.WithBytes([]byte(s.address.api + target)), path: path})
}

// operation is one step of a JSON Patch.
type operation struct {
	Op    string `json:"op"`
	From  string `json:"from,omitempty"`
	Path  string `json:"path"`
	Value any    `json:"value,omitempty"`
}

// page is a part of a list. The server drops what the user may not read after
// it has counted and sliced, so a page can be short or empty and not the last.
type page[T any] struct {
	Embedded map[string][]T `json:"_embedded"`
	Counts   *counts        `json:"page"`
}

type counts struct {
	Pages int `json:"totalPages"`
	Total int `json:"totalElements"`
}

func (p *page[T]) validate() error {
	if p.Counts == nil {
		return errors.New("it is no list")
	}
	return nil
}

func (p *page[T]) elements() (all []T) {
	for _, list := range p.Embedded {
		all = append(all, list...)
	}
	return all
}

// collect returns the list at path. embedded is its first page, if that came
// with another reply.
func collect[T any](ctx context.Context, s *store, embedded *page[T], path string, query url.Values) (all []T, err error) {
	if embedded != nil && embedded.Counts != nil && embedded.Counts.Pages <= 1 {
		return embedded.elements(), nil
	}
	paged := url.Values{"size": {strconv.Itoa(listPageSize)}}
	maps.Copy(paged, query)
	const restartLimit = 5
	for number, pages, total, restarts := 0, 1, 0, 0; number < pages; number++ {
		var next page[T]
		paged.Set("page", strconv.Itoa(number))
		if err := s.get(ctx, path, paged, &next); err != nil || next.Counts == nil {
			return nil, err
		}
		if number == 0 || next.Counts.Total == total {
			all, total, pages = append(all, next.elements()...), next.Counts.Total, next.Counts.Pages
		} else if all, number = nil, -1; restarts < restartLimit {
			// The elements have shifted, so one may have been skipped.
			restarts++
		} else {
			return nil, fmt.Errorf("%w: %s changes faster than it can be listed", remote.ErrUnavailable, path)
		}
	}
	return all, nil
}

// count returns the length of the list at path, with all that is withheld. A
// page that reaches past the end would count only what it shows.
func (s *store) count(ctx context.Context, path string, query url.Values) (int, error) {
	var first page[struct{}]
	paged := url.Values{"size": {"1"}}
	maps.Copy(paged, query)
	if err := s.get(ctx, path, paged, &first); err != nil {
		return 0, err
	}
	if first.Counts == nil {
		return 0, fmt.Errorf("the reply to %s is empty", path)
	}
	return first.Counts.Total, nil
}

// allows asks whether the user has one of DSpace's named rights on an object.
func (s *store) allows(ctx context.Context, feature string, on *object) (allowed bool, err error) {
	about, err := s.about(ctx)
	if err != nil {
		return false, err
	}
	query := url.Values{"feature": {feature}, "uri": {about.URL + "/api" + on.path()}}
	err = s.trusted(ctx, func(ctx context.Context) (bool, error) {
		found, err := s.count(ctx, "/authz/authorizations/search/object", query)
		allowed = found > 0
		return !allowed, err
	})
	return allowed, err
}

// forbidden reports whether err is a refusal to show or change something.
func forbidden(err error) bool {
	return errors.Is(err, remote.ErrDenied) || errors.Is(err, remote.ErrLogin)
}

// interrupted reports whether the server may still be at the call that failed.
func interrupted(ctx context.Context, err error) bool {
	return err != nil && (ctx.Err() != nil || errors.Is(err, remote.ErrUnavailable))
}

// tidying is the context for undoing a change whose own may have ended.
func tidying(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
}

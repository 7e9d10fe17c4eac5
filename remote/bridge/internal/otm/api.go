package otm

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// maxAnswer has room for a listing of a million files.
const maxAnswer = 512 << 20

// ErrRejected is a request that the Bridge refuses for what it says, so that
// repeating it is no use.
var ErrRejected = errors.New("rejected by the Bridge")

// ErrMalformed is JSON of another shape than the call has.
var ErrMalformed = errors.New("the Bridge gives a malformed answer")

var errConflict = fmt.Errorf("%w", ErrRejected)

type object = map[string]any

// api is what the dialects share.
type api struct {
	client *httpx.Client
	root   string
	about  About
}

func (a api) About() About { return a.about }

// at is the address of segments, each escaped as one.
func (a api) at(segments ...string) string {
	address := a.root
	for _, segment := range segments {
		if segment == "." || segment == ".." {
			address += "/" + strings.Repeat("%2E", len(segment))
		} else {
			address += "/" + url.PathEscape(segment)
		}
	}
	return address
}

func (a api) get(ctx context.Context, address string, answer any) error {
	return a.do(ctx, httpx.Request{URL: address}, answer)
}

// post sends body as JSON. If a reply is lost, took says whether to send it again.
func (a api) post(ctx context.Context, address string, body, answer any, took func(context.Context) (bool, error)) error {
	request := httpx.Request{Method: http.MethodPost, URL: address, Header: http.Header{}, Recover: took}
	if body != nil {
		encoded, err := json.Marshal(body)
		if err != nil {
			return err
		}
		request = request.WithBytes(encoded)
		request.Header.Set("Content-Type", "application/json")
	}
	return a.do(ctx, request, answer)
}

func (a api) do(ctx context.Context, request httpx.Request, answer any) error {
	request.Limit = maxAnswer
	request.Check = func(reply *httpx.Reply) error {
		if answer == nil || !reply.OK() {
			return nil
		}
		if !json.Valid(reply.Body) {
			return httpx.Again(fmt.Errorf("the answer at %s is no JSON", reply.URL.EscapedPath()))
		}
		if err := json.Unmarshal(reply.Body, answer); err != nil {
			return fmt.Errorf("%w at %s: %w", ErrMalformed, reply.URL.EscapedPath(), err)
		}
		return nil
	}
	reply, err := a.client.Do(ctx, request)
	if err != nil {
		return err
	}
	switch reply.Status {
	case http.StatusConflict:
		return reply.As(errConflict)
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity:
		return reply.As(ErrRejected)
	}
	return reply.Err()
}

func (a api) register(ctx context.Context, prefix string, callback Callback) error {
	body := object{prefix + "-url": callback.URL, prefix + "-username": callback.User, prefix + "-password": callback.Password}
	return a.post(ctx, a.at("register"), body, nil, nil)
}

func (a api) status(ctx context.Context, segments ...string) (Status, error) {
	var status Status
	err := a.get(ctx, a.at(segments...), &status)
	return status, err
}

func (a api) Deposits(ctx context.Context) (map[string]Status, error) {
	var unfinished map[string]Status
	err := a.get(ctx, a.at("deposit"), &unfinished)
	return unfinished, err
}

// fateOf also finds a deposit that has finished and left the status calls.
func fateOf(bridge Bridge, id string, files []File) func(context.Context) (Status, error) {
	return func(ctx context.Context) (Status, error) {
		status, err := bridge.DepositStatus(ctx, id)
		if !errors.Is(err, remote.ErrNotFound) || len(files) == 0 {
			return status, err
		}
		if found, failure := bridge.Presence(ctx, files[:1]); failure != nil || found[0] == Held {
			return Status{Phase: Complete}, failure
		}
		return status, err
	}
}

// submit posts a deposit or its restart, once even if the reply is lost.
func (a api) submit(ctx context.Context, address string, body any, status func(context.Context) (Status, error)) error {
	running := func(ctx context.Context) (bool, error) {
		found, err := status(ctx)
		if errors.Is(err, remote.ErrNotFound) {
			return false, nil
		}
		return err == nil && found.Phase != Failed, err
	}
	err := a.post(ctx, address, body, nil, running)
	if errors.Is(err, errConflict) {
		if _, unknown := status(ctx); !errors.Is(unknown, remote.ErrNotFound) {
			return unknown
		}
	}
	return err
}

// startJob posts a restore or a purge. If a reply is lost, find may name the
// job that it started; otherwise a second one is started, which does no harm.
func (a api) startJob(ctx context.Context, address, idKey string, body any, find func(context.Context) string) (string, error) {
	var answer map[string]json.RawMessage
	var id text
	err := a.post(ctx, address, body, &answer, func(ctx context.Context) (bool, error) {
		if find != nil {
			id = text(find(ctx))
		}
		return id != "", nil
	})
	if err == nil && id == "" && (json.Unmarshal(answer[idKey], &id) != nil || id == "") {
		err = fmt.Errorf("%w: its answer has no %s", ErrRejected, idKey)
	}
	return string(id), err
}

func (a api) download(ctx context.Context, address string, consume func(remote.Digests, io.Reader) error) error {
	reply, err := a.client.Stream(ctx, httpx.Request{URL: address, Follow: true}, func(reply *httpx.Reply, body io.Reader) error {
		announced := parseDigest(reply.Header.Get("Digest"))
		// Only the Bridge's own ETag is a checksum.
		if len(announced) == 0 && a.about.Dialect == Draft && a.client.IsHome(reply.URL) {
			announced = parseETag(reply.Header.Get("ETag"))
		}
		return consume(announced, body)
	})
	if err != nil {
		return err
	}
	return reply.Err()
}

func (a api) unsupported(what string) error {
	return fmt.Errorf("%w: a Bridge of the %s dialect cannot %s", errors.ErrUnsupported, a.about.Dialect, what)
}

// text is a JSON string or number.
type text string

func (t *text) UnmarshalJSON(data []byte) error {
	var number json.Number
	if len(data) > 0 && data[0] != '"' && json.Unmarshal(data, &number) == nil {
		*t = text(number)
		return nil
	}
	return json.Unmarshal(data, (*string)(t))
}

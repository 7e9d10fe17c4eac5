package fedora

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const nTriples = "application/n-triples"

// What a request for RDF asks for. Each version skips the URIs it does not know.
const (
	preferOwn      = `return=representation; omit="` + props.LDP + `PreferMembership ` + props.LDP + `PreferContainment"`
	preferNames    = `return=representation; omit="` + props.LDP + `PreferMembership"`
	preferEmbedded = preferNames + `; include="http://www.w3.org/ns/oa#PreferContainedDescriptions ` + props.Fedora + `EmbedResources"`
)

// treePatience is how long the server may work on a whole tree in silence.
const treePatience = 30 * time.Minute

// errBinary is a file where a container was expected.
var errBinary = fmt.Errorf("%w: it is a file", remote.ErrNotFound)

func headRequest(url string) httpx.Request {
	return httpx.Request{Method: http.MethodHead, URL: url, Header: http.Header{"Accept": {"*/*"}}}
}

func rdfRequest(url, prefer string) httpx.Request {
	return httpx.Request{
		URL:    url,
		Header: http.Header{"Accept": {nTriples}, "Prefer": {prefer}},
		Final:  isBotched404,
		Check: func(reply *httpx.Reply) error {
			switch {
			case isBotched404(reply):
				return reply.As(remote.ErrNotFound)
			case reply.Status == http.StatusNotAcceptable, parseLinks(reply.Header).hasType(binaryType):
				return errBinary
			case reply.OK() && !strings.HasPrefix(reply.Header.Get("Content-Type"), nTriples):
				return httpx.Again(reply.As(errors.New("no RDF in the reply")))
			}
			return nil
		},
	}
}

// scan reads the body of an rdfRequest. A late failure can cut a 200 short.
func scan(body io.Reader, visit func(rdf.Triple) error) error {
	err := rdf.Scan(body, visit)
	if errors.Is(err, rdf.ErrSyntax) {
		return httpx.Again(err)
	}
	return err
}

// fetch streams the statements of an rdfRequest. After a cut, restart is called
// and they come again from the first.
func (s *store) fetch(ctx context.Context, request httpx.Request, restart func(), visit func(rdf.Triple) error) error {
	reply, err := s.client.Stream(ctx, inTransaction(ctx, s.doubting404(ctx, request)), func(_ *httpx.Reply, body io.Reader) error {
		restart()
		return scan(body, visit)
	})
	if err != nil {
		return err
	}
	return refusal(reply)
}

// doubting404 has a request repeated if its 404 may not be Fedora's: a web
// server or a proxy gives one for everything while Fedora is away.
func (s *store) doubting404(ctx context.Context, request httpx.Request) httpx.Request {
	check := request.Check
	request.Check = func(reply *httpx.Reply) error {
		mediaType := reply.Header.Get("Content-Type")
		inRDF := strings.HasPrefix(mediaType, nTriples) || strings.HasPrefix(mediaType, "text/turtle")
		if reply.Status == http.StatusNotFound && !inRDF && !s.rootAnswers(ctx) {
			return httpx.Again(reply.As(errors.New("the repository has gone")))
		}
		return check(reply)
	}
	return request
}

func (s *store) rootAnswers(ctx context.Context) bool {
	request := headRequest(s.root.url + "/")
	request.Final = func(*httpx.Reply) bool { return true }
	// Waiting for Fedora to come back would say nothing about the earlier reply.
	request.Recover = func(context.Context) (bool, error) { return true, nil }
	reply, err := s.client.Do(httpx.Connecting(ctx), request)
	return err == nil && !reply.Recovered && (reply.Status == http.StatusGone || parseLinks(reply.Header).kind() == remote.Folder)
}

// lasting500 takes a 500 for the answer once it has come twice. Fedora refuses
// some requests of users who are no administrators in that way.
func lasting500() func(*httpx.Reply) bool {
	seen := 0
	return func(reply *httpx.Reply) bool {
		if reply.Status == http.StatusInternalServerError {
			seen++
		}
		return reply.Status == http.StatusInternalServerError && seen > 1 || isBotched404(reply)
	}
}

// isBotched404 knows a fault in the access rules of Fedora 6.1. They fail in
// this way if an endpoint such as "fcr:acl" is absent and its URL has escapes.
func isBotched404(reply *httpx.Reply) bool {
	return reply.Status == http.StatusInternalServerError && botched404.Match(reply.Body)
}

// botched404 matches the stack of a search for an absent resource's container.
var botched404 = regexp.MustCompile(`WebACFilter\.getIdFromRequest\(\S*\s+\S*WebACFilter\.getContainer\(`)

// checksumTries allows for bytes that were damaged on the way.
const checksumTries = 3

// change sends a request that writes, and waits for others' locks.
func (s *store) change(ctx context.Context, request httpx.Request) (*httpx.Reply, error) {
	mismatches := 0
	request.Check = func(reply *httpx.Reply) error {
		body := bytes.ToLower(reply.Body)
		switch {
		case reply.OK() && reply.IsHTML():
			return httpx.Again(reply.As(errors.New("a web page came in place of an answer")))
		case reply.Status != http.StatusConflict:
		case bytes.Contains(body, []byte("being updated by another transaction")):
			if transactionOf(ctx) != nil {
				return reply.As(errBusy)
			}
			return httpx.Again(reply.As(errBusy))
		case bytes.Contains(body, []byte("checksum mismatch")):
			if mismatches++; mismatches < checksumTries && transactionOf(ctx) == nil {
				return httpx.Again(reply.As(remote.ErrDamaged))
			}
			return reply.As(remote.ErrDamaged)
		}
		return nil
	}
	return s.client.Do(ctx, inTransaction(ctx, s.doubting404(ctx, request)))
}

// apply is change for a request whose reply says only whether it worked.
func (s *store) apply(ctx context.Context, request httpx.Request) error {
	reply, err := s.change(ctx, request)
	if err != nil {
		return err
	}
	return refusal(reply)
}

// refusal is the error that a reply stands for, or nil.
func refusal(reply *httpx.Reply) error {
	switch reply.Status {
	case http.StatusBadRequest, http.StatusUnsupportedMediaType:
		if bytes.Contains(reply.Body, []byte("child of a tombstone")) {
			return reply.As(remote.ErrNotFound)
		}
		return reply.As(remote.ErrInvalid)
	case http.StatusConflict, http.StatusMethodNotAllowed, http.StatusPreconditionRequired:
		return reply.As(remote.ErrRefused)
	}
	return reply.Err()
}

// hashingTime is how long the server may take to check and store size bytes.
func hashingTime(size int64) time.Duration { return time.Duration(size/(10<<20)) * time.Second }

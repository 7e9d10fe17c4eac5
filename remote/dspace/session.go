package dspace

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	// refreshAfter is a third of a token's usual life. Nothing relies on it.
	refreshAfter = 10 * time.Minute

	csrfCookie = "DSPACE-XSRF-COOKIE"
	csrfHeader = "DSPACE-XSRF-TOKEN"
)

// session keeps a login alive. It never logs out, which would end every
// session of the account.
type session struct {
	client         *httpx.Client
	api            string
	user, password string
	// borrowed is set if the user gave a token, which cannot be replaced.
	borrowed bool
	turn     turns

	mu          sync.Mutex
	token, csrf string
	issued      time.Time
	// logins counts the tokens that do not continue a live one.
	logins int
}

func newSession(config remote.Config) *session {
	// The server only compares the CSRF header with the cookie.
	s := &session{user: config.User, password: config.Password, csrf: rand.Text(), issued: time.Now()}
	if s.user == "" {
		s.token = config.Header.Get("Authorization")
		s.borrowed = s.token != ""
	}
	return s
}

func (s *session) exists() bool { return s.user != "" || s.borrowed }

type anonymousKey struct{}

// anonymously marks requests that go without the login.
func anonymously(ctx context.Context) context.Context {
	return context.WithValue(ctx, anonymousKey{}, true)
}

func (s *session) usedBy(ctx context.Context) bool {
	return s.exists() && ctx.Value(anonymousKey{}) == nil
}

func (s *session) authorize(request *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.token != "" && s.usedBy(request.Context()) {
		request.Header.Set("Authorization", s.token)
	} else if s.borrowed {
		request.Header.Del("Authorization")
	}
	if request.Method != http.MethodGet {
		request.Header.Set("X-XSRF-TOKEN", s.csrf)
	}
	if request.Method != http.MethodGet || request.URL.Query().Has(witnessParameter) {
		request.AddCookie(&http.Cookie{Name: csrfCookie, Value: s.csrf})
	}
}

func (s *session) observe(response *http.Response) {
	if csrf := response.Header.Get(csrfHeader); csrf != "" {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.csrf = csrf
	}
}

// epoch changes whenever a token may have been dead before it was replaced.
func (s *session) epoch() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.logins
}

func (s *session) state() (hasToken, fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.token != "", s.token != "" && time.Since(s.issued) < refreshAfter
}

// ready logs in, or refreshes the token, if that is due.
func (s *session) ready(ctx context.Context) error {
	if _, fresh := s.state(); fresh || !s.usedBy(ctx) {
		return nil
	}
	done, err := s.turn.take(ctx, "")
	if err != nil {
		return err
	}
	defer done()
	switch hasToken, fresh := s.state(); {
	case fresh:
		return nil
	case hasToken:
		if err := s.obtain(ctx, nil); !errors.Is(err, remote.ErrLogin) {
			return err
		}
	}
	return s.logIn(ctx)
}

// renew replaces the token that was found dead in epoch, unless another call has.
func (s *session) renew(ctx context.Context, epoch int) error {
	done, err := s.turn.take(ctx, "")
	if err != nil {
		return err
	}
	defer done()
	if s.epoch() != epoch {
		return nil
	}
	return s.logIn(ctx)
}

func (s *session) logIn(ctx context.Context) error {
	if s.borrowed {
		return fmt.Errorf("%w: the token in the Authorization header has expired", remote.ErrLogin)
	}
	return s.obtain(anonymously(ctx), url.Values{"user": {s.user}, "password": {s.password}})
}

// obtain gets a token for credentials, or without them for the present token.
func (s *session) obtain(ctx context.Context, credentials url.Values) error {
	reply, err := s.client.Do(ctx, httpx.Request{
		Method: http.MethodPost,
		URL:    s.api + "/authn/login",
		Header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}},
		Check: func(reply *httpx.Reply) error {
			if refusedCSRF(reply) || reply.OK() && reply.Header.Get("Authorization") == "" {
				return httpx.Again(reply.As(errors.New("no token")))
			}
			return interpret(reply, nil)
		},
	}.WithBytes([]byte(credentials.Encode())))
	switch {
	case err != nil:
		return err
	case reply.Status == http.StatusUnauthorized:
		return reply.Err()
	case !reply.OK():
		return reply.As(remote.ErrLogin)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.token, s.issued = reply.Header.Get("Authorization"), time.Now()
	if credentials != nil {
		s.logins++
	}
	return nil
}

func refusedCSRF(reply *httpx.Reply) bool {
	return reply.Status == http.StatusForbidden && bytes.Contains(reply.Body, []byte("CSRF"))
}

// guard returns the check for one call's replies. It has the request repeated
// if the server turned it away, unexecuted, for a dead token or a CSRF mismatch.
func (s *session) guard(ctx context.Context) func(*httpx.Reply) error {
	const attempts = 3
	epoch, refusals := s.epoch(), 0
	return func(reply *httpx.Reply) error {
		dead := reply.Status == http.StatusUnauthorized && s.usedBy(ctx)
		if !dead && !refusedCSRF(reply) {
			refusals = 0
			return nil
		}
		if refusals++; refusals > attempts {
			return reply.As(remote.ErrLogin)
		}
		if dead {
			if err := s.renew(ctx, epoch); err != nil {
				return err
			}
			epoch = s.epoch()
		}
		return httpx.Again(errors.New("the login had expired"))
	}
}

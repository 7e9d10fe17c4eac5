package dspace

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/durafs/durafs/remote"
)

// witness notes whether replies prove that the login was alive. A request with
// witnessParameter makes the server replace the CSRF cookie, but only if it
// knows the user. That saves asking in a request of its own.
type witness struct {
	proven, unproven atomic.Bool
}

type witnessKey struct{}

const witnessParameter = "_csrf"

func (w *witness) hear(header http.Header) {
	// A request that lost its cookie on the way also gets one, but no empty one first.
	replaced := slices.ContainsFunc(header.Values("Set-Cookie"), func(cookie string) bool {
		return strings.HasPrefix(cookie, csrfCookie+"=;")
	})
	if replaced && header.Get(csrfHeader) != "" {
		w.proven.Store(true)
	} else {
		w.unproven.Store(true)
	}
}

// trusted runs look until its result is known not to come from a dead login.
// look reports whether such a login could have changed what it saw.
func (s *store) trusted(ctx context.Context, look func(context.Context) (doubtful bool, err error)) error {
	if !s.session.usedBy(ctx) {
		_, err := look(ctx)
		return err
	}
	for range 4 {
		if err := s.session.ready(ctx); err != nil {
			return err
		}
		epoch, seen := s.session.epoch(), &witness{}
		doubtful, err := look(context.WithValue(ctx, witnessKey{}, seen))
		if err != nil || !doubtful || seen.proven.Load() && !seen.unproven.Load() {
			return err
		}
		// A token never comes back to life: if it works now, it worked then.
		var status struct{ Authenticated bool }
		if err := s.get(ctx, "/authn/status", nil, &status); err != nil {
			return err
		}
		if status.Authenticated && s.session.epoch() == epoch {
			return nil
		}
		if err := s.session.renew(ctx, epoch); err != nil {
			return err
		}
	}
	return fmt.Errorf("%w: the login ends as soon as it is made", remote.ErrUnavailable)
}

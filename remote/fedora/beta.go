package fedora

import (
	"cmp"
	"context"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// withSHA1 adds the one digest that the beta API checks, and makes sure that it
// is of the bytes that the caller hashed.
func withSHA1(content remote.Content) (remote.Content, error) {
	given := content.Digests[0]
	added, check := sha1.New(), given.Algorithm.New()
	if _, err := io.Copy(io.MultiWriter(added, check), io.NewSectionReader(content, 0, content.Size)); err != nil {
		return content, err
	}
	if hex.EncodeToString(check.Sum(nil)) != given.Hex {
		return content, fmt.Errorf("%w: the content does not match its %s digest", remote.ErrDamaged, given.Algorithm)
	}
	sum := remote.Digest{Algorithm: remote.SHA1, Hex: hex.EncodeToString(added.Sum(nil))}
	content.Digests = slices.Insert(slices.Clone(content.Digests), 0, sum)
	return content, nil
}

// lock keeps other clients from p on the beta API, whose DELETE takes no
// condition. Requests that write to p need the header that it returns.
func (s *store) lock(ctx context.Context, p place) (token http.Header, unlock func(), err error) {
	if s.dialect != beta {
		return nil, func() {}, nil
	}
	var recovered string
	reply, err := s.change(ctx, httpx.Request{Method: http.MethodPost, URL: p.url + "/fcr:lock",
		// A lock lasts until it is released, so a lost token is asked for.
		Recover: func(ctx context.Context) (bool, error) {
			d, _ := s.describeBy(ctx, p, rdfRequest(p.url+"/fcr:lock", preferOwn))
			recovered = d.Text(props.Fedora + "hasLockToken")
			return recovered != "", nil
		},
	})
	switch {
	case err != nil:
		return nil, nil, err
	case reply.Status == http.StatusConflict:
		return nil, nil, reply.As(fmt.Errorf("%w: %w", remote.ErrRefused, errBusy))
	case !reply.Recovered && reply.Header.Get("Lock-Token") == "": // The last betas have no locks.
		return nil, func() {}, nil
	}
	token = http.Header{"Lock-Token": {cmp.Or(recovered, reply.Header.Get("Lock-Token"))}}
	return token, func() {
		s.abandon(ctx, httpx.Request{Method: http.MethodDelete, URL: p.url + "/fcr:lock", Header: token})
	}, nil
}

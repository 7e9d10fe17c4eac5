package duracloud

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// Detect reports whether the URL leads to a DuraCloud server. An answer from
// any other kind of server is false, and no error.
func Detect(ctx context.Context, config remote.Config) (bool, error) {
	api, _, err := newClient(config)
	if err != nil {
		return false, err
	}
	defer api.HTTP.Close()
	return api.Answers(httpx.Connecting(ctx))
}

func (s *store) Connect(ctx context.Context) error {
	ctx = httpx.Connecting(ctx)
	err := s.checkStores(ctx)
	if err == nil {
		err = s.checkRoot(ctx)
	}
	if errors.Is(err, remote.ErrUnavailable) && s.api.HTTP.HasReplied() {
		if is, fault := s.api.Answers(ctx); !is && fault == nil {
			return fmt.Errorf("%s is no DuraCloud server: check the URL, which looks like https://HOST/%s", s.api.Base, apiName)
		}
	}
	if err == nil && !s.config.ReadOnly {
		// Asking now keeps the question out of the first write.
		_, _ = s.isAdmin(ctx)
	}
	return err
}

func (s *store) checkStores(ctx context.Context) error {
	if s.root.Store == "" && !s.options.AllStores {
		return nil
	}
	stores, err := s.api.Stores(ctx)
	if s.options.AllStores {
		return err
	}
	if errors.Is(err, remote.ErrDenied) || errors.Is(err, remote.ErrLogin) {
		// A user may be allowed a space, and not the list of stores.
		return nil
	} else if err != nil {
		return err
	}
	var known []string
	for _, provider := range stores {
		if provider.ID == s.root.Store {
			return nil
		}
		known = append(known, fmt.Sprintf("%q", provider.ID))
	}
	return fmt.Errorf("there is no store %q: give --store-id one of %s", s.root.Store, strings.Join(known, ", "))
}

func (s *store) checkRoot(ctx context.Context) error {
	if s.root.Space == "" {
		return s.checkSpaces(ctx)
	}
	// A space that only some stores have can still be mounted from all of them.
	if s.options.AllStores {
		if stores, err := s.stores(ctx); err != nil || len(stores) > 0 {
			return err
		}
	}
	var found forms
	var err error
	if s.root.ID == "" {
		_, err = s.api.Page(ctx, s.root, "", 1)
	} else {
		found, err = s.probe(ctx, s.root, false)
	}
	switch {
	case errors.Is(err, remote.ErrNotFound):
		return fmt.Errorf("%w: check the URL, or mount %s to see the spaces", err, s.api.Base)
	case err != nil || s.root.ID == "" || found.folder:
		return err
	case found.plain || found.chunked:
		return fmt.Errorf("%s is a file: give the URL of its folder", s.root)
	}
	s.warnOnce(s.root, "the mounted folder holds nothing yet")
	return nil
}

func (s *store) checkSpaces(ctx context.Context) error {
	spaces, err := s.api.Spaces(ctx, s.root.Store)
	switch {
	case errors.Is(err, remote.ErrDenied):
		return fmt.Errorf("%w: this user may not list the spaces: add /SPACE to the URL", remote.ErrDenied)
	case err != nil || len(spaces) > 0 || s.config.User != "":
		return err
	}
	if admin, err := s.isAdmin(ctx); admin || err != nil || len(s.config.Header) > 0 {
		return err
	}
	return fmt.Errorf("%w: no space is public: set DURAFS_USER and DURAFS_PASSWORD", remote.ErrLogin)
}

// stores lists the storage providers that hold the mounted space, if there is one.
func (s *store) stores(ctx context.Context) (holders []rest.Store, err error) {
	all, err := s.api.Stores(ctx)
	for _, provider := range all {
		if s.root.Space != "" {
			_, err := s.api.Page(ctx, rest.Ref{Store: provider.ID, Space: s.root.Space}, "", 1)
			if errors.Is(err, remote.ErrNotFound) {
				continue
			} else if err != nil {
				return nil, err
			}
		}
		if storeID.MatchString(provider.ID) {
			holders = append(holders, provider)
		}
	}
	return holders, err
}

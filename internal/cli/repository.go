package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
)

// repository is a Store that is not connected yet, and what it was made from.
type repository struct {
	store remote.Store
	dirs  mountDirs
	login login
}

// useSource takes a URL or the name of a profile.
func (s *mountSettings) useSource(source string) error {
	s.source = source
	if strings.Contains(source, "://") {
		s.url = source
		return nil
	}
	return s.useProfile(source, getPath(s.flags, "profiles"))
}

// openRepository finds the login and the kind of repository, and notes both in s.
func (s *mountSettings) openRepository(ctx context.Context, logger *slog.Logger) (*repository, error) {
	config := remote.Config{
		CAFile:         getPath(s.flags, "ca-file"),
		Timeout:        s.options.Timeout,
		Connections:    int(s.connections),
		BandwidthLimit: getSize(s.flags, "bwlimit"),
		ReadOnly:       s.options.ReadOnly,
		WriteBack:      s.options.WriteBack,
		Logger:         logger,
	}
	r := &repository{}
	var err error
	switch {
	case s.offline:
		config.URL, config.User, config.CAFile = s.url, s.user, ""
	case s.url != "":
		err = s.reachServer(ctx, &config, r)
	case s.kind == "", s.kind == embeddedType:
		s.kind = embeddedType
	default:
		err = usageErrorf("--type %s needs the URL of the repository", s.kind)
	}
	if err == nil {
		err = s.makeStore(config, r)
	}
	return r, r.explain(err)
}

func (s *mountSettings) reachServer(ctx context.Context, config *remote.Config, r *repository) error {
	address, err := parseAddress(s.url)
	if err != nil {
		return err
	}
	if s.kind == embeddedType {
		return usageErrorf("the embedded store has no URL; leave out either that or --type")
	}
	if config.Header, err = readHeaders(getPath(s.flags, "header-file")); err != nil {
		return err
	}
	if r.login, err = findLogin(ctx, address, s.user, getPath(s.flags, "password-file")); err != nil {
		return err
	}
	address.User = nil
	s.url, s.user = address.String(), r.login.user
	config.URL, config.User, config.Password = s.url, r.login.user, r.login.password
	if s.kind == "" {
		s.kind, err = detectKind(ctx, address, *config)
		if errors.Is(err, remote.ErrUnavailable) {
			// Whether to start offline is for the mount to decide.
			if s.kind = rememberedKind(s.url, getPath(s.flags, "state-dir")); s.kind != "" {
				err = nil
			}
		}
	}
	if err == nil && config.Password != "" && inTheClear(address) {
		config.Logger.Warn("the password travels unencrypted; use https://", "host", address.Host)
	}
	return err
}

func (s *mountSettings) makeStore(config remote.Config, r *repository) error {
	kind, known := backends[s.kind]
	if !known {
		return fmt.Errorf("this durafs has no %s backend", s.kind)
	}
	probe, err := kind.newStore(config, s.flags)
	if err != nil {
		return err
	}
	location := probe.Traits().Location
	_ = probe.Close()
	if r.dirs, err = chooseDirs(s.flags, location); err != nil {
		return err
	}
	config.StateDir = filepath.Join(r.dirs.state, "store")
	r.store, err = kind.newStore(config, s.flags)
	return err
}

// explain says which password a repository has refused.
func (r *repository) explain(err error) error {
	if errors.Is(err, remote.ErrLogin) && r.login.origin != "" {
		return fmt.Errorf("%w (the password came from %s)", err, r.login.origin)
	}
	return err
}

// parseAddress never quotes text, which may hold a password.
func parseAddress(text string) (*url.URL, error) {
	address, err := url.Parse(strings.TrimSpace(text))
	if err != nil || address.Hostname() == "" || address.Scheme != "https" && address.Scheme != "http" {
		return nil, usageErrorf(`the URL is not valid; write it as https://HOST/PATH, with "%%25" for a "%%"`)
	}
	if _, given := address.User.Password(); given {
		return nil, withExit(exitUsage, errPasswordGiven)
	}
	return address, nil
}

func inTheClear(address *url.URL) bool {
	ip, _ := netip.ParseAddr(address.Hostname())
	return address.Scheme == "http" && !ip.IsLoopback() && address.Hostname() != "localhost"
}

// detectKind asks as each kind of repository would, the likely ones first.
func detectKind(ctx context.Context, address *url.URL, config remote.Config) (string, error) {
	var likely, others []backend
	for _, name := range backendNames() {
		switch kind := backends[name]; {
		case kind.detect == nil:
		case kind.likely != nil && kind.likely(address):
			likely = append(likely, kind)
		default:
			others = append(others, kind)
		}
	}
	var firstErr error
	for i, kind := range slices.Concat(likely, others) {
		found, err := kind.detect(ctx, config)
		switch {
		case found && err == nil:
			return kind.name, nil
		// A server may well refuse a path that belongs to another kind.
		case err != nil && (i < len(likely) || errors.Is(err, remote.ErrUnavailable) || ctx.Err() != nil):
			return "", err
		}
		firstErr = cmp.Or(firstErr, err)
	}
	return "", cmp.Or(firstErr, fmt.Errorf(
		"%s is no repository that durafs knows; check the URL (DuraCloud's has /durastore, Fedora's /rest, DSpace's /server), or give --type", address))
}

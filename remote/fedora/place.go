package fedora

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/names"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// place is where a resource is, whether or not it exists.
type place struct {
	// path is what the mount calls it.
	path string
	// segments lead to it from the root, and are not escaped.
	segments []string
	url      string
	// memento names an old version below "fcr:versions", or is "".
	memento string
}

func rootOf(client *httpx.Client) place {
	base := client.Base()
	return place{url: base.Scheme + "://" + base.Host + base.EscapedPath()}
}

func (p place) isRoot() bool { return len(p.segments) == 0 }

func (p place) segment() string { return p.segments[len(p.segments)-1] }

// parent must not be asked of the root.
func (p place) parent() place {
	return place{
		path:     p.path[:max(strings.LastIndex(p.path, "/"), 0)],
		segments: p.segments[:len(p.segments)-1],
		url:      p.url[:strings.LastIndex(p.url, "/")],
	}
}

func (p place) at(memento string) place {
	p.memento = memento
	return p
}

func (p place) contentURL() string {
	if p.memento == "" {
		return p.url
	}
	return p.url + "/fcr:versions/" + escape(p.memento)
}

// descriptionURL is where the properties of a resource of that kind are.
func (s *store) descriptionURL(p place, kind remote.Kind) string {
	switch {
	case kind == remote.Folder:
		return p.contentURL()
	case p.memento != "" && s.dialect >= fedora5:
		return p.url + "/fcr:metadata/fcr:versions/" + escape(p.memento)
	}
	return p.contentURL() + "/fcr:metadata"
}

// below is the place that segments lead to from p.
func (s *store) below(p place, segments ...string) place {
	for _, segment := range segments {
		name := s.rules.Shown(segment)
		if names.MayBeAlias(name) {
			s.aliases.Add(p.url+"/"+name, segment)
		}
		p = place{
			path:     treepath.Join(p.path, name),
			segments: append(slices.Clip(p.segments), segment),
			url:      p.url + "/" + escape(segment),
		}
	}
	return p
}

// locate connects if need be, and finds the place for a path outside history.
func (s *store) locate(ctx context.Context, path string) (place, error) {
	if err := s.connect(ctx); err != nil || path == "" {
		return s.root, err
	}
	p := s.root
	for name := range strings.SplitSeq(path, "/") {
		if err := checkName(name); err != nil {
			return place{}, err
		}
		segment, err := s.segmentFor(ctx, p, name)
		if err != nil {
			return place{}, err
		}
		p = s.below(p, segment)
	}
	return p, s.checkReachable(p)
}

func checkName(name string) error {
	if len(name) > treepath.MaxName {
		return fmt.Errorf("%w: a name may have %d bytes", remote.ErrNameTooLong, treepath.MaxName)
	}
	if !treepath.ValidName(name) {
		return fmt.Errorf("%w: %q is no file name", remote.ErrInvalid, name)
	}
	return nil
}

func (s *store) checkReachable(p place) error {
	for _, segment := range p.segments {
		if !s.rules.Reachable(segment) {
			return fmt.Errorf("the server lists %q, but cannot be asked for a resource of that name", segment)
		}
	}
	return nil
}

func (s *store) segmentFor(ctx context.Context, folder place, name string) (string, error) {
	if !names.MayBeAlias(name) {
		return s.rules.Stored(name), nil
	}
	key := folder.url + "/" + name
	if !s.aliases.Contains(key) && s.checkReachable(folder) == nil {
		var found []string
		err := s.eachChild(ctx, folder, false, func(child child) error {
			if s.rules.Shown(child.segments[0]) == name {
				found = child.segments
			}
			return nil
		})
		if found != nil {
			return found[0], nil
		}
		if err != nil && !errors.Is(err, remote.ErrNotFound) {
			return "", err
		}
	}
	if segment, known := s.aliases.Get(key); known {
		return segment, nil
	}
	return s.rules.Stored(name), nil
}

// relative gives the segments from p to the resource that iri names.
func (s *store) relative(p place, iri string) ([]string, bool) {
	segments, start := s.dialect.split(iri), len(s.rootPath)+len(p.segments)
	if len(segments) < start || !slices.Equal(segments[:len(s.rootPath)], s.rootPath) ||
		!slices.Equal(segments[len(s.rootPath):start], p.segments) {
		return nil, false
	}
	return segments[start:], true
}

// escape leaves only unreserved characters as they are.
func escape(segment string) string {
	return strings.ReplaceAll(url.QueryEscape(segment), "+", "%20")
}

var percentEscape = regexp.MustCompile(`%[[:xdigit:]]{2}`)

// split gives the decoded segments of a URL's path. A "#" is taken as text.
func (d dialect) split(iri string) []string {
	segments := strings.Split(strings.TrimSuffix(iri, "/"), "/")
	segments = segments[min(3, len(segments)):]
	for i, segment := range segments {
		if !strings.Contains(segment, "%") {
			continue
		}
		segments[i] = percentEscape.ReplaceAllStringFunc(segment, func(written string) string {
			decoded, _ := url.PathUnescape(written)
			// Fedora 6 lists a stored "%41" as it is. It never writes "A" so.
			if d == fedora6 && escape(decoded) != written {
				return written
			}
			return decoded
		})
	}
	return segments
}

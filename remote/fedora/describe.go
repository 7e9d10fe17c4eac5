package fedora

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// description is what the server says about one resource.
type description struct {
	props.Set
	// asides are statements about other subjects, such as "#part".
	asides []rdf.Triple
}

func (s *store) describe(ctx context.Context, p place, kind remote.Kind) (description, error) {
	return s.describeBy(ctx, p, rdfRequest(s.descriptionURL(p, kind), preferOwn))
}

func (s *store) describeBy(ctx context.Context, p place, request httpx.Request) (description, error) {
	var d description
	err := s.fetch(ctx, request, func() { d = description{Set: props.Set{}} }, func(triple rdf.Triple) error {
		switch segments, ours := s.subject(p, triple); {
		case !ours || len(segments) > 0:
			d.asides = append(d.asides, triple)
		case !isContainment(triple):
			d.Add(triple.Predicate, triple.Object)
		}
		return nil
	})
	return d, err
}

// subject gives the segments from p to the resource that a statement is about.
// A description and an old version stand for their resource.
func (s *store) subject(p place, triple rdf.Triple) ([]string, bool) {
	if triple.Subject.Kind != rdf.IRI || strings.Contains(triple.Subject.Value, "#") {
		return nil, false
	}
	segments, ours := s.relative(p, triple.Subject.Value)
	if i := slices.IndexFunc(segments, isEndpoint); i >= 0 {
		segments = segments[:i]
	}
	return segments, ours
}

func isEndpoint(segment string) bool { return strings.HasPrefix(segment, "fcr:") }

func isContainment(triple rdf.Triple) bool {
	return triple.Predicate == props.LDP+"contains" || triple.Predicate == props.Fedora+"hasChild"
}

func (d description) kind() remote.Kind {
	switch {
	case d.Is(binaryType, props.Fedora+"Binary"):
		return remote.File
	case d.Is(containerTypes...):
		return remote.Folder
	case len(d.Digests()) > 0:
		return remote.File
	}
	return remote.Unknown
}

// digests are those of the content. Fedora 4 records one of the empty body
// that stands for external content.
func (d description) digests() remote.Digests {
	if strings.HasPrefix(d.MediaType(), props.ExternalBody) {
		return nil
	}
	return d.Digests()
}

// entry is Described unless d is a file's and does not vouch for its content.
func (d description) entry(p place, kind remote.Kind) remote.Entry {
	entry := remote.Entry{
		Path: p.path, Kind: kind, Described: true, ID: p.contentURL(), Private: p.memento,
		Stored: cmp.Or(d.Time(props.LastModified), d.Time(props.Created)), Facts: d.Facts(),
	}
	entry.Facts["durafs.url"] = entry.ID
	entry.Attributes, _ = d.Attributes()
	if kind == remote.Folder {
		return entry
	}
	size, err := strconv.ParseInt(d.Text(props.Size), 10, 64)
	entry.Size, entry.MediaType, entry.Digests = size, d.MediaType(), d.digests()
	entry.Version = versionOf(entry.Digests)
	entry.Described = err == nil && size >= 0 && entry.Version != ""
	return entry
}

// versionOf prefers the digests that servers compute unasked. An ETag would not
// do, since listings have none.
func versionOf(digests remote.Digests) string {
	hex := cmp.Or(digests.Get(remote.SHA512), digests.Get(remote.SHA1), digests.Get(remote.SHA256), digests.Get(remote.MD5))
	return hex[:min(len(hex), 64)]
}

// ghostEntry is a folder that exists only in the paths of what lies below it.
func (s *store) ghostEntry(p place) remote.Entry {
	s.ghosts.Add(p.url, struct{}{})
	return remote.Entry{Path: p.path, Kind: remote.Folder, Described: true, ID: p.url}
}

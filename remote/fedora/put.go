package fedora

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// looks bounds how often a change looks again after its condition failed.
const looks = 5

// errStale is a failed condition. Another look shows whether it matters: the
// cause may be a new property, or this very request, whose reply was lost.
var errStale = fmt.Errorf("%w: it keeps changing", remote.ErrChanged)

// persist repeats attempt while it fails with errStale.
func persist(attempt func() error) (err error) {
	for range looks {
		if err = attempt(); !errors.Is(err, errStale) {
			break
		}
	}
	return err
}

// conditional is the outcome of a change with a condition.
func conditional(reply *httpx.Reply, err error) error {
	switch {
	case err != nil:
		return err
	case reply.Status == http.StatusPreconditionFailed, reply.Status == http.StatusGone:
		return errStale
	}
	return refusal(reply)
}

func (s *store) Put(ctx context.Context, to remote.Target, content remote.Content) (remote.Entry, error) {
	p, end, err := s.begin(ctx, to.Path)
	if err != nil {
		return remote.Entry{}, err
	}
	defer end()
	return s.put(ctx, p, to, content, labels{})
}

// labels are what a download is sent with. Empty ones take their default.
type labels struct{ mediaType, filename string }

func (s *store) put(ctx context.Context, p place, to remote.Target, content remote.Content, given labels) (_ remote.Entry, err error) {
	if len(content.Digests) == 0 {
		return remote.Entry{}, errors.New("an upload needs a digest")
	}
	if err := s.checkNew(p, remote.File); err != nil && to.Base == nil {
		return remote.Entry{}, err
	}
	if err := props.Check(attributesOf(to.Base), to.Attributes); err != nil {
		return remote.Entry{}, err
	}
	if s.dialect == beta {
		if content, err = withSHA1(content); err != nil {
			return remote.Entry{}, err
		}
	}
	var old sight
	err = persist(func() (err error) {
		if old, err = s.look(ctx, p); err != nil {
			return err
		}
		return s.upload(ctx, p, old, to, content, given)
	})
	if err != nil {
		return remote.Entry{}, err
	}
	return s.finishPut(ctx, p, old, to, content.Digests, given)
}

func attributesOf(base *remote.Entry) remote.Attributes {
	if base == nil {
		return remote.Attributes{}
	}
	return base.Attributes
}

func (s *store) checkNew(p place, kind remote.Kind) error {
	if p.isRoot() {
		return fmt.Errorf("%w: the root", remote.ErrExists)
	}
	return s.checkLength(p, kind)
}

// upload makes p hold content, if what it holds now allows that.
func (s *store) upload(ctx context.Context, p place, old sight, to remote.Target, content remote.Content, given labels) error {
	isBase := to.Base != nil && old.kind == remote.File && old.entry.Version == to.Base.Version
	switch {
	case old.kind == remote.File && old.entry.Digests.Match(content.Digests) && !isBase:
		return nil
	case !isBase && (to.Base != nil || old.exists()):
		return fmt.Errorf("%w: %s", remote.ErrChanged, p.url)
	}
	request := s.binaryRequest(p, content, cmp.Or(given.mediaType, mediaTypeFor(p, old, to.Attributes)), cmp.Or(given.filename, filenameFor(p, old)))
	if !isBase {
		return s.create(ctx, p, old.head, remote.File, request)
	}
	request.Header["If-Match"] = old.ifUnchanged()["If-Match"]
	return conditional(s.change(ctx, request))
}

// finishPut gives uploaded content its attributes. Those that another client
// changed since the caller looked are kept.
func (s *store) finishPut(ctx context.Context, p place, old sight, to remote.Target, digests remote.Digests, given labels) (remote.Entry, error) {
	wanted := to.Attributes
	wanted.Xattrs = wanted.Rebase(attributesOf(to.Base), old.entry.Attributes).Xattrs
	change, err := old.description.Plan(wanted, digests)
	if err != nil {
		return remote.Entry{}, err
	}
	if old.exists() && old.entry.Digests.Match(digests) && s.dialect != beta {
		change.SetText(old.description.Set, props.MediaType, mediaTypeFor(p, old, wanted))
	}
	if name := cmp.Or(given.filename, old.description.Text(props.Filename)); name != "" && !s.takesFilename(name) {
		change.SetText(nil, props.Filename, name)
	}
	entry, err := s.amend(ctx, p, remote.File, old.description, change)
	if err == nil && !entry.Digests.Match(digests) {
		return remote.Entry{}, fmt.Errorf("%w: %s was replaced as soon as it was stored", remote.ErrChanged, p.url)
	}
	return entry, err
}

// mediaTypeFor keeps the type that another client gave, which a PUT would reset.
func mediaTypeFor(p place, old sight, wanted remote.Attributes) string {
	kept := old.description.MediaType()
	if _, chosen := old.entry.Attributes.Xattrs[remote.MediaTypeXattr]; chosen || strings.HasPrefix(kept, props.ExternalBody) {
		kept = ""
	}
	return cmp.Or(wanted.Xattrs[remote.MediaTypeXattr], kept, httpx.GuessMediaType(p.path))
}

func filenameFor(p place, old sight) string {
	return cmp.Or(old.description.Text(props.Filename), path.Base(p.path))
}

// binaryRequest is a PUT that no server takes for RDF, whatever its type.
func (s *store) binaryRequest(p place, content remote.Content, mediaType, filename string) httpx.Request {
	request := httpx.Request{
		Method: http.MethodPut, URL: p.url, Body: content.ReaderAt, Size: content.Size, Patience: hashingTime(content.Size),
		Header: http.Header{
			"Accept":              {"*/*"},
			"Content-Type":        {mediaType},
			"Content-Disposition": {s.disposition(filename)},
			"Link":                {typeLink(binaryType)},
		},
	}
	if s.dialect == beta {
		request.URL += "?mixin=fedora:datastream&checksum=urn:sha1:" + content.Digests.Get(remote.SHA1)
	} else if digests := s.digestHeader(content.Digests); digests != "" {
		request.Header.Set("Digest", digests)
	}
	return request
}

func (s *store) digestHeader(digests remote.Digests) string {
	spellings := map[remote.Algorithm]string{remote.MD5: "md5", remote.SHA1: "sha", remote.SHA256: "sha-256"}
	switch s.dialect {
	case fedora4:
		spellings[remote.SHA1] = "sha1"
	case fedora6:
		spellings[remote.SHA512] = "sha-512"
	}
	var values []string
	for _, digest := range digests {
		if spelling, known := spellings[digest.Algorithm]; known {
			values = append(values, spelling+"="+digest.Hex)
		}
	}
	return strings.Join(values, ", ")
}

func (s *store) disposition(filename string) string {
	switch {
	case !s.takesFilename(filename):
		return "attachment"
	case isPlain(filename):
		return `attachment; filename="` + filename + `"`
	}
	return "attachment; filename*=UTF-8''" + escape(filename)
}

// takesFilename reports whether a header can carry name to this server.
func (s *store) takesFilename(name string) bool {
	return isPlain(name) || s.dialect == fedora6 && utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl)
}

func isPlain(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' })
}

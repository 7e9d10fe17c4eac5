package fedora

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/names"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// dialect is a generation of the API. No header names it.
type dialect int

const (
	beta dialect = iota
	fedora4
	fedora5
	// fedora6 is also Fedora 7, which differs in nothing that is relied on.
	fedora6
)

func (d dialect) String() string {
	return [...]string{"4.0 beta", "4.7", "5", "6 or later"}[d]
}

// server is what connecting finds out.
type server struct {
	dialect dialect
	rules   names.Rules
	// origin and rootPath spell the root as the server's own URLs do, which
	// differ from the configured one behind a proxy.
	origin   string
	rootPath []string
	// repository is the URL of the repository's root, or "" if unknown.
	repository string
	// isAdmin is false for a user whom the access rules of Fedora 6 apply to.
	isAdmin bool
}

var errForeign = errors.New("not a Fedora container")

// Detect reports whether config.URL is a container of a Fedora repository.
func Detect(ctx context.Context, config remote.Config) (bool, error) {
	client, err := httpx.New(config, httpx.Options{})
	if err != nil {
		return false, err
	}
	defer client.Close()
	root := rootOf(client)
	reply, err := client.Do(httpx.Connecting(ctx), headRequest(root.url+"/"))
	if err != nil {
		return false, err
	}
	if reply.Status/100 == 4 {
		// Connect says what is wrong with the login or the path.
		return strings.Contains(reply.Header.Get("WWW-Authenticate"), "fcrepo") ||
			strings.Contains(root.url+"/", "/fcrepo/rest/"), nil
	}
	return reply.OK() && parseLinks(reply.Header).kind() != remote.Unknown, nil
}

func (s *store) connect(ctx context.Context) error {
	if s.connected.Load() {
		return nil
	}
	found, err := s.probe(ctx)
	if err != nil {
		return err
	}
	s.learn.Do(func() {
		s.server = found
		s.connected.Store(true)
		s.client.Logger().Debug("connected to Fedora", "dialect", found.dialect.String())
	})
	if !s.options.At.IsZero() {
		_, err = s.statPast(ctx, s.root)
	}
	return err
}

func (s *store) probe(ctx context.Context) (server, error) {
	reply, err := s.client.Do(ctx, headRequest(s.root.url))
	if err == nil && reply.Status/100 == 3 {
		reply, err = s.client.Do(ctx, headRequest(s.root.url+"/"))
	}
	if err != nil {
		return server{}, err
	}
	if err := reply.Err(); err != nil {
		return server{}, err
	}
	links := parseLinks(reply.Header)
	if links.kind() != remote.Folder {
		return server{}, fmt.Errorf("%s is %w: give the URL of one, such as https://HOST/fcrepo/rest", s.root.url, errForeign)
	}
	s.noteGroup(s.root, links)
	found := server{dialect: dialectOf(reply.Header), repository: repositoryOf(s.root.url, links), isAdmin: true}
	found.rules = [...]names.Rules{names.Fedora4, names.Fedora4, names.Fedora5, names.Fedora6}[found.dialect]
	if found.dialect == fedora6 {
		if found.isAdmin, err = s.bypassesRules(ctx, reply); err != nil {
			return server{}, err
		}
	}
	own, err := s.ownURL(ctx)
	found.origin, found.rootPath = strings.Join(strings.Split(own, "/")[:3], "/"), found.dialect.split(own)
	return found, err
}

func dialectOf(header http.Header) dialect {
	switch {
	case header.Get("Accept-External-Content-Handling") == "" && strings.HasPrefix(header.Get("ETag"), `"`):
		return beta
	case header.Get("Accept-External-Content-Handling") == "":
		return fedora4
	case strings.Contains(strings.Join(header.Values("Allow"), ","), "MOVE"):
		return fedora5
	}
	return fedora6
}

// repositoryOf finds the repository's root: only that links to the endpoint
// for transactions, and Fedora serves it as "rest".
func repositoryOf(root string, links links) string {
	if links.target("http://fedora.info/definitions/v4/transaction#endpoint") != "" {
		return root
	}
	segments := strings.Split(root, "/")
	if i := slices.Index(segments[3:], "rest"); i >= 0 {
		return strings.Join(segments[:3+i+1], "/")
	}
	return ""
}

// bypassesRules tells an administrator from other users, for whom Fedora 6
// takes a tenth of a second for each embedded child. Its access rules refuse any method
// that they do not know, where Fedora itself would answer 405.
func (s *store) bypassesRules(ctx context.Context, earlier *httpx.Reply) (bool, error) {
	reply, err := s.client.Do(ctx, httpx.Request{
		Method: "PROPFIND", URL: s.root.url, Header: sessionOf(earlier), Final: lasting500(),
	})
	return err == nil && reply.Status == http.StatusMethodNotAllowed, err
}

// sessionOf is a header with the reply's session. Tomcat ignores a password on
// methods that Fedora's configuration does not list.
func sessionOf(reply *httpx.Reply) http.Header {
	header := http.Header{}
	for _, line := range reply.Header.Values("Set-Cookie") {
		if cookie, err := http.ParseSetCookie(line); err == nil && cookie.Name == "JSESSIONID" {
			header.Set("Cookie", cookie.Name+"="+cookie.Value)
		}
	}
	return header
}

// ownURL reads from the root's description what the server calls it.
func (s *store) ownURL(ctx context.Context) (string, error) {
	own := s.root.url
	reply, err := s.client.Stream(ctx, rdfRequest(s.root.url, preferOwn), func(_ *httpx.Reply, body io.Reader) error {
		return scan(body, func(triple rdf.Triple) error {
			if triple.Predicate == rdf.Type && triple.Object.Value == props.LDP+"Container" && strings.Contains(triple.Subject.Value, "://") {
				own = triple.Subject.Value
			}
			return nil
		})
	})
	if err != nil {
		return own, err
	}
	return own, reply.Err()
}

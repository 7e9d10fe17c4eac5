package dspace

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

var errAddress = errors.New("not the URL of a DSpace")

const uuidPattern = `[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}`

var isUUID = regexp.MustCompile(`^` + uuidPattern + `$`).MatchString

// address is a REST API, and at most one of handle and uuid as the root.
type address struct {
	api, handle, uuid string
}

func (a address) String() string {
	switch {
	case a.handle != "":
		return a.api + "/handle/" + a.handle
	case a.uuid != "":
		return a.api + "/uuid/" + a.uuid
	}
	return a.api
}

// parseAddress takes the URL of the API, of an object in it, or of an object's
// web page, whose API is then taken to be at "server" beside it.
func parseAddress(base *url.URL) (address, error) {
	segments := strings.FieldsFunc(base.Path, func(r rune) bool { return r == '/' })
	prefix, rest := splitAtAPI(segments)
	api := url.URL{Scheme: base.Scheme, Host: base.Host, Path: "/" + strings.Join(append(prefix, "api"), "/")}
	found := address{api: api.String()}
	if len(rest) > 0 && rest[len(rest)-1] == "full" {
		rest = rest[:len(rest)-1]
	}
	switch {
	case len(rest) == 0:
	case len(rest) >= 3 && strings.TrimPrefix(rest[0], ".") == "handle":
		found.handle = strings.Join(rest[1:], "/")
	case len(rest) <= 3 && isUUID(strings.ToLower(rest[len(rest)-1])):
		found.uuid = strings.ToLower(rest[len(rest)-1])
	case len(rest) == 2 && strings.ContainsAny(rest[0][:1], "0123456789"):
		found.handle = strings.Join(rest, "/")
	default:
		return address{}, fmt.Errorf("%w: after /server it may only have /handle/PREFIX/SUFFIX or /uuid/UUID", errAddress)
	}
	return found, nil
}

func splitAtAPI(segments []string) (prefix, rest []string) {
	page := slices.IndexFunc(segments, func(segment string) bool {
		return slices.Contains([]string{"handle", "communities", "collections", "items", "entities"}, segment)
	})
	if page < 0 {
		page = len(segments)
	}
	if at := slices.Index(segments[:page], "api"); at >= 0 && !slices.Contains(segments[at:page], "server") {
		return slices.Clone(segments[:at]), segments[at+1:]
	}
	if at := slices.Index(segments[:page], "server"); at >= 0 {
		prefix, rest = slices.Clone(segments[:at+1]), segments[at+1:]
		if len(rest) > 0 && rest[0] == "api" {
			rest = rest[1:]
		}
		return prefix, rest
	}
	return append(slices.Clone(segments[:page]), "server"), segments[page:]
}

package durastore

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// maxID is the longest content ID: in bytes for S3, and form-encoded for a PUT.
const maxID = 1024

// requestPath is the decoded path below Root. Nothing cleans it: what the real
// server's firewall takes for a trick is refused.
func requestPath(r *http.Request) (string, error) {
	target := r.URL.RawPath
	if target == "" {
		target = r.URL.EscapedPath()
	}
	raw, found := strings.CutPrefix(target, Root+"/")
	if !found {
		return "", errNoRoute
	}
	segments := strings.Split(raw, "/")
	for i := range segments {
		segments[i], _, _ = strings.Cut(segments[i], ";")
	}
	path, err := url.PathUnescape(strings.Join(segments, "/"))
	if err != nil || strings.Contains(path, "\x00") {
		return "", failf(http.StatusBadRequest, "Bad Request")
	}
	if blockedEscape.MatchString(raw) || blockedPath.MatchString("/"+path) {
		return "", failf(http.StatusInternalServerError, "The request was rejected because its URL is not normalized")
	}
	return validUTF8(path), nil
}

var (
	blockedEscape = regexp.MustCompile(`(?i)%2[ef]`)
	blockedPath   = regexp.MustCompile(`//|/\.\.?(/|$)|%2[Ff]|%5[Cc]|[\\\r\n\x{2028}\x{2029}]`)
)

// validUTF8 puts U+FFFD for each stray byte, as Java's decoder does.
func validUTF8(text string) string { return string([]rune(text)) }

// parseQuery takes a semicolon for text, where url.ParseQuery drops its pair.
func parseQuery(raw string) url.Values {
	query, _ := url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
	return query
}

// formEncode is Java's URLEncoder.
func formEncode(text string) string {
	return javaEscapes.Replace(url.QueryEscape(text))
}

var javaEscapes = strings.NewReplacer("~", "%7E", "%2A", "*")

func checkContentID(id string) error {
	if strings.Contains(id, "?") {
		return failf(http.StatusBadRequest, "Content IDs may not contain the '?' character")
	}
	if len(formEncode(id)) > maxID {
		return failf(http.StatusBadRequest, "Content IDs may be at most %d bytes long once URL-encoded", maxID)
	}
	return nil
}

var (
	spaceID    = regexp.MustCompile(`^[a-z][a-z0-9.-]{2,41}$`)
	badSpaceID = regexp.MustCompile(`[.-][.-]|[.-]$|\.[0-9][^.]*$`)
)

func checkSpaceID(id string) error {
	if !spaceID.MatchString(id) || badSpaceID.MatchString(id) {
		return failf(http.StatusBadRequest, "Invalid space ID: use 3 to 42 of a-z, 0-9, '.' and '-', with a letter first")
	}
	return nil
}

// location is the URL of the request.
func (c *call) location() string {
	scheme := "http://"
	if c.r.TLS != nil {
		scheme = "https://"
	}
	return scheme + c.r.Host + c.r.URL.RequestURI()
}

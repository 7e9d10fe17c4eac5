// Package transcript holds requests with the replies that DuraCloud's own
// server gives them, and checks a server against it. The real server and the
// embedded one are both checked, so they agree.
package transcript

import (
	_ "embed"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

// A line of the transcript is a comment, "USER METHOD PATH", or belongs to the
// request above it: "> HEADER", "= BODY", or "< " and a line of the reply.
//
//go:embed transcript.txt
var recorded string

type exchange struct {
	line           int
	request, reply []string
}

// Check replays the transcript against the DuraStore at base, which must have
// the users and stores of [durastoretest], and no space named wire-anything.
func Check(t *testing.T, base string) {
	Play(t, base, recorded)
}

// Play is Check for another text in the form of the transcript.
func Play(t *testing.T, base, text string) {
	t.Helper()
	transport := &http.Transport{DisableCompression: true, ResponseHeaderTimeout: 3 * time.Minute}
	defer transport.CloseIdleConnections()
	for _, e := range parse(text) {
		got, err := e.play(transport, base)
		if err != nil {
			t.Fatalf("line %d: %s: %v", e.line, e.request[0], err)
		}
		if !slices.Equal(got, e.reply) {
			t.Errorf("line %d: %s\ngot:\n< %s\nwant:\n< %s", e.line, e.request[0], strings.Join(got, "\n< "), strings.Join(e.reply, "\n< "))
		}
	}
}

func parse(text string) (exchanges []*exchange) {
	var last *exchange
	for i, line := range strings.Split(text, "\n") {
		switch {
		case line == "" || line[0] == '#':
		case line[0] == '<':
			last.reply = append(last.reply, line[2:])
		case line[0] == '>' || line[0] == '=':
			last.request = append(last.request, expand(line))
		default:
			last = &exchange{line: i + 1, request: []string{expand(line)}}
			exchanges = append(exchanges, last)
		}
	}
	return exchanges
}

var repetition = regexp.MustCompile(`\{(\d+) (.+?)\}`)

// expand turns {3 ab} into ababab.
func expand(line string) string {
	return repetition.ReplaceAllStringFunc(line, func(match string) string {
		parts := repetition.FindStringSubmatch(match)
		count, _ := strconv.Atoi(parts[1])
		return strings.Repeat(parts[2], count)
	})
}

func (e *exchange) play(transport http.RoundTripper, base string) ([]string, error) {
	request, err := e.build(base)
	if err != nil {
		return nil, err
	}
	reply, err := transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	return summarize(reply, string(body), base), err
}

func (e *exchange) build(base string) (*http.Request, error) {
	words := strings.Fields(e.request[0])
	header, body := http.Header{}, ""
	for _, line := range e.request[1:] {
		if line[0] == '=' {
			body = line[2:]
			continue
		}
		name, value, _ := strings.Cut(line[2:], ":")
		header[name] = append(header[name], strings.TrimPrefix(value, " "))
	}
	request, err := http.NewRequest(words[1], base, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	// An opaque URL is sent exactly as it is written.
	path, query, _ := strings.Cut(words[2], "?")
	request.URL = &url.URL{Scheme: request.URL.Scheme, Host: request.URL.Host, Opaque: request.URL.Path + path, RawQuery: query}
	request.Header = header
	if header.Get("Transfer-Encoding") != "" {
		request.ContentLength = -1
	}
	if words[0] != "nobody" {
		request.SetBasicAuth(words[0], durastoretest.Password)
	}
	return request, nil
}

var (
	shownHeader = regexp.MustCompile(`^(x-dura-.*|content-(md5|range|encoding|disposition)|etag|last-modified|location|accept-ranges|www-authenticate)$`)
	timestamp   = regexp.MustCompile(`\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d`)
	space       = regexp.MustCompile(`<space id="[^"]*" />`)
)

// summarize leaves out the prose of most errors, the type of a reply that has no
// body, times, and the spaces of other tests.
func summarize(reply *http.Response, body, base string) []string {
	ok, item := reply.StatusCode < 300, reply.Header.Get("Last-Modified") != ""
	var lines []string
	for name, values := range reply.Header {
		name = strings.ToLower(name)
		if shownHeader.MatchString(name) || name == "content-length" && item || name == "content-type" && ok && (item || body != "") {
			value := timestamp.ReplaceAllString(strings.ReplaceAll(strings.Join(values, " | "), base, ""), "TIME")
			if len(value) > 100 {
				value = fmt.Sprintf("(%d bytes)", len(value))
			}
			lines = append(lines, strings.TrimSpace(name+": "+value))
		}
	}
	slices.Sort(lines)
	if ok && body != "" || strings.Contains(body, "not a legal XML character") {
		body = space.ReplaceAllStringFunc(body, func(element string) string {
			if strings.Contains(element, `"wire-`) {
				return element
			}
			return ""
		})
		lines = append(lines, fmt.Sprintf("%q", strings.Replace(body, "<spaces></spaces>", "<spaces />", 1)))
	}
	return append([]string{strconv.Itoa(reply.StatusCode)}, lines...)
}

package httpx

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
)

// portable are the headers that follow a redirect to another host.
var portable = []string{"Accept", "Range"}

func (c *Client) headerFor(own http.Header, home, redirectedAway bool) http.Header {
	header := http.Header{"User-Agent": {"durafs"}, "Accept-Encoding": {"identity"}}
	if home {
		for name, values := range c.config.Header {
			header[http.CanonicalHeaderKey(name)] = slices.Clone(values)
		}
	}
	maps.Copy(header, own.Clone())
	if !home {
		maps.DeleteFunc(header, func(name string, _ []string) bool {
			_, isOwn := own[name]
			name = http.CanonicalHeaderKey(name)
			return name == "Authorization" || name == "Cookie" ||
				isOwn && redirectedAway && !slices.Contains(portable, name)
		})
	}
	return header
}

func (c *Client) authorize(request *http.Request) {
	switch {
	case c.options.Authorize != nil:
		c.options.Authorize(request)
	case c.config.User != "" && request.Header.Get("Authorization") == "":
		request.SetBasicAuth(c.config.User, c.config.Password)
	}
}

// checkHeader refuses what the transport would, so that it is not taken for an outage.
func checkHeader(header http.Header) error {
	for name, values := range header {
		if name == "" || strings.ContainsFunc(name, outsideToken) {
			return fmt.Errorf("%w: %q is no name for an HTTP header", remote.ErrInvalid, name)
		}
		for _, value := range values {
			if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
				return fmt.Errorf("%w: the header %s holds a control character", remote.ErrInvalid, name)
			}
		}
	}
	return nil
}

func outsideToken(r rune) bool {
	return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
}

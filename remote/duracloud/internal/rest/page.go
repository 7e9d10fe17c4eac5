package rest

import (
	"context"
	"encoding/xml"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	// PageSize is the most IDs that the server puts on a page.
	PageSize = 1000
	// Last sorts after every other character.
	Last = "\U0010FFFF"
)

type pageDocument struct {
	XMLName xml.Name `xml:"space"`
	IDs     []string `xml:"item"`
}

// unlistable finds the ID in the error for a page that XML cannot express.
var unlistable = regexp.MustCompile(`(?s)The data "(.*)" is not legal for a JDOM`)

// Page lists, in order, up to limit IDs that start with prefix.ID and follow
// marker. Only an empty page means that there are no more.
func (c *Client) Page(ctx context.Context, prefix Ref, marker string, limit int) ([]string, error) {
	ids, spoiler, err := c.tryPage(ctx, prefix, marker, limit)
	if spoiler == "" {
		return ids, err
	}
	// One ID with a control character fails its whole page. So find the longest
	// page that ends before it; if there is none, it comes next.
	for good, bad, size := 0, limit, 1; good+1 < bad; size = (good + bad) / 2 {
		shorter, next, err := c.tryPage(ctx, prefix, marker, size)
		switch {
		case err != nil:
			return nil, err
		case next != "":
			bad, spoiler = size, next
		case len(shorter) == 0:
			return nil, nil
		default:
			good, ids = size, shorter
		}
	}
	if len(ids) == 0 {
		ids = []string{spoiler}
	}
	return ids, nil
}

func (c *Client) tryPage(ctx context.Context, prefix Ref, marker string, limit int) (ids []string, spoiler string, err error) {
	query := url.Values{"maxResults": {strconv.Itoa(limit)}}
	for name, value := range map[string]string{"prefix": prefix.ID, "marker": marker} {
		if value != "" {
			query.Set(name, value)
		}
	}
	_, err = c.HTTP.Do(ctx, httpx.Request{
		URL:   c.address(escape(prefix.Space), prefix.Store, query),
		Final: func(reply *httpx.Reply) bool { return isServerError(reply) && unlistable.Match(reply.Body) },
		Check: func(reply *httpx.Reply) error {
			if isServerError(reply) {
				spoiler = string(unlistable.FindSubmatch(reply.Body)[1])
				return checkOrder([]string{spoiler}, prefix, marker)
			}
			if err := c.spaceFailure(ctx, prefix, reply); err != nil {
				return err
			}
			page, err := decode[pageDocument](reply)
			if err != nil {
				return err
			}
			if reply.Header.Get(metaPrefix+"snapshot-id") != "" {
				c.locked.Store(prefix.With(""), true)
			} else {
				c.locked.Delete(prefix.With(""))
			}
			ids, spoiler = page.IDs, ""
			return checkOrder(ids, prefix, marker)
		},
	})
	if err != nil {
		return nil, "", err
	}
	return ids, spoiler, nil
}

// checkOrder keeps a wrong page from hiding items, or from making a listing endless.
func checkOrder(ids []string, prefix Ref, marker string) error {
	for _, id := range ids {
		if id <= marker || !strings.HasPrefix(id, prefix.ID) {
			return httpx.Again(fmt.Errorf("the listing of %s is out of order at %.200q", prefix, id))
		}
		marker = id
	}
	return nil
}

// Walk visits the pages of IDs that start with prefix.ID, and fetches the next
// while visit runs. after returns the marker that follows a page's last ID.
func (c *Client) Walk(ctx context.Context, prefix Ref, after func(last string) string, visit func([]string) error) error {
	type page struct {
		ids []string
		err error
	}
	ctx, cancel := context.WithCancel(ctx)
	pages := make(chan page)
	go func() {
		defer close(pages)
		for marker := ""; ; {
			ids, err := c.Page(ctx, prefix, marker, PageSize)
			if err == nil && len(ids) == 0 {
				return
			}
			if pages <- (page{ids, err}); err != nil {
				return
			}
			last := ids[len(ids)-1]
			marker = max(last, after(last))
		}
	}()
	defer func() {
		cancel()
		for range pages {
		}
	}()
	for page := range pages {
		if page.err != nil {
			return page.err
		}
		if err := visit(page.ids); err != nil {
			return err
		}
	}
	return nil
}

package rest

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/remote/internal/httpx"
)

const emptyMD5 = "d41d8cd98f00b204e9800998ecf8427e"

func TestParseItem(t *testing.T) {
	for name, c := range map[string]struct {
		header http.Header
		md5    string
		cold   bool
	}{
		"plain":     {http.Header{"Content-Md5": {emptyMD5}, "X-Dura-Meta-Accept-Ranges": {"bytes"}}, emptyMD5, false},
		"proxied":   {http.Header{"Etag": {`W/"` + emptyMD5 + `"`}, "Last-Modified": {"Tue, 05 Mar 2024 10:20:30 GMT"}}, emptyMD5, false},
		"multipart": {http.Header{"Content-Md5": {emptyMD5 + "-12"}}, "", false},
		"encrypted": {http.Header{"Content-Md5": {emptyMD5}, "X-Dura-Meta-X-Amz-Server-Side-Encryption": {"aws:kms"}}, "", false},
		"archived":  {http.Header{"Content-Md5": {emptyMD5}, "X-Dura-Meta-X-Amz-Storage-Class": {"GLACIER"}}, emptyMD5, true},
	} {
		c.header.Add("Last-Modified", "2024-03-05T10:20:30")
		item, err := parseItem(&httpx.Reply{Header: c.header})
		stored := time.Date(2024, 3, 5, 10, 20, 30, 0, time.UTC)
		if err != nil || item.MD5 != c.md5 || item.Cold != c.cold || len(item.Properties) > 0 || !item.Stored.Equal(stored) {
			t.Errorf("%s: %+v, %v", name, item, err)
		}
	}
}

// FuzzIDStaysText decodes an ID both as a path and, as a copy's source is, as a form.
func FuzzIDStaysText(f *testing.F) {
	f.Add("a+b %41;c/?d#e~é\xff")
	f.Fuzz(func(t *testing.T, id string) {
		address, err := url.Parse((&Client{Base: "http://127.0.0.1/durastore"}).URL(Ref{Space: "maps", ID: "x" + id}))
		if err != nil || address.Path != "/durastore/maps/x"+id || strings.Contains(address.EscapedPath(), ";") {
			t.Fatal(address, err)
		}
		if decoded, err := url.QueryUnescape(escape(id)); decoded != id {
			t.Fatal(decoded, err)
		}
	})
}

package durastore_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/internal/durastore/transcript"
)

func TestAnswersAsTheRealServer(t *testing.T) {
	transcript.Check(t, durastoretest.Start(t, durastoretest.Options{}).URL)
}

// The real server takes up to 13 minutes over some of these, and others need
// release 8, Glacier or the service that writes manifests.
func TestQuirksBeyondTheTranscript(t *testing.T) {
	server := durastoretest.Start(t, durastoretest.Options{ColdStore: true})
	item := durastoretest.Item{ID: "a", Data: []byte("abc"), Properties: map[string]string{"kept": "yes"}}
	maps := server.Space("maps")
	maps.Put(item, durastoretest.Item{ID: "empty"})
	server.SpaceIn(durastoretest.Cold, "maps").Put(item)
	server.Space("shared").SetACL(map[string]string{durastoretest.Visitor: "WRITE"})

	transcript.Play(t, server.URL, `
curator GET /maps/a
> Range: bytes=3-
< 500
curator GET /maps/empty
> Range: bytes=0-0
< 500
curator GET /maps/a
> Range: bytes=2-1
< 206
< accept-ranges: bytes
< content-length: 3
< content-md5: 900150983cd24fb0d6963f7d28e17f72
< content-type: application/octet-stream
< etag: 900150983cd24fb0d6963f7d28e17f72
< last-modified: TIME
< x-dura-meta-kept: yes
< "abc"

# Over the budget for properties: a new item, another content, the same, and no checksum
curator PUT /maps/new
> x-dura-meta-n: {2040 v}
< 500
curator PUT /maps/a
> x-dura-meta-n: {2010 v}
> Content-MD5: d41d8cd98f00b204e9800998ecf8427e
< 409
curator PUT /maps/a
> x-dura-meta-n: {2010 v}
> Content-MD5: 900150983cd24fb0d6963f7d28e17f72
= abc
< 201
< accept-ranges: bytes
< content-md5: 900150983cd24fb0d6963f7d28e17f72
< etag: 900150983cd24fb0d6963f7d28e17f72
< location: /maps/a
curator PUT /maps/a
> x-dura-meta-n: {2010 v}
< 500

curator PUT /maps/line%0Abreak
< 500
curator POST /maps/a
> x-dura-meta-n: a	b
< 500
curator DELETE /none
< 404
visitor PUT /shared/a
> x-dura-meta-copy-source: maps/a
< 403

curator GET /maps/a?storeID=3
< 409
curator POST /maps/a?storeID=3
< 409
curator PUT /maps/warm
> x-dura-meta-copy-source: maps/a
> x-dura-meta-copy-source-store: 3
< 409

curator GET /manifest/maps?storeID=3&format=EXTENDED_TSV
< 200
< content-type: text/tab-separated-values
< "space-id\tcontent-id\tMD5\tcontent-size\tmime-type\nmaps\ta\t900150983cd24fb0d6963f7d28e17f72\t3\tapplication/octet-stream\n"
curator GET /manifest/maps?format=BAGIT
< 200
< content-type: text/bagit
< "900150983cd24fb0d6963f7d28e17f72  maps/a\nd41d8cd98f00b204e9800998ecf8427e  maps/empty\n"
`)
	if got := maps.Get("a").Properties; len(got) != 1 || got["kept"] != "yes" {
		t.Errorf("refused changes left the properties %v", got)
	}
}

// send writes a request as it is, and ends the connection's input.
func send(t testing.TB, base, request string) *http.Response {
	t.Helper()
	address, _ := url.Parse(base)
	conn, err := net.Dial("tcp", address.Host)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	line, rest, _ := strings.Cut(request, "\n")
	login := &http.Request{Header: http.Header{}}
	login.SetBasicAuth(durastoretest.Admin, durastoretest.Password)
	fmt.Fprintf(conn, "%s HTTP/1.1\nHost: test\nAuthorization: %s\n%s", line, login.Header.Get("Authorization"), rest)
	_ = conn.(*net.TCPConn).CloseWrite()
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatalf("%q: %v", request, err)
	}
	return reply
}

func TestIncompleteUploadsKeepTheOldItem(t *testing.T) {
	server := durastoretest.Start(t, durastoretest.Options{})
	maps := server.Space("maps")
	maps.Put(durastoretest.Item{ID: "a", Data: []byte("old")})
	for _, rest := range []string{
		"Content-Length: 10\n\nshort",
		"Content-Length: 90000\n\n" + strings.Repeat("x", 50000),
		"Transfer-Encoding: chunked\n\n3\r\nabc\r\n",
		"Content-Length: 5368709121\n\n",
	} {
		reply := send(t, server.URL, "PUT /durastore/maps/a\n"+rest)
		if got := string(maps.Get("a").Data); reply.StatusCode != 500 || got != "old" {
			t.Errorf("%.30q gave %s, and left %.10q", rest, reply.Status, got)
		}
	}
}

func TestPagesHoldAThousand(t *testing.T) {
	server := durastoretest.Start(t, durastoretest.Options{})
	server.Space("maps").Seed(2001, func(i int) durastoretest.Item { return durastoretest.Item{ID: fmt.Sprintf("%04d", i)} })
	var sizes []int
	for _, query := range []string{"", "maxResults=5000&marker=0999", "marker=1999", "marker=2000"} {
		reply := send(t, server.URL, "GET /durastore/maps?"+query+"\n\n")
		page, err := io.ReadAll(reply.Body)
		if count := reply.Header.Get("x-dura-meta-space-count"); err != nil || count != "1000+" {
			t.Errorf("the count is %q, and the error %v", count, err)
		}
		sizes = append(sizes, strings.Count(string(page), "<item>"))
	}
	if !slices.Equal(sizes, []int{1000, 1000, 1, 0}) {
		t.Errorf("the pages hold %v", sizes)
	}
}

// FuzzRequest wants an answer to any request, and no harm to another space.
func FuzzRequest(f *testing.F) {
	f.Add("PUT", "a%2e%2e/;x?storeID=;", "x-dura-meta-copy-source: safe/%zz")
	f.Add("PUT", "copy", "x-dura-meta-copy-source: safe/a")
	f.Add("GET", "copy", "Range: bytes=99999999999999999999-")
	f.Add("POST", "copy", "x-dura-meta-a*: UTF-8''%0D%0Ax")
	f.Add("DELETE", "../safe/a", "Content-Type: ;")
	server := durastoretest.Start(f, durastoretest.Options{})
	safe := server.Space("safe")
	safe.Put(durastoretest.Item{ID: "a", Data: []byte("safe")})
	server.Space("maps")
	f.Fuzz(func(t *testing.T, method, path, header string) {
		if len(method+path+header) > 4000 || strings.ContainsAny(method+path+header, "\r\n") || strings.Contains(method, " ") {
			return
		}
		send(t, server.URL, fmt.Sprintf("%s /durastore/maps/%s\n%s\n\n", method, path, header))
		transcript.Play(t, server.URL, "curator GET /manifest/safe?format=BAGIT\n< 200\n< content-type: text/bagit\n< \"9dfc8dce7280fd49fc6e7bf0436ed325  safe/a\\n\"")
	})
}

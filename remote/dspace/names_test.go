package dspace

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/durafs/durafs/remote"
)

func numberedUUID(n int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012d", n) }

func FuzzNames(f *testing.F) {
	for _, title := range []string{"", ".", "a.txt", "a/b.tar.gz", ".uuid", "a [" + numberedUUID(0) + "]", strings.Repeat("é", 200) + ".tif", "a.\n"} {
		f.Add(title, "a", "a")
		f.Add(title, title, "")
	}
	f.Fuzz(func(t *testing.T, first, second, third string) {
		for _, kind := range []kind{item, bitstream} {
			var l listing
			for n, title := range []string{first, second, third} {
				l.all = append(l.all, &object{Kind: kind, UUID: numberedUUID(n), Title: title})
			}
			if l.named = nameAll(l.all); len(l.named) != len(l.all) {
				t.Fatalf("names are shared: %v", l.named)
			}
			for name, child := range l.named {
				if !usableAsName(name) {
					t.Errorf("%q is no file name", name)
				}
				if found := l.find(taggedName(child)); found != child {
					t.Errorf("the tagged name of %q finds %v", name, found)
				}
			}
		}
	})
}

func TestAcceptedNamesAreListedAsGiven(t *testing.T) {
	for _, name := range []string{" a ", "a%2Fb", "...", "copy [" + numberedUUID(7) + "].txt", strings.Repeat("n", 255)} {
		file := &object{Kind: bitstream, UUID: numberedUUID(0), Title: name}
		if err := checkName(name, remote.File); err != nil || nameAll([]*object{file})[name] != file {
			t.Errorf("%q is not kept: %v", name, err)
		}
	}
}

var addresses = map[string]address{
	"":                          {api: "/server/api"},
	"/server":                   {api: "/server/api"},
	"/server/api/":              {api: "/server/api"},
	"/my repo/server":           {api: "/my%20repo/server/api"},
	"/rest/api":                 {api: "/rest/api"},
	"/api/server":               {api: "/api/server/api"},
	"/server/1721.1/5":          {api: "/server/api", handle: "1721.1/5"},
	"/server/.handle/1721.1/5":  {api: "/server/api", handle: "1721.1/5"},
	"/dspace/handle/1721.1/api": {api: "/dspace/server/api", handle: "1721.1/api"},

	"/server/api/core/items/" + numberedUUID(1):     {api: "/server/api", uuid: numberedUUID(1)},
	"/entities/person/" + numberedUUID(1) + "/full": {api: "/server/api", uuid: numberedUUID(1)},
}

func TestAddresses(t *testing.T) {
	for path, want := range addresses {
		want.api = "https://example.org" + want.api
		if got, err := parseAddress(&url.URL{Scheme: "https", Host: "example.org", Path: path}); got != want || err != nil {
			t.Errorf("%q gives %#v, %v; want %#v", path, got, err, want)
		}
	}
	for _, path := range []string{"/server/Community", "/server/handle/1721.1", "/items/12"} {
		if got, err := parseAddress(&url.URL{Path: path}); err == nil {
			t.Errorf("%q is taken for %#v", path, got)
		}
	}
}

func FuzzAddress(f *testing.F) {
	for path := range addresses {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		got, err := parseAddress(&url.URL{Scheme: "https", Host: "example.org", Path: path})
		if err != nil {
			return
		}
		api, err := url.Parse(got.api)
		if err != nil || api.Host != "example.org" || !strings.HasSuffix(api.Path, "/api") || got.uuid != "" && !isUUID(got.uuid) {
			t.Errorf("%q gives %#v", path, got)
		}
	})
}

package xattrmap

import (
	"crypto/md5"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"regexp"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/durafs/durafs/remote"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "1000")
	os.Exit(m.Run())
}

func zone(t interface{ Fatal(...any) }, name string) *time.Location {
	location, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return location
}

func sum(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) }

var (
	awkward = rapid.SampledFrom([]string{
		"", " ", "a", "A", "-", "-41", "_", "*", "%20", "\x00", "\xff", "é", "\t", "UTF-8''", "durafs-", "durafs.", "durafs-x-",
		"durafs-base64.", "QQ", "durafs-mode", "etag", "x-amz-", "acl-", "content-file-modified", "content-mimetype",
	})
	text = rapid.Custom(func(t *rapid.T) string {
		return awkward.Draw(t, "start") + rapid.OneOf(awkward, rapid.String()).Draw(t, "end")
	})
	safeName  = regexp.MustCompile("^[a-z0-9!#$&'+.^_`|~-]+$")
	safeValue = regexp.MustCompile(`^([!-~]([ -~]*[!-~])?)?$`)
)

func optional(t *rapid.T, most uint32) remote.Optional {
	if rapid.Bool().Draw(t, "set") {
		return remote.Optional{Value: rapid.Uint32Max(most).Draw(t, "value"), Set: true}
	}
	return remote.Optional{}
}

func TestMappingReverses(t *testing.T) {
	zones := rapid.SampledFrom([]*time.Location{time.UTC, zone(t, "America/Chicago"), zone(t, "Asia/Kathmandu")})
	rapid.Check(t, func(t *rapid.T) {
		want := remote.Attributes{
			Modified:   time.Unix(rapid.Int64Range(-1e10, 1e11).Draw(t, "seconds"), rapid.Int64Range(0, 1e9-1).Draw(t, "nanos")),
			Mode:       optional(t, 0o7777),
			UID:        optional(t, 1<<32-1),
			GID:        optional(t, 1<<32-1),
			LinkTarget: text.Draw(t, "target"),
			Xattrs:     rapid.MapOf(text.Filter(func(name string) bool { return name != "" }), text).Draw(t, "xattrs"),
		}
		if rapid.Bool().Draw(t, "typed") {
			want.Xattrs[remote.MediaTypeXattr] = "Text/Plain; charset=UTF-8"
		}
		item := Item{MD5: sum(want.LinkTarget), MediaType: "text/plain;charset=utf-8", Zone: zones.Draw(t, "writer")}
		properties, err := Encode(want, item, nil)
		if err != nil {
			t.Fatal(err)
		}
		for name, value := range properties {
			if !safeName.MatchString(name) || FromServer(name) || !safeValue.MatchString(value) || len(value) >= 7 && value[:7] == "UTF-8''" {
				t.Fatalf("the server would not keep %q: %q", name, value)
			}
		}
		item.Zone = zones.Draw(t, "reader")
		if got := Decode(properties, item); !got.Equal(want) {
			t.Fatal(cmp.Diff(want, got))
		}
	})
}

func TestStoredForm(t *testing.T) {
	got, err := Encode(remote.Attributes{
		Modified: time.Date(2023, 11, 14, 22, 13, 47, 789e6, time.UTC),
		Mode:     remote.Optional{Value: 0o640, Set: true},
		Xattrs:   map[string]string{"dc.title": "A map", "Title": "Café", "etag": ""},
	}, Item{MD5: sum(""), Zone: zone(t, "America/Chicago")}, nil)
	want := Properties{
		"content-file-modified": "2023-11-14T16:13:47.047",
		"durafs-mtime":          "2023-11-14T16:13:47.789000000-060000 d41d8cd9",
		"durafs-mode":           "640",
		"dc.title":              "A map",
		"durafs-x--54itle":      "durafs-base64.Q2Fmw6k",
		"durafs-x-etag":         "",
	}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Fatal(err, diff)
	}
}

func TestInheritedPropertiesDoNotDescribeNewContent(t *testing.T) {
	then := time.Date(2020, 1, 2, 3, 4, 5, 6, time.UTC)
	old := Item{MD5: sum("target"), MediaType: "a/b", Zone: time.UTC}
	properties, _ := Encode(remote.Attributes{Modified: then, LinkTarget: "target", Xattrs: map[string]string{"mime_type": "a/b"}}, old, nil)

	replaced := Item{MD5: sum("other"), MediaType: "c/d", Zone: time.UTC}
	if got := Decode(properties, replaced); !got.Equal(remote.Attributes{}) {
		t.Errorf("after an overwrite by another client: %+v", got)
	}
	properties["content-file-modified"] = "2021-01-02T03:04:05.005"
	if got, want := Decode(properties, replaced).Modified, time.Date(2021, 1, 2, 3, 4, 5, 0, time.UTC); !got.Equal(want) {
		t.Errorf("after an overwrite by the Sync Tool: %v", got)
	}
}

func TestRewriteKeepsWhatOthersStored(t *testing.T) {
	stored := Properties{
		"content-file-modified": "2023-11-14T22:13:47.047", "creator": "curator", "acl-owner": "UTF-8''a",
		"mime_type": "theirs", "durafs-later": "1", "durafs.md5": "x", "durafs-x-zz-": "bad",
	}
	item := Item{MD5: sum(""), Zone: zone(t, "Asia/Kathmandu")}
	attributes := Decode(stored, item)
	if !maps.Equal(attributes.Xattrs, map[string]string{"creator": "curator", "acl-owner": "UTF-8''a"}) {
		t.Errorf("listed: %v", attributes.Xattrs)
	}
	if again, err := Encode(attributes, item, stored); !maps.Equal(again, stored) {
		t.Error(err, cmp.Diff(stored, again))
	}
}

func TestRefusals(t *testing.T) {
	if _, err := Encode(remote.Attributes{Modified: time.Unix(1e12, 0)}, Item{Zone: time.UTC}, nil); !errors.Is(err, remote.ErrInvalid) {
		t.Errorf("a year of five digits: %v", err)
	}
	for _, bad := range []string{"", "tiff", "a/b/c", "a/b; x", `a/b; q="x"`, "*/*", "a/é", "a/b\r\nX: y"} {
		if err := CheckType(bad); !errors.Is(err, remote.ErrInvalid) {
			t.Errorf("type %q: %v", bad, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add("durafs-x--41", "durafs-base64.AA")
	f.Add("content-file-modified", "2023-11-14T22:13:47.047")
	f.Add("durafs-mode", "177777")
	f.Fuzz(func(t *testing.T, name, value string) {
		item := Item{MD5: sum(value), MediaType: value, Zone: time.UTC}
		first := Decode(Properties{name: value}, item)
		properties, err := Encode(first, item, nil)
		if second := Decode(properties, item); err != nil || !second.Equal(first) {
			t.Fatal(err, cmp.Diff(first, second))
		}
	})
}

package otm

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/durafs/durafs/internal/treepath"
)

const stamp = "20260301T101500.000000001Z"

var unreserved = regexp.MustCompile(`^[A-Za-z0-9._~/-]+$`)

func FuzzNamesMapBackToPaths(f *testing.F) {
	for _, path := range []string{"a", "a b/ü%41~41.tif", "\xff\n", "_/_", "checksum-type", "..."} {
		f.Add(path, uint32(len(path)))
	}
	f.Fuzz(func(t *testing.T, path string, size uint32) {
		for _, bridge := range []Bridge{draft{}, published{}} {
			name := bridge.NameFor(NewDepositID(stamp), Origin{path, stamp, int64(size)})
			origin, ok := OriginOf(name)
			if ok != (path != "" && treepath.Valid(path)) || ok && (origin.Path != path || origin.Stamp != stamp || !unreserved.MatchString(name.ID)) {
				t.Errorf("%q is named %+v, which gives %+v, %v", path, name, origin, ok)
			}
			if ok && name.Group == "" && (origin.Size != int64(size) || strings.Contains(name.ID, "/")) {
				t.Errorf("the draft's ID %q gives the size %d", name.ID, origin.Size)
			}
		}
	})
}

func FuzzOriginStaysInTheTree(f *testing.F) {
	for _, id := range []string{stamp + "_1_a", stamp + "_1_..~2Fa", stamp + "_-1_a", stamp + "_1_~2Fa", "a_b_c"} {
		f.Add(id)
	}
	f.Fuzz(func(t *testing.T, id string) {
		if origin, ok := OriginOf(Name{ID: id}); ok && (origin.Size < 0 || strings.Contains("/"+origin.Path+"/", "/../") || origin.Path[0] == '/') {
			t.Errorf("%q gives %+v", id, origin)
		}
	})
}

var statuses = map[string]Phase{
	`{"deposit-id":"d","status":"DEPOSIT_COMPLETE"}`:             Complete,
	`{"g":{"version":"v","file-count":"2","status":"complete"}}`: Complete,
	`{"status":"ACCEPTED","file-count":2}`:                       Pending,
	`{"status":"STAGED_FOR_RESTORE"}`:                            Staged,
	`{"status":"Restore expired"}`:                               Expired,
	`{"status":"failed","details":"a\n\u001b[2Jb"}`:              Failed,
	`{"status":"COMPLETE_WITH_ERRORS"}`:                          Failed,
	`{"status":"INCOMPLETE"}`:                                    Unrecognised,
	`{"status":"NOT_COMPLETE"}`:                                  Unrecognised,
	`{"status":"TRANSFER_COMPLETE"}`:                             Unrecognised,
	`{"status":"50% complete"}`:                                  Unrecognised,
	`{"status":"UNSTAGED"}`:                                      Unrecognised,
	`{"status":{"a":"COMPLETE","b":"COMPLETE"}}`:                 Complete,
	`{"status":{"a":"COMPLETE","b":{"status":"ACCEPTED"}}}`:      Pending,
	`{"status":{"a":"COMPLETE","b":"ERROR","c":"STAGED"}}`:       Failed,
	`{"status":{"a":"COMPLETE","b":null}}`:                       0,
	`{"status":{}}`:                                              0,
	`[]`:                                                         0,
}

func TestStatusWords(t *testing.T) {
	for answer, want := range statuses {
		var status Status
		if err := json.Unmarshal([]byte(answer), &status); status.Phase != want || (err != nil) != (want == 0) {
			t.Errorf("%s gives %+v, %v; want the phase %d", answer, status, err, want)
		}
	}
}

func TestExpiryAtSecondSixty(t *testing.T) {
	if got := parseTime("2020-12-31T23:59:60Z"); !got.Equal(time.Date(2020, 12, 31, 23, 59, 59, 0, time.UTC)) {
		t.Errorf("got %v", got)
	}
}

func FuzzAnswers(f *testing.F) {
	for answer := range statuses {
		f.Add(answer)
	}
	f.Add(`{"filegroup":"g","v":{"a":{"size":"1","MD5":"D41D8CD98F00B204E9800998ECF8427E"}}}`)
	f.Add(`sha-256=47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=, MD5=x`)
	f.Fuzz(func(t *testing.T, answer string) {
		var status Status
		if json.Unmarshal([]byte(answer), &status) == nil && strings.ContainsFunc(status.String(), unicode.IsControl) {
			t.Errorf("the status %q has a control character", status)
		}
		var files fileList
		_ = json.Unmarshal([]byte(answer), &files)
		_ = json.Unmarshal([]byte(answer), new(groupList))
		for _, file := range append(files, File{Digests: parseDigest(answer)}, File{Digests: parseETag(answer)}) {
			for _, digest := range file.Digests {
				if !ValidDigest(digest) || file.Size < 0 {
					t.Errorf("got %+v", file)
				}
			}
		}
	})
}

func TestAuditWording(t *testing.T) {
	for events, want := range map[string]Presence{
		`{"1":"ingest"}`: Held, `{}`: Absent, ``: Absent,
		`{"1":"ingest","2":"Deletion"}`: Absent, `{"1":"INGEST_FAILED"}`: Doubtful,
	} {
		if got := presenceIn(events); got != want {
			t.Errorf("%s gives %d, want %d", events, got, want)
		}
	}
}

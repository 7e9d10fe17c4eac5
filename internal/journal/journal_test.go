package journal

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/google/go-cmp/cmp"
)

const location = "https://archive.example/durastore"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// leave returns a state directory as a killed process leaves it.
func leave(t *testing.T, records ...Record) string {
	t.Helper()
	dir := t.TempDir()
	j, _, err := Open(dir, location)
	must(t, err)
	for _, record := range records {
		must(t, os.WriteFile(j.BytesPath(record.ID), []byte("bytes"), 0o600))
		must(t, j.Save(record))
	}
	must(t, j.Close())
	return dir
}

func reopen(t *testing.T, dir string) []Record {
	t.Helper()
	j, records, err := Open(dir, location)
	must(t, err)
	must(t, j.Close())
	return records
}

func queued(id string, sequence uint64) Record {
	return Record{
		ID: id, Sequence: sequence, Operation: Put, State: Queued, Since: time.Unix(1, 2).UTC(), Path: "caf\xe9/100%", Size: 5,
		Digests:    remote.Digests{{Algorithm: remote.MD5, Hex: "4b3a6218bb3e3a7303e8a171a60fcf92"}},
		Base:       &remote.Entry{Path: "caf\xe9/100%", Kind: remote.File, Private: "\xff"},
		Attributes: remote.Attributes{Xattrs: map[string]string{"k\xff": "\x00\xfe"}},
	}
}

func TestRecordsComeBackExactlyAndInOrder(t *testing.T) {
	first, second := queued("b", 1), queued("a", 2)
	if diff := cmp.Diff([]Record{first, second}, reopen(t, leave(t, second, first))); diff != "" {
		t.Error(diff)
	}
}

func TestFormat1IsRead(t *testing.T) {
	dir := leave(t)
	const text = `{"format":1,"id":"a","sequence":7,"operation":"put","state":"queued","since":"2026-01-02T03:04:05Z","path":"maps/50%25.tif",` +
		`"size":5,"digests":[{"algorithm":"md5","hex":"00"}],"attributes":{"mode":{"value":384,"set":true},"xattrs":{"k":"v"}}}`
	must(t, os.WriteFile(filepath.Join(dir, "journal", "a.record"), []byte("\n47427c99 "+text), 0o600))
	want := Record{
		ID: "a", Sequence: 7, Operation: Put, State: Queued, Since: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Path: "maps/50%.tif", Size: 5,
		Digests:    remote.Digests{{Algorithm: remote.MD5, Hex: "00"}},
		Attributes: remote.Attributes{Mode: remote.Optional{Value: 0o600, Set: true}, Xattrs: map[string]string{"k": "v"}},
	}
	if diff := cmp.Diff([]Record{want}, reopen(t, dir)); diff != "" {
		t.Error(diff)
	}
}

func TestWhatCannotBeTrustedIsKeptWithItsBytes(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"no record":    os.Remove,
		"empty record": func(path string) error { return os.Truncate(path, 0) },
		"cut record":   func(path string) error { return os.Truncate(path, 40) },
		"cut last line": func(path string) error {
			_, err := appendTo(path, []byte("\n0000 {\"format\":1,"))
			return err
		},
		"unfinished file": func(path string) error {
			line, _ := encodeLine(Record{ID: "a", Operation: Put, State: Writing, Path: "f"})
			_, err := appendTo(path, line)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := leave(t, queued("a", 1), queued("b", 2))
			must(t, damage(filepath.Join(dir, "journal", "a.record")))
			records := reopen(t, dir)
			if len(records) != 2 || records[0].State != Kept || records[0].Reason == "" || records[0].Size != 5 || records[1].State != Queued {
				t.Errorf("got %+v", records)
			}
			if bytes, _ := os.ReadFile(BytesPath(dir, "a")); string(bytes) != "bytes" {
				t.Errorf("the staged file holds %q", bytes)
			}
		})
	}
}

func TestAStoredFileIsClearedAway(t *testing.T) {
	dir := leave(t, Record{ID: "a", Operation: Put, State: Stored})
	records := reopen(t, dir)
	if files, _ := os.ReadDir(filepath.Join(dir, "journal")); len(records) > 0 || len(files) > 0 {
		t.Errorf("left %v and %v", records, files)
	}
}

func TestRefusals(t *testing.T) {
	refused := func(dir, location, cause string) {
		t.Helper()
		if _, _, err := Open(dir, location); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	refused(leave(t, queued("a", 1)), "https://other.example", location)
	for file, text := range map[string]string{"state.json": `{"format":2}`, "journal/a.record": `0 {"format":2}`} {
		dir := leave(t)
		must(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600))
		refused(dir, location, "newer durafs")
	}

	dir := t.TempDir()
	j, _, err := Open(dir, location)
	must(t, err)
	defer j.Close()
	if _, _, err := Open(dir, location); !errors.Is(err, ErrInUse) {
		t.Errorf("a second Open gave %v", err)
	}
}

func FuzzDecodedRecordsEncodeAlike(f *testing.F) {
	line, _ := encodeLine(queued("a", 1))
	f.Add(line)
	f.Add(append(line, line[:30]...))
	f.Fuzz(func(t *testing.T, file []byte) {
		record, _, err := decodeLines(file)
		if err != nil {
			return
		}
		line, err := encodeLine(record)
		must(t, err)
		again, _, err := decodeLines(line)
		must(t, err)
		if diff := cmp.Diff(record, again); diff != "" {
			t.Error(diff)
		}
	})
}

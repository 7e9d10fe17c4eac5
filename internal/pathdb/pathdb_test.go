package pathdb

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
)

var quiet = slog.New(slog.DiscardHandler)

// with runs use on a table of the file at path, and closes the file.
func with(t *testing.T, path, location string, use func(Table[int]) error) {
	t.Helper()
	db, err := Open(path, location, quiet)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(use(NewTable[int](db, "t")), db.Close()); err != nil {
		t.Fatal(err)
	}
}

func wantAll(t *testing.T, path, location string, want map[string]int) {
	t.Helper()
	got := map[string]int{}
	with(t, path, location, func(table Table[int]) error {
		return table.Tree("", func(path string, value int) { got[path] = value })
	})
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestATreeMovesWithoutItsNeighbours(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	with(t, path, "here", func(table Table[int]) (err error) {
		for value, path := range []string{"", "a", "a/\xff", "a/b/c", "ab", "a b/c", "gone"} {
			err = errors.Join(err, table.Set(path, value))
		}
		table.Delete("gone")
		return errors.Join(err, table.MoveTree("a", "x/y"))
	})
	wantAll(t, path, "here", map[string]int{"": 0, "x/y": 1, "x/y/\xff": 2, "x/y/b/c": 3, "ab": 4, "a b/c": 5})
	wantAll(t, path, "elsewhere", map[string]int{})
}

func TestADamagedFileIsSetAside(t *testing.T) {
	path, garbage := filepath.Join(t.TempDir(), "db"), bytes.Repeat([]byte("garbage!"), 8192)
	if err := os.WriteFile(path, garbage, 0o600); err != nil {
		t.Fatal(err)
	}
	wantAll(t, path, "here", map[string]int{})
	if kept, _ := os.ReadFile(path + ".damaged"); !bytes.Equal(kept, garbage) {
		t.Error("the damaged file is gone")
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	with(t, path, "here", func(table Table[int]) error {
		return table.db.bolt.Update(func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) })
	})
	if _, err := Open(path, "here", quiet); err == nil || !strings.Contains(err.Error(), "newer durafs") {
		t.Errorf("got %v", err)
	}
}

package pathdb

import (
	"encoding/json"
	"strings"

	"github.com/durafs/durafs/internal/treepath"
)

// Table maps paths to values, which it stores as JSON.
type Table[Value any] struct {
	db   *DB
	name string
}

// NewTable returns the table of that name.
func NewTable[Value any](db *DB, name string) Table[Value] {
	return Table[Value]{db, name + " " + db.location}
}

// A key is "folder NUL name", so that a folder's children lie together.
func (t Table[Value]) cell(path string) cell {
	folder, name := treepath.Split(path)
	return cell{t.name, folder + "\x00" + name}
}

// Get returns the value at path.
func (t Table[Value]) Get(path string) (value Value, found bool) {
	text := t.db.get(t.cell(path))
	found = text != "" && json.Unmarshal([]byte(text), &value) == nil
	return value, found
}

// Set replaces the value at path.
func (t Table[Value]) Set(path string, value Value) error {
	text, err := json.Marshal(value)
	if err == nil {
		t.db.set(t.cell(path), string(text))
	}
	return err
}

// Delete removes the value at path, and none below it.
func (t Table[Value]) Delete(path string) {
	if where := t.cell(path); t.db.get(where) != "" {
		t.db.set(where, "")
	}
}

// Children visits the values directly in folder. visit may not use the DB.
func (t Table[Value]) Children(folder string, visit func(path string, value Value)) error {
	return t.scan(folder+"\x00", visit)
}

// Tree visits the values at and below path. visit may not use the DB.
func (t Table[Value]) Tree(path string, visit func(path string, value Value)) error {
	if value, found := t.Get(path); found {
		visit(path, value)
	}
	if path == "" {
		return t.scan("", visit)
	}
	if err := t.Children(path, visit); err != nil {
		return err
	}
	return t.scan(path+"/", visit)
}

// Move replaces the value at to with that at from, or with none.
func (t Table[Value]) Move(from, to string) {
	t.Delete(to)
	if text := t.db.get(t.cell(from)); text != "" {
		t.db.set(t.cell(to), text)
		t.Delete(from)
	}
}

// MoveTree gives the values at and below from their paths under to.
func (t Table[Value]) MoveTree(from, to string) error {
	var paths []string
	err := t.Tree(from, func(path string, _ Value) { paths = append(paths, path) })
	for _, path := range paths {
		t.Move(path, treepath.Rebase(path, from, to))
	}
	return err
}

// scan leaves out the root, which is nobody's child.
func (t Table[Value]) scan(prefix string, visit func(path string, value Value)) error {
	return t.db.scan(t.name, prefix, func(key, text []byte) {
		var value Value
		folder, name, _ := strings.Cut(string(key), "\x00")
		if name != "" && json.Unmarshal(text, &value) == nil {
			visit(treepath.Join(folder, name), value)
		}
	})
}

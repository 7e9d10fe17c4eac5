package bitcache

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/durafs/durafs/internal/pathdb"
	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const namesFile = "aliases.db"

var errNoState = fmt.Errorf("%w: with no state folder, a file can only be named by its SHA-1", remote.ErrRefused)

// alias is a local name. The zero value is none.
type alias struct {
	ID     string `json:"id,omitempty"`
	Size   int64  `json:"size,omitempty"`
	Folder bool   `json:"folder,omitempty"`
}

func (a alias) entry(path string) remote.Entry {
	if a.Folder {
		return folderEntry(path)
	}
	return aliasEntry(path, a.ID, a.Size)
}

type aliasTable = pathdb.Table[alias]

// names keeps the aliases in the state folder.
type names struct {
	dir    string
	logger *slog.Logger

	mu     sync.Mutex
	db     *pathdb.DB
	closed bool
}

func (n *names) open() (*pathdb.DB, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var err error
	switch {
	case n.dir == "":
		err = errNoState
	case n.closed:
		err = fs.ErrClosed
	case n.db == nil:
		if err = os.MkdirAll(n.dir, 0o700); err == nil {
			n.db, err = pathdb.Open(filepath.Join(n.dir, namesFile), "", n.logger)
		}
	}
	return n.db, err
}

func (n *names) close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	wasClosed := n.closed
	if n.closed = true; wasClosed || n.db == nil {
		return nil
	}
	return n.db.Close()
}

// view runs do with the names holding still.
func (n *names) view(do func(aliasTable) error) error {
	db, err := n.open()
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return do(pathdb.NewTable[alias](db, "aliases"))
}

// change is view, and returns once the changes are on disk.
func (n *names) change(do func(aliasTable) error) error {
	if err := n.view(do); err != nil {
		return err
	}
	return n.db.Flush()
}

func (n *names) get(path string) (found alias, _ error) {
	err := n.view(func(table aliasTable) error {
		found, _ = table.Get(path)
		return nil
	})
	return found, noneWithoutState(err)
}

func (n *names) children(folder string) (map[string]alias, error) {
	children := map[string]alias{}
	return children, noneWithoutState(n.view(func(table aliasTable) error {
		return table.Children(folder, func(path string, child alias) { children[path] = child })
	}))
}

func noneWithoutState(err error) error {
	if errors.Is(err, errNoState) {
		return nil
	}
	return err
}

// replace sets path to next, if it still is what the caller has seen.
func replace(table aliasTable, path string, seen, next alias) error {
	if folder, _ := treepath.Split(path); folder != "" {
		if parent, _ := table.Get(folder); !parent.Folder {
			return fmt.Errorf("the folder %q: %w", folder, remote.ErrNotFound)
		}
	}
	if now, _ := table.Get(path); now != seen && now != next {
		return fmt.Errorf("%q: %w", path, remote.ErrChanged)
	}
	return table.Set(path, next)
}

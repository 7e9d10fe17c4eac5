package recovery

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/remote"
)

// copyStep is how much is copied between two looks at the context.
const copyStep = 16 << 20

// CopyTo writes the file's bytes to w. If they no longer match the recorded
// checksum it writes them all the same, and fails with [remote.ErrDamaged].
func (c Change) CopyTo(ctx context.Context, w io.Writer) error {
	if !c.HasBytes() {
		return fmt.Errorf("%s has no file to export; retry it or discard it", c.ID)
	}
	staged, err := os.Open(journal.BytesPath(c.StateDir, c.ID))
	if errors.Is(err, fs.ErrNotExist) && c.Size == 0 {
		return nil
	} else if err != nil {
		return err
	}
	defer staged.Close()

	w, intact := checking(w, c.record.Digests)
	for err == nil {
		if err = ctx.Err(); err == nil {
			_, err = io.CopyN(w, staged, copyStep)
		}
	}
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case !intact():
		return fmt.Errorf("%s was exported, but is %w: it no longer matches its checksum", c.ID, remote.ErrDamaged)
	}
	return nil
}

// checking compares what passes to w with the first of digests that it can.
func checking(w io.Writer, digests remote.Digests) (_ io.Writer, intact func() bool) {
	for _, digest := range digests {
		if sum := digest.Algorithm.New(); sum != nil {
			return io.MultiWriter(w, sum), func() bool { return hex.EncodeToString(sum.Sum(nil)) == digest.Hex }
		}
	}
	return w, func() bool { return true }
}

// Export copies the file to name, which must be free, in dir, which it cannot
// leave. The copy is synced, because the original may be discarded next.
func (c Change) Export(ctx context.Context, dir *os.Root, name string) error {
	mode := fs.FileMode(0o666)
	if recorded := c.record.Attributes.Mode; recorded.Set {
		mode = fs.FileMode(recorded.Value).Perm() | 0o600
	}
	if err := dir.MkdirAll(filepath.Dir(name), 0o777); err != nil {
		return err
	}
	file, err := dir.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	err = c.CopyTo(ctx, file)
	var damage error
	if errors.Is(err, remote.ErrDamaged) {
		damage, err = err, nil
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = dir.Remove(name)
		return err
	}
	return errors.Join(damage, dir.Chtimes(name, time.Time{}, c.record.Attributes.Modified))
}

// FreeName returns wanted if that is a usable name that dir does not have yet,
// and otherwise a name made with the change's ID.
func (c Change) FreeName(dir *os.Root, wanted string) string {
	for _, name := range []string{wanted, wanted + "." + c.ID} {
		if _, err := dir.Lstat(name); c.Path != "" && errors.Is(err, fs.ErrNotExist) {
			return name
		}
	}
	return c.ID
}

package cache

import (
	"errors"
	"io"
	"os"
	"syscall"

	"github.com/durafs/durafs/remote"
)

// hashOnAdopt is the largest file that is verified at once. Others are when
// they are first read, so that closing a file does not hash it twice.
const hashOnAdopt = 1 * mib

// Adopt takes over the file at path, which has just been stored as entry, or
// else deletes it. Nobody may write to it any more, and it grows by a table.
func (c *Cache) Adopt(entry remote.Entry, path string) {
	if entry.Size <= 0 || Footprint(entry.Size) > c.folder.limit/2 || c.adopt(entry, path) != nil {
		_ = os.Remove(path) // Its folder is swept at the next mount.
	}
}

func (c *Cache) adopt(entry remote.Entry, path string) error {
	handle, err := openPrivate(path, 0)
	if err != nil {
		return err
	}
	defer handle.Close()
	if err := c.canAdopt(handle, entry); err != nil {
		return err
	}
	rows, err := describe(handle, entry)
	if err != nil {
		return err
	}
	d, key := c.folder, c.key(entry)
	return d.change(func() error {
		if c.Pinned(entry) {
			return os.ErrExist
		}
		d.remove(looseDir, key)
		if err := errors.Join(d.makeRoom(Footprint(entry.Size)), handle.Chmod(0o600)); err != nil {
			return err
		}
		// The table is added only now, so that no crash leaves path altered.
		if err := os.Rename(path, d.path(looseDir, key)); err != nil {
			return err
		}
		_, err := handle.WriteAt(rows.encode(), entry.Size)
		if info, err := handle.Stat(); err == nil {
			d.charge(looseDir, allocated(info))
		}
		d.freed.Store(true)
		return err
	})
}

// canAdopt spares the work for a file that no rename could bring in.
func (c *Cache) canAdopt(handle *os.File, entry remote.Entry) error {
	var file, folder syscall.Stat_t
	if err := syscall.Fstat(int(handle.Fd()), &file); err != nil || file.Size != entry.Size {
		return errors.Join(err, remote.ErrChanged)
	}
	if syscall.Stat(c.folder.dir, &folder) == nil && folder.Dev != file.Dev {
		return syscall.EXDEV
	}
	return nil
}

// describe makes the table for a local copy of entry.
func describe(handle *os.File, entry remote.Entry) (table, error) {
	l, digest := layoutOf(entry.Size), digestOf(entry)
	hash := digest.Algorithm.New()
	sealed := hash != nil && entry.Size <= hashOnAdopt
	buffer, giveBack := borrow(min(entry.Size, maxBlock))
	defer giveBack()

	var sums []uint32
	for len(sums) < l.blocks {
		data := buffer[:min(int64(len(buffer)), l.length(len(sums), l.blocks))]
		if _, err := io.ReadFull(handle, data); err != nil {
			return table{}, err
		}
		sums = append(sums, l.sums(data)...)
		if sealed {
			hash.Write(data)
		}
	}
	rows := presentTable(sums)
	if rows.sealed = sealed; sealed {
		return rows, compare(entry.Path, hash, digest)
	}
	return rows, nil
}

package disk

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	bolt "go.etcd.io/bbolt"
)

const (
	// maxSmall is the most content that is kept in the index, where it needs no
	// syncs of its own. It is part of the format.
	maxSmall       = 16 << 10
	filesPerFolder = 4096
)

// blob numbers one content. No number is used twice.
type blob uint64

func (b blob) key() []byte   { return binary.BigEndian.AppendUint64(nil, uint64(b)) }
func blobOf(key []byte) blob { return blob(binary.BigEndian.Uint64(key)) }

func (d *Disk) fileOf(b blob) string {
	return d.path(contentDir, fmt.Sprint(b/filesPerFolder), fmt.Sprint(b))
}

// Upload is content that has arrived and has no name yet.
type Upload struct {
	Size int64
	MD5  string

	small []byte
	file  string
}

var buffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// Receive reads body to its end. The caller must Discard the result.
func (d *Disk) Receive(body io.Reader) (*Upload, error) {
	start, err := io.ReadAll(io.LimitReader(body, maxSmall+1))
	if err != nil {
		return nil, err
	}
	upload, digest := &Upload{Size: int64(len(start))}, md5.New()
	if len(start) <= maxSmall {
		upload.small = start
		digest.Write(start)
	} else if err := d.spool(upload, io.MultiReader(bytes.NewReader(start), body), digest); err != nil {
		upload.Discard()
		return nil, err
	}
	upload.MD5 = hex.EncodeToString(digest.Sum(nil))
	return upload, nil
}

func (d *Disk) spool(upload *Upload, body io.Reader, digest hash.Hash) error {
	file, err := os.CreateTemp(d.path(incomingDir), "")
	if err != nil {
		return err
	}
	upload.file = file.Name()
	buffer := buffers.Get().(*[256 << 10]byte)
	defer buffers.Put(buffer)
	upload.Size, err = io.CopyBuffer(io.MultiWriter(file, digest), struct{ io.Reader }{body}, buffer[:])
	if err == nil {
		err = d.sync(file)
	}
	return errors.Join(err, file.Close())
}

// Discard frees the upload, unless it was stored.
func (u *Upload) Discard() {
	if u.file != "" {
		os.Remove(u.file)
	}
}

// place makes an upload a blob with one name.
func (tx *transaction) place(upload *Upload) (blob, error) {
	small := tx.Bucket(smallBucket)
	for {
		number, err := small.NextSequence()
		if err != nil {
			return 0, err
		}
		b := blob(number)
		if upload.Size <= maxSmall {
			small.FillPercent = 1 // keys only grow
			return b, small.Put(b.key(), upload.small)
		}
		// A file that the index does not know, as after an older index was
		// restored, is left for its owner to rescue.
		if _, err := os.Lstat(tx.disk.fileOf(b)); err != nil {
			return b, tx.moveIn(upload, b)
		}
	}
}

func (tx *transaction) moveIn(upload *Upload, b blob) error {
	file := tx.disk.fileOf(b)
	if err := tx.disk.makeDir(filepath.Dir(file)); err != nil {
		return refusal{err}
	}
	if err := os.Rename(upload.file, file); err != nil {
		return refusal{err}
	}
	upload.file = ""
	tx.placed = append(tx.placed, b)
	return nil
}

func (tx *transaction) syncPlaced() error {
	synced := ""
	for _, b := range tx.placed {
		if dir := filepath.Dir(tx.disk.fileOf(b)); dir != synced {
			if err := tx.disk.syncDir(dir); err != nil {
				return err
			}
			synced = dir
		}
	}
	return nil
}

func (tx *transaction) shares(b blob) uint64 {
	count, _ := binary.Uvarint(tx.Bucket(sharesBucket).Get(b.key()))
	return count
}

func (tx *transaction) setShares(b blob, count uint64) error {
	if count == 0 {
		return tx.Bucket(sharesBucket).Delete(b.key())
	}
	return tx.Bucket(sharesBucket).Put(b.key(), binary.AppendUvarint(nil, count))
}

// release takes one name from the content of item.
func (tx *transaction) release(item *Item) error {
	if count := tx.shares(item.Blob); count > 0 {
		return tx.setShares(item.Blob, count-1)
	}
	if item.Size <= maxSmall {
		return tx.Bucket(smallBucket).Delete(item.Blob.key())
	}
	tx.garbage = append(tx.garbage, item.Blob)
	return tx.Bucket(garbageBucket).Put(item.Blob.key(), nil)
}

// deleteFiles returns those that are gone. The rest wait for the next start.
func (d *Disk) deleteFiles(blobs []blob) (gone []blob) {
	for _, b := range blobs {
		if err := os.Remove(d.fileOf(b)); err == nil || errors.Is(err, fs.ErrNotExist) {
			gone = append(gone, b)
		}
	}
	return gone
}

// deleteUncommitted asks the index first, because a commit that failed in its
// last sync may have taken effect.
func (d *Disk) deleteUncommitted(placed []blob) {
	_ = d.view(func(tx *bolt.Tx) error {
		if len(placed) > 0 && uint64(placed[0]) > tx.Bucket(smallBucket).Sequence() {
			d.deleteFiles(placed)
		}
		return nil
	})
}

type smallContent struct{ *bytes.Reader }

func (smallContent) Close() error { return nil }

func (d *Disk) openContent(tx *bolt.Tx, item *Item) (io.ReadSeekCloser, error) {
	if item.Size <= maxSmall {
		data := bytes.Clone(tx.Bucket(smallBucket).Get(item.Blob.key()))
		return smallContent{bytes.NewReader(data)}, checkSize(item, int64(len(data)))
	}
	file, err := os.Open(d.fileOf(item.Blob))
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil {
		err = checkSize(item, info.Size())
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

func checkSize(item *Item, size int64) error {
	if size != item.Size {
		return fmt.Errorf("content %d is damaged: it has %d bytes of %d", item.Blob, size, item.Size)
	}
	return nil
}

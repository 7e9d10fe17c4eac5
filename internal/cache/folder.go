package cache

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// formatDir carries the version, so that other formats live side by side.
	formatDir = "blocks-v1"
	looseDir  = "loose"
	pinnedDir = "pinned"
	// usageFile saves a scan at each mount. Its lock orders all changes to the
	// folder, among all the mounts that share it.
	usageFile = "usage"
	usageSize = 20

	warnEvery = 10 * time.Minute
)

// folder is the cache on disk: a file for each key, in looseDir or pinnedDir.
type folder struct {
	dir      string
	limit    int64
	log      *slog.Logger
	lastWarn atomic.Int64
	// freed says that a file may have become evictable since the last scan.
	freed atomic.Bool

	mu       sync.Mutex
	usage    usage
	victims  []victim
	nextScan time.Time
}

type usage struct{ used, pinned int64 }

func openFolder(options Options) (*folder, error) {
	if options.Dir == "" {
		return nil, errors.New("no cache folder was given")
	}
	d := &folder{dir: filepath.Join(options.Dir, formatDir), limit: options.Size, log: options.Logger}
	err := d.create()
	if diskFull(err) || errors.Is(err, syscall.EIO) {
		d.warn(err)
	} else if err != nil {
		return nil, fmt.Errorf("cannot use the cache folder: %w", err)
	}
	return d, nil
}

func (d *folder) create() error {
	for _, name := range []string{looseDir, pinnedDir} {
		if err := os.MkdirAll(filepath.Join(d.dir, name), 0o700); err != nil {
			return err
		}
	}
	return nil
}

func (d *folder) path(sub, key string) string { return filepath.Join(d.dir, sub, key) }

// open finds the file of key, pinned or not.
func (d *folder) open(key string) (*os.File, error) {
	handle, err := openPrivate(d.path(looseDir, key), 0)
	if errors.Is(err, fs.ErrNotExist) {
		return openPrivate(d.path(pinnedDir, key), 0)
	}
	return handle, err
}

// openOrCreate also brings back folders that were deleted.
func (d *folder) openOrCreate(path string) (*os.File, error) {
	handle, err := openPrivate(path, os.O_CREATE)
	if errors.Is(err, fs.ErrNotExist) && d.create() == nil {
		return openPrivate(path, os.O_CREATE)
	}
	return handle, err
}

// openPrivate avoids os.OpenFile, which spends five calls on trying to poll.
func openPrivate(path string, flags int) (*os.File, error) {
	for {
		fd, err := syscall.Open(path, flags|os.O_RDWR|syscall.O_CLOEXEC|syscall.O_NOFOLLOW, 0o600)
		if err == nil {
			return os.NewFile(uintptr(fd), path), nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

// change runs edit with the folder locked and d.usage current, and saves that.
func (d *folder) change(edit func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	ledger, err := d.openOrCreate(filepath.Join(d.dir, usageFile))
	if err != nil {
		return err
	}
	defer ledger.Close()
	if err := lock(ledger, syscall.LOCK_EX); err != nil {
		return err
	}
	// A child process that is being started would keep the lock past Close.
	defer func() { _ = lock(ledger, syscall.LOCK_UN) }()

	raw := make([]byte, usageSize)
	n, _ := ledger.ReadAt(raw, 0)
	before, valid := decodeUsage(raw[:n])
	if d.usage = before; !valid {
		d.scan(true)
	}
	err = edit()
	if !valid || d.usage != before {
		_, _ = ledger.WriteAt(d.usage.encode(), 0) // A later scan corrects it.
	}
	return err
}

// peek reads the usage without waiting for a change, if it can.
func (d *folder) peek() usage {
	current, valid := d.savedUsage()
	if !valid {
		_ = d.change(func() error { current = d.usage; return nil }) // No folder, no usage.
	}
	return current
}

func (d *folder) savedUsage() (usage, bool) {
	raw, _ := os.ReadFile(filepath.Join(d.dir, usageFile))
	return decodeUsage(raw)
}

func (u usage) encode() []byte {
	raw := binary.LittleEndian.AppendUint64(nil, uint64(max(u.used, 0)))
	raw = binary.LittleEndian.AppendUint64(raw, uint64(max(u.pinned, 0)))
	return binary.LittleEndian.AppendUint32(raw, checksum(raw))
}

func decodeUsage(raw []byte) (usage, bool) {
	if len(raw) < usageSize || binary.LittleEndian.Uint32(raw[16:]) != checksum(raw[:16]) {
		return usage{}, false
	}
	return usage{int64(binary.LittleEndian.Uint64(raw)), int64(binary.LittleEndian.Uint64(raw[8:]))}, true
}

// charge records that sub has grown or shrunk. The folder is locked.
func (d *folder) charge(sub string, bytes int64) {
	d.usage.used += bytes
	if sub == pinnedDir {
		d.usage.pinned += bytes
	}
}

// remove deletes the file of key from sub. The folder is locked.
func (d *folder) remove(sub, key string) {
	path := d.path(sub, key)
	if info, err := os.Lstat(path); err == nil && os.Remove(path) == nil {
		d.charge(sub, -allocated(info))
	}
}

// move renames a file, over any other. The folder is locked.
func (d *folder) move(fromSub, fromKey, toSub, toKey string) error {
	info, err := os.Lstat(d.path(fromSub, fromKey))
	if err != nil {
		return err
	}
	d.remove(toSub, toKey)
	if err := errors.Join(d.create(), os.Rename(d.path(fromSub, fromKey), d.path(toSub, toKey))); err != nil {
		return err
	}
	d.charge(fromSub, -allocated(info))
	d.charge(toSub, allocated(info))
	return nil
}

// warn reports a failing disk, but not for each block.
func (d *folder) warn(err error) {
	now, last := time.Now().UnixNano(), d.lastWarn.Load()
	if now-last > int64(warnEvery) && d.lastWarn.CompareAndSwap(last, now) {
		d.log.Warn("cannot write to the cache; reads go on without it", "dir", d.dir, "cause", err)
	}
}

func allocated(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Blocks * 512 }

func diskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func lock(handle *os.File, how int) error {
	raw, err := handle.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) {
		for err = syscall.EINTR; errors.Is(err, syscall.EINTR); {
			err = syscall.Flock(int(fd), how)
		}
	})
	return errors.Join(closed, err)
}

package cache

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

const (
	// maxVictims bounds the memory that a scan leaves behind.
	maxVictims = 32768
	// A full scan is not repeated for so many times its length.
	scanRest = 20
	// The cache leaves a twentieth of its disk free, but no more than this.
	maxReserve = 1 << 30
	// overhead is set aside for the folders themselves.
	overhead = 32 * kib
)

var errNoRoom = errors.New("the cache is full of pinned and open files")

// victim is a file to evict, unless it is used again first.
type victim struct {
	key  string
	used int64
}

func (d *folder) needsTrim() bool {
	saved, _ := d.savedUsage()
	return saved.used > d.limit
}

// trim shrinks a cache that was filled under a higher limit.
func (d *folder) trim() {
	_ = d.change(func() error { return d.makeRoom(0) }) // Pins may exceed the limit.
}

// makeRoom evicts the files used longest ago. The folder is locked.
func (d *folder) makeRoom(bytes int64) error {
	scanned := false
	for d.usage.used+bytes+overhead > d.limit || d.diskLacks(bytes) {
		if len(d.victims) > 0 {
			d.evict(d.victims[0])
			d.victims = d.victims[1:]
			continue
		}
		rested := time.Now().After(d.nextScan)
		if scanned || !rested && !d.freed.Load() {
			return errNoRoom
		}
		d.scan(rested)
		scanned = true
	}
	return nil
}

func (d *folder) diskLacks(bytes int64) bool {
	var disk syscall.Statfs_t
	if syscall.Statfs(d.dir, &disk) != nil || disk.Blocks == 0 {
		return false
	}
	unit := uint64(disk.Bsize)
	return disk.Bavail*unit < uint64(bytes)+min(disk.Blocks*unit/20, maxReserve)
}

// evict spares a file that any mount has open, which holds a shared lock.
func (d *folder) evict(v victim) {
	handle, err := openPrivate(d.path(looseDir, v.key), 0)
	if err != nil {
		return
	}
	defer handle.Close()
	info, err := handle.Stat()
	if err == nil && info.ModTime().UnixNano() == v.used && lock(handle, syscall.LOCK_EX|syscall.LOCK_NB) == nil {
		d.remove(looseDir, v.key)
	}
}

// scan counts the usage anew, and chooses the next victims. Pins may be many,
// and are counted only in a full scan.
func (d *folder) scan(full bool) {
	start := time.Now()
	d.freed.Store(false)
	d.usage.used, d.victims = d.usage.pinned, nil
	if full {
		d.usage = usage{}
		d.walk(pinnedDir, func(fs.FileInfo) {})
	}
	d.walk(looseDir, func(info fs.FileInfo) {
		d.victims = append(d.victims, victim{info.Name(), info.ModTime().UnixNano()})
		if len(d.victims) == 2*maxVictims {
			d.keepOldest()
		}
	})
	d.keepOldest()
	if full {
		d.nextScan = time.Now().Add(time.Second + scanRest*time.Since(start))
	}
}

func (d *folder) keepOldest() {
	slices.SortFunc(d.victims, func(a, b victim) int { return cmp.Compare(a.used, b.used) })
	d.victims = d.victims[:min(len(d.victims), maxVictims)]
}

func (d *folder) walk(sub string, visit func(fs.FileInfo)) {
	dir, err := os.Open(filepath.Join(d.dir, sub))
	if err != nil {
		return
	}
	defer dir.Close()
	for err == nil {
		var batch []fs.FileInfo
		batch, err = dir.Readdir(1024)
		for _, info := range batch {
			d.charge(sub, allocated(info))
			visit(info)
		}
	}
}

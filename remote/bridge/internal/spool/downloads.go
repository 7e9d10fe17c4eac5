package spool

import (
	"os"
	"sync"
	"time"
)

const (
	// Downloads beyond roomyBytes go after busyFor without a read, the rest after idleFor.
	roomyBytes = 1 << 30
	busyFor    = time.Minute
	idleFor    = time.Hour
)

// Downloads holds verified files while they are being read, since a Bridge
// serves no ranges. It is safe for concurrent use.
type Downloads struct {
	Dir Dir

	mu    sync.Mutex
	held  map[string]*download
	bytes int64
}

type download struct {
	Blob
	used time.Time
}

// Add takes over a blob of Dir.
func (d *Downloads) Add(key string, blob Blob) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.held == nil {
		d.held = map[string]*download{}
	}
	d.drop(key)
	d.held[key] = &download{blob, time.Now()}
	d.bytes += blob.Size
}

// Open returns nil if the file is not here.
func (d *Downloads) Open(key string) *os.File {
	d.mu.Lock()
	defer d.mu.Unlock()
	found := d.held[key]
	if found == nil {
		return nil
	}
	found.used = time.Now()
	file, err := os.Open(d.Dir.Path(found.Name))
	if err != nil {
		d.drop(key)
	}
	return file
}

// Trim removes what nobody has read lately, as of now.
func (d *Downloads) Trim(now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for key, held := range d.held {
		if idle := now.Sub(held.used); idle > idleFor || idle > busyFor && d.bytes > roomyBytes {
			d.drop(key)
		}
	}
}

// Drop removes one file. Those who have it open can read on.
func (d *Downloads) Drop(key string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.drop(key)
}

func (d *Downloads) drop(key string) {
	if held := d.held[key]; held != nil {
		d.Dir.Remove(held.Name)
		d.bytes -= held.Size
		delete(d.held, key)
	}
}

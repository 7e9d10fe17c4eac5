package cache

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"time"
)

var errDropped = errors.New("the file has left the cache")

// slot is the place of one file in the folder. Other mounts may write to it
// too; if their bytes differ, the checksums show it.
type slot struct {
	folder *folder
	layout layout

	mu     sync.Mutex
	key    string
	handle *os.File
	// ended forbids writes: the file was dropped or closed.
	ended bool
}

// load returns what an earlier use has left.
func (s *slot) load() table {
	s.mu.Lock()
	defer s.mu.Unlock()
	handle, err := s.folder.open(s.key)
	if err != nil || !s.hold(handle) {
		return readTable(nil, s.layout)
	}
	now := time.Now()
	_ = os.Chtimes(handle.Name(), now, now) // Only the order of eviction depends on it.
	return readTable(handle, s.layout)
}

// hold keeps handle open and safe from eviction, or closes it.
func (s *slot) hold(handle *os.File) bool {
	if s.ended || lock(handle, syscall.LOCK_SH) != nil {
		handle.Close()
		return false
	}
	s.handle = handle
	return true
}

// read returns how many bytes it could get. They are unchecked.
func (s *slot) read(data []byte, first int) int {
	s.mu.Lock()
	handle := s.handle
	s.mu.Unlock()
	if handle == nil {
		return 0
	}
	n, _ := handle.ReadAt(data, s.layout.offset(first))
	return n
}

// write stores a run of blocks with their rows. A run with no data updates rows.
func (s *slot) write(first int, data []byte, rows table) error {
	raw := rows.encode()
	err := s.folder.change(func() error {
		s.mu.Lock()
		handle, before, err := s.writable(len(data) > 0)
		s.mu.Unlock()
		if err != nil {
			return err
		}
		need := min(int64(len(data)+len(raw))+2*pageSize, Footprint(s.layout.size)-allocated(before))
		if need > 0 {
			err = s.folder.makeRoom(need)
		}
		if err == nil {
			err = writeBlocks(handle, s.layout, first, data, raw)
		}
		if after, statErr := handle.Stat(); statErr == nil {
			s.folder.charge(looseDir, allocated(after)-allocated(before))
			if after.Size() == 0 {
				s.folder.remove(looseDir, s.key)
			}
		}
		return err
	})
	if err != nil && !errors.Is(err, errNoRoom) && !errors.Is(err, errDropped) && !errors.Is(err, fs.ErrClosed) {
		s.folder.warn(err)
	}
	return err
}

func writeBlocks(to io.WriterAt, l layout, first int, data, rows []byte) error {
	if _, err := to.WriteAt(data, l.offset(first)); err != nil {
		return err
	}
	_, err := to.WriteAt(rows, l.rowOffset(first))
	return err
}

// writable returns the file, which it may create if there is none or someone
// has deleted it.
func (s *slot) writable(create bool) (*os.File, fs.FileInfo, error) {
	if s.ended {
		return nil, nil, errDropped
	}
	if s.handle != nil {
		info, err := s.handle.Stat()
		if err != nil || info.Sys().(*syscall.Stat_t).Nlink > 0 {
			return s.handle, info, err
		}
	}
	if !create {
		return nil, nil, errDropped
	}
	s.closeHandle()
	handle, err := openPrivate(s.folder.path(pinnedDir, s.key), 0)
	if err != nil {
		handle, err = s.folder.openOrCreate(s.folder.path(looseDir, s.key))
	}
	if err != nil {
		return nil, nil, err
	}
	if !s.hold(handle) {
		return nil, nil, errors.New("cannot lock " + handle.Name())
	}
	info, err := handle.Stat()
	return handle, info, err
}

// change runs edit with the folder and the slot locked.
func (s *slot) change(edit func() error) error {
	return s.folder.change(func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		return edit()
	})
}

// drop deletes the file, which stays readable through this slot.
func (s *slot) drop() {
	_ = s.change(func() error { // What cannot be deleted is checked on use.
		if !s.ended {
			s.folder.remove(looseDir, s.key)
			s.folder.remove(pinnedDir, s.key)
		}
		s.ended = true
		return nil
	})
}

func (s *slot) rename(key string) {
	_ = s.change(func() error { // What cannot be renamed is fetched again.
		for _, sub := range []string{looseDir, pinnedDir} {
			_ = s.folder.move(sub, s.key, sub, key)
		}
		s.key = key
		return nil
	})
}

func (s *slot) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
	s.closeHandle()
}

func (s *slot) closeHandle() {
	if s.handle == nil {
		return
	}
	if info, err := s.handle.Stat(); err == nil && allocated(info) > 0 {
		s.folder.freed.Store(true)
	}
	s.handle.Close()
	s.handle = nil
}

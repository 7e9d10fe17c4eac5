// Package stage holds the local copy of a file that is being written, and
// hashes it on the way as long as it is written in order.
package stage

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"

	"github.com/durafs/durafs/remote"
	"golang.org/x/sys/unix"
)

const (
	// reserve is left free on the disk, so that records can still be written.
	reserve = 64 << 20
	// roomStep is how much is written between two looks at the free space.
	roomStep = 1 << 20
)

// ErrAltered means that a staged file is not what was acknowledged.
var ErrAltered = errors.New("the staged file no longer matches its checksum")

// File is a staged file. It is safe for concurrent use, has a descriptor only
// while in use, and is not on disk until it has content.
type File struct {
	path string

	mu        sync.Mutex
	file      *os.File
	closed    bool
	size      int64
	sums      *sums
	unchecked int64 // bytes written since the last look at the free space
}

// New describes the file at path, which has that size. It does no I/O.
func New(path string, size int64, algorithms []remote.Algorithm) *File {
	if len(algorithms) == 0 {
		algorithms = []remote.Algorithm{remote.MD5}
	}
	return &File{path: path, size: size, sums: newSums(algorithms)}
}

// Check reads the file at path, and fails with ErrAltered if it differs.
func Check(path string, size int64, digests remote.Digests) error {
	var algorithms []remote.Algorithm
	for _, digest := range digests {
		if digest.Algorithm.New() != nil {
			algorithms = append(algorithms, digest.Algorithm)
		}
	}
	foundSize, found, err := Measure(path, algorithms)
	if err == nil && (foundSize != size || !found.Match(digests)) {
		return ErrAltered
	}
	return err
}

// Measure reads the file at path. A missing one counts as empty.
func Measure(path string, algorithms []remote.Algorithm) (int64, remote.Digests, error) {
	var size int64
	if info, err := os.Stat(path); err == nil {
		size = info.Size()
	} else if !errors.Is(err, os.ErrNotExist) {
		return 0, nil, err
	}
	file := New(path, size, algorithms)
	defer file.Close()
	digests, err := file.Digests()
	return size, digests, err
}

func (f *File) open() error {
	if f.closed {
		return os.ErrClosed
	}
	if f.file != nil {
		return nil
	}
	flags := os.O_RDWR | syscall.O_NONBLOCK
	if f.size == 0 {
		flags |= os.O_CREATE
	}
	file, err := os.OpenFile(f.path, flags, 0o600)
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%w: %s is missing", remote.ErrDamaged, f.path)
	}
	f.file = file
	return err
}

// Size is the length of the file.
func (f *File) Size() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.size
}

// ReadAt is that of [io.ReaderAt]. After Close it fails with [os.ErrClosed].
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if offset >= f.size && !f.closed {
		return 0, io.EOF
	}
	if err := f.open(); err != nil {
		return 0, err
	}
	n, err := f.file.ReadAt(p, offset)
	if errors.Is(err, io.EOF) && offset+int64(n) < f.size {
		return 0, fmt.Errorf("%w: %s was cut short", remote.ErrDamaged, f.path)
	}
	return n, err
}

// Write appends p.
func (f *File) Write(p []byte) (int, error) {
	return f.WriteAt(p, f.Size())
}

// WriteAt is that of [io.WriterAt].
func (f *File) WriteAt(p []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.makeRoom(int64(len(p))); err != nil {
		return 0, err
	}
	f.sums.changedAt(offset)
	if _, err := f.file.WriteAt(p, offset); err != nil {
		return 0, errors.Join(err, f.learnSize())
	}
	f.size = max(f.size, offset+int64(len(p)))
	if offset == f.sums.length {
		return f.sums.Write(p)
	}
	return len(p), nil
}

// Truncate sets the size.
func (f *File) Truncate(size int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if size == f.size {
		return nil
	}
	if err := f.open(); err != nil {
		return err
	}
	if err := f.file.Truncate(size); err != nil {
		return err
	}
	f.sums.changedAt(size)
	f.size = size
	return nil
}

// Allocate is fallocate(2).
func (f *File) Allocate(mode uint32, offset, length int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if mode&unix.FALLOC_FL_PUNCH_HOLE == 0 {
		if err := f.makeRoom(max(offset+length-f.size, 0)); err != nil {
			return err
		}
	} else if err := f.open(); err != nil {
		return err
	}
	if mode&^unix.FALLOC_FL_KEEP_SIZE != 0 {
		f.sums.changedAt(offset)
	}
	if err := unix.Fallocate(int(f.file.Fd()), mode, offset, length); err != nil {
		return errors.Join(os.NewSyscallError("fallocate", err), f.file.Truncate(f.size))
	}
	return f.learnSize()
}

func (f *File) learnSize() error {
	info, err := f.file.Stat()
	if err == nil {
		f.size = info.Size()
	}
	return err
}

// makeRoom opens the file, and refuses to let it eat into the reserve.
func (f *File) makeRoom(length int64) error {
	if err := f.open(); err != nil {
		return err
	}
	if f.unchecked += length; f.unchecked < roomStep {
		return nil
	}
	f.unchecked = 0
	var disk unix.Statfs_t
	if unix.Fstatfs(int(f.file.Fd()), &disk) != nil || disk.Blocks == 0 {
		return nil
	}
	free, total := int64(disk.Bavail)*disk.Bsize, int64(disk.Blocks)*disk.Bsize
	if free-length < min(reserve, total/8) {
		return fmt.Errorf("the disk of the state directory is full: %w", syscall.ENOSPC)
	}
	return nil
}

// Digests reads whatever could not be hashed while it was written.
func (f *File) Digests() (remote.Digests, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.sums.length < f.size {
		if err := f.open(); err != nil {
			return nil, err
		}
		if err := f.sums.extend(f.file, f.size); err != nil {
			return nil, err
		}
	}
	return f.sums.digests(), nil
}

// Rest gives up the descriptor until the file is used again.
func (f *File) Rest() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file != nil {
		_ = f.file.Close() // An upload checks the bytes against their digest.
		f.file = nil
	}
}

// Close ends all use of the file, and leaves it on disk.
func (f *File) Close() {
	f.mu.Lock()
	f.closed = true
	f.mu.Unlock()
	f.Rest()
}

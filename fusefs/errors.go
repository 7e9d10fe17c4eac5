package fusefs

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// errnos are in order: an outage is EIO whatever else it wraps.
var errnos = []struct {
	cause error
	errno syscall.Errno
}{
	{remote.ErrUnavailable, syscall.EIO},
	{remote.ErrDamaged, syscall.EIO},
	{remote.ErrChanged, syscall.ESTALE},
	{remote.ErrNotFound, syscall.ENOENT},
	{remote.ErrExists, syscall.EEXIST},
	{remote.ErrNotEmpty, syscall.ENOTEMPTY},
	{remote.ErrLogin, syscall.EACCES},
	{remote.ErrDenied, syscall.EACCES},
	{remote.ErrRefused, syscall.EPERM},
	{remote.ErrReadOnly, syscall.EROFS},
	{remote.ErrInvalid, syscall.EINVAL},
	{remote.ErrNameTooLong, syscall.ENAMETOOLONG},
	{remote.ErrTooLarge, syscall.EFBIG},
	{remote.ErrAttributesTooLarge, syscall.E2BIG},
	{remote.ErrNoSpace, syscall.ENOSPC},
	{remote.ErrCold, syscall.ENOMEDIUM},
	{remote.ErrRestoring, syscall.EAGAIN},
	{errors.ErrUnsupported, syscall.ENOTSUP},
	{context.Canceled, syscall.EINTR},
	// Of the errors of local disks and sockets, only these mean the same to a program.
	{syscall.ENOSPC, syscall.ENOSPC},
	{syscall.EDQUOT, syscall.EDQUOT},
	{syscall.EFBIG, syscall.EFBIG},
	{syscall.EINVAL, syscall.EINVAL},
}

func errnoOf(err error) syscall.Errno {
	if errno, plain := err.(syscall.Errno); plain { //nolint:errorlint // A wrapped one is not the call's own.
		return errno
	}
	for _, known := range errnos {
		if errors.Is(err, known.cause) {
			return known.errno
		}
	}
	return syscall.EIO
}

// outageQuiet is the least time between two lines about calls that an outage failed.
const outageQuiet = 10 * time.Second

// failureLog gives the cause of each failed call, but says nothing twice in a
// row, and little in an outage.
type failureLog struct {
	logger *slog.Logger

	mu               sync.Mutex
	last             string
	lastAt, outageAt time.Time
	omitted          int
}

func (l *failureLog) add(operation, folder, name string, errno syscall.Errno, err error) {
	path := "/" + treepath.Join(folder, name)
	fields := []any{"call", operation, "path", path, "errno", unix.ErrnoName(errno), "error", err}
	if errno == syscall.ENOTEMPTY || errno == syscall.EEXIST {
		l.logger.Debug("call failed", fields...) // Programs ask in order to find that out.
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	line, outage := operation+path+err.Error(), errors.Is(err, remote.ErrUnavailable)
	switch {
	case outage && time.Since(l.outageAt) < outageQuiet:
		l.omitted++
		return
	case line == l.last && time.Since(l.lastAt) < time.Second:
		return
	case outage:
		if l.omitted > 0 {
			fields = append(fields, "others_since_last", l.omitted)
		}
		l.outageAt, l.omitted = time.Now(), 0
	}
	l.last, l.lastAt = line, time.Now()
	l.logger.Warn("call failed", fields...)
}

func (c *calls) panicked(cause any) fuse.Status {
	c.log.logger.Error("panic: a fault in durafs; please report it", "cause", cause, "stack", string(debug.Stack()))
	return fuse.EIO
}

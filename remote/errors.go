package remote

import "errors"

// A Store wraps one of these, or [errors.ErrUnsupported] (ENOTSUP), in an error
// whose text gives the cause. Any other error is EIO, and is not tried again.
var (
	// ErrNotFound (ENOENT) is a confirmed absence.
	ErrNotFound = errors.New("not found")
	// ErrExists (EEXIST) is a name that is taken.
	ErrExists = errors.New("already exists")
	// ErrNotEmpty (ENOTEMPTY) is a folder that holds something, seen or not.
	ErrNotEmpty = errors.New("not empty")
	// ErrChanged (ESTALE) is another version than the caller named.
	ErrChanged = errors.New("changed in the repository")

	// ErrLogin (EACCES) is a missing or wrong user name or password.
	ErrLogin = errors.New("login refused")
	// ErrDenied (EACCES) is a known user without the right.
	ErrDenied = errors.New("permission denied")
	// ErrRefused (EPERM) is a change that nobody can make safely.
	ErrRefused = errors.New("not permitted")
	// ErrReadOnly (EROFS) is a part of the tree that cannot be written.
	ErrReadOnly = errors.New("read-only")

	// ErrInvalid (EINVAL) is a name or value that the repository cannot hold.
	ErrInvalid = errors.New("cannot be stored")
	// ErrNameTooLong (ENAMETOOLONG) is a name or path over the limit.
	ErrNameTooLong = errors.New("name too long")
	// ErrTooLarge (EFBIG) is a file over the limit.
	ErrTooLarge = errors.New("file too large")
	// ErrAttributesTooLarge (E2BIG) is a set of properties over the limit.
	ErrAttributesTooLarge = errors.New("properties too large")
	// ErrNoSpace (ENOSPC) is a full repository.
	ErrNoSpace = errors.New("the repository is full")

	// ErrDamaged (EIO) is content that is incomplete or fails its checksum.
	ErrDamaged = errors.New("damaged")
	// ErrCold (ENOMEDIUM) is content that cannot be read until it is restored.
	ErrCold = errors.New("in cold storage")
	// ErrRestoring (EAGAIN) is content that is on its way back.
	ErrRestoring = errors.New("being restored")
	// ErrUnavailable (EIO) is an outage: the same call may work later.
	ErrUnavailable = errors.New("repository unavailable")
)

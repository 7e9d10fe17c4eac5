// Package fixity checks what a repository holds: against the digests that it
// recorded, a local tree, or a manifest.
//
// Commands call Verify, Against, CheckManifest and MakeManifest, which ask the
// mount over its control socket. The mount answers in Serve, from its Store and
// never from a cache. A file is OK only on positive evidence.
package fixity

import (
	"errors"
	"time"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/remote"
)

// Status is the verdict on one file. Scripts rely on these words.
type Status string

// The verdicts.
const (
	OK Status = "ok"
	// Damaged content does not match the repository's own record.
	Damaged Status = "damaged"
	// Different content does not match the local file or the manifest.
	Different Status = "different"
	Missing   Status = "missing"
	// OtherForm is stored, but under another Unicode form of its name.
	OtherForm Status = "unicode-form"
	// Queued has a change that the repository has not confirmed.
	Queued Status = "queued"
	// Unchecked has no digest to compare with, or is no regular file.
	Unchecked   Status = "unchecked"
	Unreadable  Status = "unreadable"
	Unreachable Status = "unreachable"
)

// Result is what was found out about one file, or a folder that failed.
type Result struct {
	// Path is relative to the path that was checked, and "" for that itself.
	Path   string
	Status Status
	Detail string
	Size   int64
	// Expected and Found are checksums made with Algorithm, where known.
	Algorithm       remote.Algorithm
	Expected, Found string
	Checked         time.Time
	// Resumed is set if it was found OK by a run that was interrupted.
	Resumed bool

	// Index is the place in the request of its tree or name.
	Index           int
	Folder, Symlink bool
}

// Observer is told how a check goes. It is never called concurrently.
type Observer struct {
	Result   func(Result)
	Progress func(control.Progress)
}

func (r Result) with(status Status, detail string) Result {
	r.Status, r.Detail = status, detail
	return r
}

func (r Result) failed(err error) Result {
	switch {
	case errors.Is(err, remote.ErrNotFound):
		return r.with(Missing, "not in the repository")
	case errors.Is(err, remote.ErrDamaged):
		return r.with(Damaged, err.Error())
	case errors.Is(err, remote.ErrUnavailable):
		return r.with(Unreachable, err.Error())
	case errors.Is(err, remote.ErrCold), errors.Is(err, remote.ErrRestoring):
		return r.with(Unchecked, err.Error())
	}
	return r.with(Unreadable, err.Error())
}

package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/remote"
)

// The exit codes. Scripts rely on them, and docs/operating.md lists them.
const (
	exitOK          = 0
	exitFailure     = 1
	exitUsage       = 2
	exitDamage      = 3
	exitUnstored    = 4
	exitDenied      = 5
	exitUnreachable = 6
	exitInterrupted = 130
)

type exitError struct {
	error
	code int
}

func (e exitError) Unwrap() error { return e.error }

// withExit makes err, unless it is nil, end the program with code.
func withExit(code int, err error) error {
	if err == nil {
		return nil
	}
	return exitError{err, code}
}

// usageErrorf is a mistake in the command line or in a profile.
func usageErrorf(format string, args ...any) error {
	return withExit(exitUsage, fmt.Errorf(format, args...))
}

func exitCode(err error) int {
	var chosen exitError
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, context.Canceled):
		return exitInterrupted
	case errors.As(err, &chosen):
		return chosen.code
	case errors.Is(err, remote.ErrLogin), errors.Is(err, remote.ErrDenied):
		return exitDenied
	case errors.Is(err, remote.ErrUnavailable):
		return exitUnreachable
	case errors.Is(err, remote.ErrDamaged):
		return exitDamage
	}
	return exitFailure
}

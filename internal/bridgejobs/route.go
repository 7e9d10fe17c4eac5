package bridgejobs

import (
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/remote"
)

const route control.Route[Request, Event] = "/v1/bridge"

// causes decide the exit code, so they must survive the socket.
var causes = []error{ErrUnpreserved, remote.ErrLogin, remote.ErrDenied, remote.ErrUnavailable, remote.ErrDamaged}

// Serve lets commands reach the Store of mount.
func Serve(server *control.Server, mount control.Mount) {
	route.Serve(server, func(ctx context.Context, request Request, emit func(Event)) error {
		err := operateIn(ctx, mount, request, emit)
		for _, cause := range causes {
			if errors.Is(err, cause) {
				emit(Event{Cause: cause.Error()})
				break
			}
		}
		return err
	})
}

func operateIn(ctx context.Context, mount control.Mount, request Request, emit func(Event)) error {
	status := mount.Status()
	operator, ok := mount.Store().(Operator)
	if !ok {
		return fmt.Errorf("%s is a mount of type %s, and no Bridge", status.MountPoint, status.Type)
	}
	request.MountPoint, request.AppendOnly = status.MountPoint, status.AppendOnly
	if request.Verb == Deposit || request.Verb == Purge || request.Verb == Import {
		if cached, ok := mount.(interface{ Forget(path string) }); ok {
			defer cached.Forget("")
		}
	}
	return operator.Operate(ctx, request, emit)
}

// Mounted is the Operator in a running mount.
type Mounted struct{ Client *control.Client }

// Operate implements [Operator].
func (m Mounted) Operate(ctx context.Context, request Request, emit func(Event)) error {
	var named string
	err := route.Call(ctx, m.Client, request, func(event Event) {
		if named = event.Cause; named == "" {
			emit(event)
		}
	})
	for _, cause := range causes {
		if err != nil && cause.Error() == named {
			return causedError{err, cause}
		}
	}
	return err
}

type causedError struct {
	error
	cause error
}

func (e causedError) Unwrap() error { return e.cause }

package fixity

import (
	"context"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/remote"
)

const route control.Route[request, event] = "/v1/fixity"

type request struct {
	// Trees are paths in the mount, to be checked with all that they hold.
	Trees []string
	// Algorithm is the checksum to report for them. The default is each file's first.
	Algorithm remote.Algorithm
	// Names, in place of Trees, are files below the path Root.
	Root  string
	Names []name
	// Read verifies each file's content. Otherwise a file is read only if the
	// repository has not recorded the checksum asked for.
	Read bool
	// Restart forgets an interrupted run.
	Restart bool
}

type name struct {
	// Spellings are tried in turn.
	Spellings []string
	Algorithm remote.Algorithm
}

// event has one field set.
type event struct {
	Result   *Result
	Progress *control.Progress
}

// Serve answers the commands of this package for mount.
func Serve(server *control.Server, mount control.Mount, ledger *Ledger) {
	route.Serve(server, func(ctx context.Context, request request, emit func(event)) error {
		return newJob(mount, ledger, request, emit).run(ctx)
	})
}

// Verify reads each file at or below trees from the repository, and compares it
// with its recorded digests. It resumes an interrupted run, unless restart is set.
func Verify(ctx context.Context, client *control.Client, trees []string, restart bool, observer Observer) error {
	return call(ctx, client, request{Trees: trees, Read: true, Restart: restart}, observer)
}

func call(ctx context.Context, client *control.Client, request request, observer Observer) error {
	return route.Call(ctx, client, request, func(e event) {
		if e.Result != nil {
			observer.Result(*e.Result)
		}
		if e.Progress != nil && observer.Progress != nil {
			observer.Progress(*e.Progress)
		}
	})
}

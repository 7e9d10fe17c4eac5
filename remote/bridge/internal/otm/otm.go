// Package otm speaks both dialects of the One-to-Many Bridge API behind one
// interface. It keeps no state between calls. A job or file that the Bridge
// does not know is [remote.ErrNotFound].
package otm

import (
	"context"
	"encoding/json"
	"errors"
	"io"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// The dialects.
const (
	Draft     = "draft"
	Published = "published"
)

// ErrNoBridge is an address at which something else answers.
var ErrNoBridge = errors.New("no OTM Bridge answers there: check the URL")

// Name is what the Bridge calls a file. The draft has only an ID.
type Name struct {
	Group   string `json:"group,omitempty"`
	Version string `json:"version,omitempty"`
	ID      string `json:"id"`
}

// File is a file on the Bridge, or on its way there.
type File struct {
	Name
	Size int64
	// Digests may be empty. A deposit uses the first.
	Digests remote.Digests
}

// About is what a Bridge says of itself.
type About struct {
	Dialect, Version string
	// Checksums are ordered by preference.
	Checksums []remote.Algorithm
}

// Callback is where the Bridge pulls files from.
type Callback struct{ URL, User, Password string }

// Presence is what the Bridge's own records say of a file.
type Presence uint8

// A Doubtful file has records, but with a failure or another checksum in them.
const (
	Absent Presence = iota
	Doubtful
	Held
)

// Bridge is either dialect. A call that one lacks is [errors.ErrUnsupported].
type Bridge interface {
	About() About
	Register(ctx context.Context, callback Callback) error

	// NameFor names the file of that path, stamp and size within a deposit.
	NameFor(deposit string, origin Origin) Name
	// Deposit is safe to repeat.
	Deposit(ctx context.Context, id string, files []File) error
	DepositStatus(ctx context.Context, id string) (Status, error)
	// Deposits lists the unfinished ones by ID.
	Deposits(ctx context.Context) (map[string]Status, error)
	Restart(ctx context.Context, id string, files []File) error
	Abort(ctx context.Context, id string) error

	// Restore and Purge take one version of each group, and return a job's ID.
	Restore(ctx context.Context, files []File) (string, error)
	RestoreStatus(ctx context.Context, id string) (Status, error)
	// Download may call consume more than once, each time from the first byte,
	// with the digests that the Bridge announces.
	Download(ctx context.Context, restore string, file Name, consume func(remote.Digests, io.Reader) error) error
	Purge(ctx context.Context, files []File) (string, error)
	PurgeStatus(ctx context.Context, id string) (Status, error)

	Groups(ctx context.Context) ([]string, error)
	Files(ctx context.Context, group string) ([]File, error)
	// Presence answers for each of files, in order.
	Presence(ctx context.Context, files []File) ([]Presence, error)
	// Audit gives the events of a file as the Bridge words them.
	Audit(ctx context.Context, file Name) (json.RawMessage, error)
}

// Connect finds out which dialect the Bridge speaks, unless dialect names it.
func Connect(ctx context.Context, client *httpx.Client, dialect string) (Bridge, error) {
	base := client.Base()
	base.RawQuery = ""
	probes := []struct{ dialect, root, path string }{
		{Draft, "", "/version"},
		{Published, "", "/"},
		{Draft, "/bridge", "/version"},
	}
	failure := ErrNoBridge
	for _, probe := range probes {
		if dialect != "" && dialect != probe.dialect {
			continue
		}
		at := api{client: client, root: base.String() + probe.root}
		reply, err := client.Do(ctx, httpx.Request{URL: at.root + probe.path, Limit: 1 << 20})
		switch {
		case errors.Is(err, httpx.ErrTooLong):
		case err != nil:
			return nil, err
		case errors.Is(reply.Err(), remote.ErrLogin), errors.Is(reply.Err(), remote.ErrDenied):
			failure = reply.Err()
		case reply.OK():
			if bridge := recognise(at, probe.dialect, reply.Body); bridge != nil {
				return bridge, nil
			}
		}
	}
	return nil, failure
}

func recognise(at api, dialect string, body []byte) Bridge {
	var answer struct {
		Draft     text     `json:"version"`
		Published text     `json:"bridge-version"`
		Checksums []string `json:"checksum-types-supported"`
	}
	if json.Unmarshal(body, &answer) != nil {
		return nil
	}
	switch {
	case dialect == Draft && answer.Draft != "":
		at.about = About{Draft, string(answer.Draft), offered(nil)}
		return draft{at}
	case dialect == Published && answer.Published != "":
		at.about = About{Published, string(answer.Published), offered(answer.Checksums)}
		return published{at}
	}
	return nil
}

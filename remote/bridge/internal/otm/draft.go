package otm

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"regexp"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const checksumTypeKey = "checksum-type"

// The draft gives events no types, so their wording is all there is to go by.
var (
	deletionWords = regexp.MustCompile(`(?i)\b(delet|purg)`)
	failureWords  = regexp.MustCompile(`(?i)(\b|_)(fail|error|abort)`)
)

type draft struct{ api }

func (d draft) Register(ctx context.Context, callback Callback) error {
	// With this slash, joining by RFC 3986 and by concatenation agree.
	callback.URL += "/"
	return d.register(ctx, "otm", callback)
}

// checksums describes files by the one type that a request can have.
func checksums(files []File) (kind string, listed object) {
	algorithm := Algorithms[0]
	if len(files) > 0 && len(files[0].Digests) > 0 {
		algorithm = files[0].Digests[0].Algorithm
	}
	listed = object{}
	for _, file := range files {
		fields := object{}
		if sum := file.Digests.Get(algorithm); sum != "" {
			fields["checksum"] = sum
		}
		listed[file.ID] = fields
	}
	return wireNames[algorithm], listed
}

func (d draft) Deposit(ctx context.Context, id string, files []File) error {
	kind, listed := checksums(files)
	for file, fields := range listed {
		fields.(object)["url"] = id + "/" + file
	}
	return d.submit(ctx, d.at("deposit", id), object{checksumTypeKey: kind, id: listed}, fateOf(d, id, files))
}

func (d draft) DepositStatus(ctx context.Context, id string) (Status, error) {
	return d.status(ctx, "deposit", id)
}

func (d draft) Restart(ctx context.Context, id string, files []File) error {
	return d.submit(ctx, d.at("deposit", id, "restart"), nil, fateOf(d, id, files))
}

func (d draft) Abort(ctx context.Context, id string) error {
	return d.do(ctx, httpx.Request{Method: http.MethodDelete, URL: d.at("deposit", id)}, nil)
}

func (d draft) start(ctx context.Context, action, idKey string, files []File) (string, error) {
	kind, body := checksums(files)
	body[checksumTypeKey] = kind
	return d.startJob(ctx, d.at(action), idKey, body, nil)
}

func (d draft) Restore(ctx context.Context, files []File) (string, error) {
	return d.start(ctx, "restore", "restore-id", files)
}

func (d draft) RestoreStatus(ctx context.Context, id string) (Status, error) {
	return d.status(ctx, "restore", id)
}

func (d draft) Download(ctx context.Context, restore string, file Name, consume func(remote.Digests, io.Reader) error) error {
	return d.download(ctx, d.at("restore", restore, file.ID), consume)
}

func (d draft) Purge(ctx context.Context, files []File) (string, error) {
	return d.start(ctx, "purge", "delete-id", files)
}

func (d draft) PurgeStatus(ctx context.Context, id string) (Status, error) {
	return d.status(ctx, "purge", id)
}

func (d draft) Groups(context.Context) ([]string, error) {
	return nil, d.unsupported("list what it holds")
}

func (d draft) Files(context.Context, string) ([]File, error) {
	return nil, d.unsupported("list what it holds")
}

func (d draft) Audit(ctx context.Context, file Name) (json.RawMessage, error) {
	var answer struct {
		Events json.RawMessage `json:"audit-events"`
	}
	err := d.get(ctx, d.at("audit", file.ID), &answer)
	return answer.Events, err
}

func (d draft) Presence(ctx context.Context, files []File) ([]Presence, error) {
	found := make([]Presence, len(files))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(d.client.Connections())
	for i, file := range files {
		group.Go(func() error {
			events, err := d.Audit(ctx, file.Name)
			if errors.Is(err, remote.ErrNotFound) {
				return nil
			}
			found[i] = presenceIn(strings.ReplaceAll(string(events), file.ID, ""))
			return err
		})
	}
	return found, group.Wait()
}

func presenceIn(events string) Presence {
	switch {
	case !strings.Contains(events, `"`), deletionWords.MatchString(events):
		return Absent
	case failureWords.MatchString(events):
		return Doubtful
	}
	return Held
}

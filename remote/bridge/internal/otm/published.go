package otm

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote"
)

type published struct{ api }

// filegroup is one group of a request.
type filegroup struct {
	Version string                       `json:"version"`
	Files   map[string]map[string]string `json:"files"`
}

// manifest describes files for a deposit, or only names them for another job:
// the Bridge need not have kept the type of checksum that it was given.
func manifest(files []File, describe bool) map[string]filegroup {
	groups := map[string]filegroup{}
	for _, file := range files {
		if _, seen := groups[file.Group]; !seen {
			groups[file.Group] = filegroup{file.Version, map[string]map[string]string{}}
		}
		fields := map[string]string{}
		if describe {
			fields["size"] = strconv.FormatInt(file.Size, 10)
			fields[wireNames[file.Digests[0].Algorithm]] = file.Digests[0].Hex
		}
		groups[file.Group].Files[file.ID] = fields
	}
	return groups
}

func (p published) atFile(file Name, before ...string) string {
	return p.at(slices.Concat(before, []string{file.Group}, strings.Split(file.ID, "/"))...)
}

func (p published) Register(ctx context.Context, callback Callback) error {
	return p.register(ctx, "gateway", callback)
}

func (p published) Deposit(ctx context.Context, id string, files []File) error {
	return p.submit(ctx, p.at("deposit"), manifest(files, true), fateOf(p, id, files))
}

func (p published) DepositStatus(ctx context.Context, id string) (Status, error) {
	status, err := p.status(ctx, "deposit", id, "status")
	if ours := DepositStamp(id); err == nil && ours != "" && status.version != "" && status.version != ours {
		return Status{}, fmt.Errorf("%w: the Bridge reports on version %q of %s", remote.ErrNotFound, oneLine(status.version), id)
	}
	return status, err
}

func (p published) Restart(ctx context.Context, id string, files []File) error {
	return p.Deposit(ctx, id, files)
}

func (p published) Abort(context.Context, string) error {
	return p.unsupported("abort a deposit")
}

func (p published) start(ctx context.Context, action string, files []File) (string, error) {
	body := manifest(files, false)
	return p.startJob(ctx, p.at(action), action+"-id", body, func(ctx context.Context) string {
		var jobs map[string]Status
		_ = p.get(ctx, p.at(action), &jobs)
		for id, status := range jobs {
			var echo map[string]filegroup
			if status.Files == len(files) && status.Phase > Expired &&
				p.get(ctx, p.at(action, id), &echo) == nil && reflect.DeepEqual(echo, body) {
				return id
			}
		}
		return ""
	})
}

func (p published) Restore(ctx context.Context, files []File) (string, error) {
	return p.start(ctx, "restore", files)
}

func (p published) RestoreStatus(ctx context.Context, id string) (Status, error) {
	return p.status(ctx, "restore", id, "status")
}

func (p published) Download(ctx context.Context, restore string, file Name, consume func(remote.Digests, io.Reader) error) error {
	return p.download(ctx, p.atFile(file, "restore", restore), consume)
}

func (p published) Purge(ctx context.Context, files []File) (string, error) {
	return p.start(ctx, "delete", files)
}

func (p published) PurgeStatus(ctx context.Context, id string) (Status, error) {
	return p.status(ctx, "delete", id, "status")
}

// groupList is an array of IDs, or an object with them as keys.
type groupList []string

func (g *groupList) UnmarshalJSON(data []byte) error {
	var keyed map[string]json.RawMessage
	if json.Unmarshal(data, &keyed) != nil {
		return json.Unmarshal(data, (*[]string)(g))
	}
	*g = slices.Sorted(maps.Keys(keyed))
	return nil
}

func (p published) Groups(ctx context.Context) ([]string, error) {
	var groups groupList
	err := p.get(ctx, p.at("list"), &groups)
	return groups, err
}

// fileList is the answer for one group. Its files lack their Group.
type fileList []File

func (l *fileList) UnmarshalJSON(data []byte) error {
	var versions map[string]json.RawMessage
	if err := json.Unmarshal(data, &versions); err != nil {
		return err
	}
	delete(versions, "filegroup")
	*l = nil
	for _, version := range slices.Sorted(maps.Keys(versions)) {
		var files map[string]map[string]text
		if err := json.Unmarshal(versions[version], &files); err != nil {
			return err
		}
		for _, id := range slices.Sorted(maps.Keys(files)) {
			size, err := strconv.ParseUint(string(files[id]["size"]), 10, 63)
			if err != nil {
				return fmt.Errorf("%q has no valid size", oneLine(id))
			}
			*l = append(*l, File{Name{Version: version, ID: id}, int64(size), digestsOf(files[id])})
		}
	}
	return nil
}

func (p published) Files(ctx context.Context, group string) ([]File, error) {
	return p.list(ctx, group, p.at("list", group))
}

func (p published) list(ctx context.Context, group, address string) ([]File, error) {
	var files fileList
	err := p.get(ctx, address, &files)
	for i := range files {
		files[i].Group = group
	}
	return files, err
}

func (p published) Presence(ctx context.Context, files []File) ([]Presence, error) {
	listed := map[Name]File{}
	for group := range manifest(files, false) {
		address := p.at("list", group)
		if len(files) == 1 {
			address = p.atFile(files[0].Name, "list")
		}
		held, err := p.list(ctx, group, address)
		if err != nil && !errors.Is(err, remote.ErrNotFound) {
			return nil, err
		}
		for _, file := range held {
			listed[file.Name] = file
		}
	}
	found := make([]Presence, len(files))
	for i, file := range files {
		if held, ok := listed[file.Name]; ok && held.Size == file.Size && !Contradict(held.Digests, file.Digests) {
			found[i] = Held
		} else if ok {
			found[i] = Doubtful
		}
	}
	return found, nil
}

func (p published) Audit(ctx context.Context, file Name) (json.RawMessage, error) {
	var answer map[string][]map[string][]json.RawMessage
	if err := p.get(ctx, p.atFile(file, "audit"), &answer); err != nil {
		return nil, err
	}
	events := []json.RawMessage{}
	for _, files := range answer[file.Group] {
		events = append(events, files[file.ID]...)
	}
	return json.Marshal(events)
}

package fixity

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/text/unicode/norm"

	"github.com/durafs/durafs/remote"
)

// checkNames checks the files that the request names.
func (j *job) checkNames(ctx context.Context) {
	j.totalFiles.Store(int64(len(j.Names)))
	var group errgroup.Group
	group.SetLimit(j.parallel)
	for index, name := range j.Names {
		if ctx.Err() != nil {
			break
		}
		group.Go(func() error {
			entry, result := j.find(ctx, name.Spellings)
			if result.Index = index; result.Status != "" {
				j.report(ctx, result)
			} else {
				j.totalBytes.Add(entry.Size)
				j.check(ctx, task{entry: entry, index: index, algorithm: name.Algorithm})
			}
			return nil
		})
	}
	_ = group.Wait() // Failures are results.
}

// find returns the first spelling that is stored, or else a result with a status.
func (j *job) find(ctx context.Context, spellings []string) (remote.Entry, Result) {
	if len(spellings) == 0 {
		return remote.Entry{}, Result{Path: j.Root}.failed(fs.ErrInvalid)
	}
	for _, spelling := range spellings {
		file := path.Join(j.Root, spelling)
		if change := j.queued.affecting(file); change != "" {
			return remote.Entry{}, Result{Path: file}.with(Queued, change)
		}
		entry, err := j.store.Stat(ctx, file, remote.File)
		if err == nil {
			return entry, Result{}
		}
		if !errors.Is(err, remote.ErrNotFound) {
			return remote.Entry{}, Result{Path: file}.failed(err)
		}
	}
	result := Result{Path: path.Join(j.Root, spellings[0])}
	for _, spelling := range spellings {
		if stored := j.otherForm(ctx, spelling); stored != "" {
			return remote.Entry{}, result.with(OtherForm, fmt.Sprintf("stored as %+q, which differs from %+q only in its Unicode form", stored, spelling))
		}
	}
	return remote.Entry{}, result.failed(remote.ErrNotFound)
}

// otherForm returns the stored path that looks the same as a missing one, or "".
func (j *job) otherForm(ctx context.Context, missing string) string {
	stored := ""
	for part := range strings.SplitSeq(missing, "/") {
		if hasForms(part) {
			if part = j.formsIn(ctx, path.Join(j.Root, stored))[norm.NFC.String(part)]; part == "" {
				return ""
			}
		}
		stored = path.Join(stored, part)
	}
	if stored == missing {
		return ""
	}
	if _, err := j.store.Stat(ctx, path.Join(j.Root, stored), remote.File); err != nil {
		return ""
	}
	return stored
}

func hasForms(name string) bool {
	return !norm.NFC.IsNormalString(name) || !norm.NFD.IsNormalString(name)
}

// formsIn lists a folder once, and returns its names by their composed form.
func (j *job) formsIn(ctx context.Context, folder string) map[string]string {
	list, _ := j.listings.LoadOrStore(folder, sync.OnceValue(func() map[string]string {
		names := map[string]string{}
		_ = j.store.List(ctx, folder, func(child remote.Entry) error { // Without it the file is just missing.
			if name := path.Base(child.Path); hasForms(name) {
				names[norm.NFC.String(name)] = name
			}
			return nil
		})
		return names
	}))
	return list.(func() map[string]string)()
}

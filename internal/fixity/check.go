package fixity

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/durafs/durafs/remote"
)

// confirmer is a Store whose Stat does not show that all of a file is there,
// as with one that is stored in chunks.
type confirmer interface {
	// Confirm asks the repository, and downloads no content.
	Confirm(ctx context.Context, file remote.Entry) error
}

// check gives one file its verdict.
func (j *job) check(ctx context.Context, t task) {
	if ctx.Err() != nil {
		return
	}
	entry := t.entry
	if t.algorithm == "" && len(entry.Digests) > 0 {
		t.algorithm = entry.Digests[0].Algorithm
	}
	result := Result{
		Path: entry.Path, Index: t.index, Size: entry.Size, Algorithm: t.algorithm,
		Folder: entry.Kind == remote.Folder, Symlink: entry.Attributes.LinkTarget != "",
	}
	recorded := entry.Digests.Get(t.algorithm)
	counted := j.newMeter(entry.Size)
	var last check
	switch {
	case result.Folder:
		result.Status = OK
	case t.algorithm == "":
		result = result.with(Unchecked, "the repository records no digest for it")
	case !j.Read && recorded != "":
		result.Found = recorded
		result = j.confirm(ctx, entry, result)
	case j.resumed && j.ledger.get(keyOf("check", entry), &last) && last.Status == OK && !last.Time.Before(j.started):
		result.Status, result.Expected, result.Found = OK, recorded, recorded
		result.Checked, result.Resumed = last.Time, true
	default:
		result = j.examine(ctx, entry, result, counted)
		// A Settler also serves what it has not passed on yet.
		if _, settles := j.store.(remote.Settler); settles && result.Status == OK {
			result = j.confirm(ctx, entry, result)
		}
	}
	counted.finish()
	j.report(ctx, result)
}

func (j *job) confirm(ctx context.Context, entry remote.Entry, result Result) Result {
	if store, ok := j.store.(confirmer); ok {
		if err := store.Confirm(ctx, entry); err != nil {
			return result.failed(err)
		}
	}
	return result.with(OK, "")
}

// examine reads a file, twice if need be: a fault on the way is no damage.
func (j *job) examine(ctx context.Context, entry remote.Entry, result Result, counted *meter) Result {
	verdict, err := j.compare(ctx, entry, result, counted)
	if errors.Is(err, remote.ErrChanged) || errors.Is(err, remote.ErrDamaged) {
		current, statErr := j.store.Stat(ctx, entry.Path, remote.File)
		if statErr != nil {
			return result.failed(statErr)
		}
		if j.madeAnew(ctx, current) {
			return result.with(Unchecked, "the server makes its content anew for each reader")
		}
		entry = current
		verdict, _ = j.compare(ctx, entry, result, counted)
	}
	if verdict.Checked = time.Now(); ctx.Err() == nil && len(entry.Digests) > 0 && (verdict.Status == OK || verdict.Status == Damaged) {
		j.ledger.put(keyOf("check", entry), check{Time: verdict.Checked, Status: verdict.Status})
	}
	return verdict
}

// compare reads a file once. The error is the cause of a verdict other than OK.
func (j *job) compare(ctx context.Context, entry remote.Entry, result Result, counted *meter) (Result, error) {
	algorithms := []remote.Algorithm{result.Algorithm}
	for _, digest := range entry.Digests {
		if !slices.Contains(algorithms, digest.Algorithm) && digest.Algorithm.New() != nil {
			algorithms = append(algorithms, digest.Algorithm)
		}
	}
	result.Size, result.Expected = entry.Size, entry.Digests.Get(result.Algorithm)
	found, err := j.digest(ctx, entry, algorithms, counted)
	if err != nil {
		return result.failed(err), err
	}
	result.Found = found.Get(result.Algorithm)
	for _, digest := range found {
		if recorded := entry.Digests.Get(digest.Algorithm); recorded != "" && recorded != digest.Hex {
			result.Algorithm, result.Expected, result.Found = digest.Algorithm, recorded, digest.Hex
			detail := fmt.Sprintf("its %s is %s, but the repository recorded %s", digest.Algorithm, digest.Hex, recorded)
			return result.with(Damaged, detail), remote.ErrDamaged
		}
	}
	if j.Read && result.Expected == "" {
		return result.with(Unchecked, "the repository records no digest for it"), nil
	}
	return result.with(OK, ""), nil
}

// madeAnew reports whether readers get other bytes than those on record, as
// with a cover page. A Settler is not asked, since it would start a restore.
func (j *job) madeAnew(ctx context.Context, entry remote.Entry) bool {
	opener, opens := j.store.(remote.Opener)
	if _, settles := j.store.(remote.Settler); settles || !opens {
		return false
	}
	opened, err := opener.Open(ctx, entry)
	return err == nil && !opened.Digests.Match(entry.Digests)
}

// meter adds one file's bytes to the progress, once however often it is read.
type meter struct {
	job           *job
	size, counted int64
}

func (j *job) newMeter(size int64) *meter { return &meter{job: j, size: size} }

func (m *meter) reach(offset int64) {
	if offset = min(offset, m.size); offset > m.counted {
		m.job.bytes.Add(offset - m.counted)
		m.counted = offset
	}
}

// skip takes bytes that need no reading off the total, so that the rate stays true.
func (m *meter) skip(bytes int64) {
	bytes = max(min(bytes, m.size-m.counted), 0)
	m.job.totalBytes.Add(-bytes)
	m.counted += bytes
}

func (m *meter) finish() { m.skip(m.size) }

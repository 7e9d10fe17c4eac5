package trialbridge

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

// action and phase are the two halves of a status word.
type (
	action string
	phase  string
)

const (
	depositing action = "DEPOSIT"
	restoring  action = "RESTORE"
	deleting   action = "DELETE"

	accepted phase = "ACCEPTED"
	staged   phase = "STAGED"
	complete phase = "COMPLETE"
	failed   phase = "ERROR"
	expired  phase = "EXPIRED"
)

// wanted is what a request says of one file.
type wanted struct {
	url string
	// size is negative if it was not given.
	size      int64
	checksums map[string]string
}

type job struct {
	action      action
	id, version string
	files       map[name]wanted
	request     json.RawMessage
	phase       phase
	details     string
	expiry      time.Time
	cancel      context.CancelFunc
}

func (j *job) status() string {
	if j.action == restoring && j.phase == staged && time.Now().After(j.expiry) {
		j.phase = expired
	}
	return string(j.action) + "_" + string(j.phase)
}

func (j *job) fileCount() string { return strconv.Itoa(len(j.files)) }

func (b *Bridge) findJob(kind action, id string) (*job, error) {
	if found := b.jobs[kind][id]; found != nil {
		return found, nil
	}
	return nil, refuse(http.StatusNotFound, "no such %s", strings.ToLower(string(kind)))
}

// start runs work in the background. The caller holds the lock.
func (b *Bridge) start(j *job, work func(context.Context, *job) error) {
	ctx, cancel := context.WithCancel(b.ctx)
	j.phase, j.details, j.cancel = accepted, "", cancel
	b.jobs[j.action][j.id] = j
	if ctx.Err() != nil {
		return
	}
	b.workers.Go(func() {
		defer cancel()
		err := work(ctx, j)
		b.mu.Lock()
		defer b.mu.Unlock()
		if err != nil {
			j.phase, j.details = failed, err.Error()
		}
		b.options.Logger.Info("job ended", "id", j.id, "files", len(j.files), "status", j.status(), "details", j.details)
	})
}

func (b *Bridge) before(ctx context.Context, step Step) error {
	if b.options.Before == nil {
		return nil
	}
	return b.options.Before(ctx, step)
}

// finish waits as dark storage would, and then does a job's last step under the lock.
func (b *Bridge) finish(ctx context.Context, step Step, last func() error) error {
	select {
	case <-time.After(b.options.Delay):
	case <-ctx.Done():
	}
	if err := b.before(ctx, step); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	return last()
}

// startOnHoldings begins a restore or a delete, and returns its ID.
func (b *Bridge) startOnHoldings(kind action, c call, files map[name]wanted) (string, error) {
	if len(files) == 0 {
		return "", refuse(http.StatusBadRequest, "the request names no file")
	}
	if _, err := b.lookUp(files); err != nil {
		return "", err
	}
	j := &job{action: kind, id: strings.ToLower(rand.Text()), files: files, request: c.body}
	if kind == restoring {
		b.counts.Restores++
		b.start(j, b.restore)
	} else {
		b.counts.Deletes++
		b.start(j, b.delete)
	}
	return j.id, nil
}

// lookUp returns copies of the holdings that a request names.
func (b *Bridge) lookUp(files map[name]wanted) (found []holding, _ error) {
	for file, want := range files {
		held := b.vault.held(file)
		if held == nil {
			return nil, refuse(http.StatusNotFound, "%s is not held", file.File)
		}
		if err := want.check(*held); err != nil {
			return nil, refuse(http.StatusConflict, "%v", err)
		}
		found = append(found, *held)
	}
	return found, nil
}

func (w wanted) check(held holding) error {
	if w.size >= 0 && w.size != held.Size {
		return fmt.Errorf("%s has %d bytes, not %d", held.File, held.Size, w.size)
	}
	for kind, sum := range w.checksums {
		if held.Checksums[kind] != sum {
			return fmt.Errorf("checksum mismatch: %s has %s %s, not %s", held.File, kind, held.Checksums[kind], sum)
		}
	}
	return nil
}

// changeHoldings applies change to each file of a job, all or none.
func (b *Bridge) changeHoldings(j *job, change func(*holding)) error {
	found, err := b.lookUp(j.files)
	if err != nil {
		return err
	}
	for i := range found {
		change(&found[i])
	}
	return b.vault.save(found)
}

func (b *Bridge) restore(ctx context.Context, j *job) error {
	return b.finish(ctx, Restore, func() error {
		j.phase, j.expiry = staged, time.Now().Add(b.options.Expiry)
		b.counts.Restored += len(j.files)
		return b.changeHoldings(j, func(held *holding) { held.record("restoration", "restore "+j.id) })
	})
}

func (b *Bridge) delete(ctx context.Context, j *job) error {
	return b.finish(ctx, Delete, func() error {
		j.phase = complete
		return b.changeHoldings(j, func(held *holding) {
			held.Blob = ""
			held.record("deletion", "delete "+j.id)
		})
	})
}

// sendRestored serves the file of a restore that choose picks. Like the
// specifications, it knows no ranges.
func (b *Bridge) sendRestored(w http.ResponseWriter, r *http.Request, choose func(*job) name, describe func(holding)) {
	held, file, err := b.openRestored(r.PathValue("id"), choose)
	if err != nil {
		sendError(w, err)
		return
	}
	defer file.Close()
	describe(held)
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.FormatInt(held.Size, 10))
	_, _ = file.WriteTo(w)
}

func (b *Bridge) openRestored(id string, choose func(*job) name) (holding, *os.File, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	restore, err := b.findJob(restoring, id)
	if err != nil {
		return holding{}, nil, err
	}
	status, chosen := restore.status(), choose(restore)
	held := b.vault.held(chosen)
	if _, asked := restore.files[chosen]; !asked || held == nil || restore.phase != staged {
		return holding{}, nil, refuse(http.StatusNotFound, "no such file to collect; the restore is %s", status)
	}
	file, err := os.Open(b.vault.path(held.Blob))
	return *held, file, err
}

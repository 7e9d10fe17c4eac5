package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

func (c command) localJobs() []*job {
	return locked(c.store, func() []*job {
		return slices.SortedFunc(maps.Values(c.jobs), func(a, b *job) int { return cmp.Compare(a.ID, b.ID) })
	})
}

// describe calls a job by the Bridge's ID once it has one.
func (c command) describe(j *job) bridgejobs.Job {
	view := c.look(j)
	described := bridgejobs.Job{
		ID: cmp.Or(view.Ticket, view.ID), Action: string(view.Action), Files: len(view.Files), Status: cmp.Or(view.Status, "waiting"),
	}
	if view.Failure != "" {
		described.Status = stateFailed
	}
	if detail := view.detail(); detail != view.Status {
		described.Detail = detail
	}
	return described
}

func (c command) emitJob(job bridgejobs.Job) { c.emit(bridgejobs.Event{Job: &job}) }

func withStatus(job bridgejobs.Job, status otm.Status) bridgejobs.Job {
	job.Status, job.Expires = status.Word, status.Expiry
	job.Files, job.Detail = cmp.Or(job.Files, status.Files), cmp.Or(job.Detail, status.Details)
	return job
}

// listJobs shows this machine's jobs, and the unfinished deposits of any other.
func (c command) listJobs(ctx context.Context) error {
	api, err := c.bridge(ctx)
	if err != nil {
		return err
	}
	unfinished, err := api.Deposits(ctx)
	if err != nil {
		return err
	}
	for _, j := range c.localJobs() {
		described := c.describe(j)
		if status, listed := unfinished[described.ID]; listed {
			described = withStatus(described, status)
			delete(unfinished, described.ID)
		}
		c.emitJob(described)
	}
	for _, id := range slices.Sorted(maps.Keys(unfinished)) {
		c.emitJob(withStatus(bridgejobs.Job{ID: id, Action: string(catalogue.Deposit)}, unfinished[id]))
	}
	return nil
}

// status takes each name for a path, or else for a job.
func (c command) status(ctx context.Context) error {
	for _, name := range c.Names {
		files, err := c.selected(ctx, []string{name})
		if errors.Is(err, remote.ErrNotFound) {
			err = c.jobStatus(ctx, name)
		}
		if err != nil {
			return err
		}
		for _, record := range files {
			file := bridgejobs.File{Path: record.Path, Size: record.Size, ID: record.Name.ID, Deposit: record.Deposit}
			file.State, file.Detail = c.stateOf(record)
			if record.Blob != "" {
				file.StagedAt = c.staged.Path(record.Blob)
			}
			c.emit(bridgejobs.Event{File: &file})
		}
	}
	return nil
}

func (c command) jobStatus(ctx context.Context, id string) error {
	api, err := c.bridge(ctx)
	if err != nil {
		return err
	}
	described := bridgejobs.Job{ID: id}
	for _, j := range c.localJobs() {
		if local := c.describe(j); local.ID == id {
			described = local
		}
	}
	askers := map[catalogue.Action]func(context.Context, string) (otm.Status, error){
		catalogue.Deposit: api.DepositStatus, catalogue.Restore: api.RestoreStatus, catalogue.Purge: api.PurgeStatus,
	}
	for _, action := range slices.Sorted(maps.Keys(askers)) {
		status, err := askers[action](ctx, id)
		if err == nil {
			described = withStatus(described, status)
			described.Action = string(action)
			break
		} else if !refused(err) {
			return err
		}
	}
	if described.Action == "" {
		return fmt.Errorf("%q is no file, folder or job: %w", id, remote.ErrNotFound)
	}
	c.emitJob(described)
	return nil
}

func (c command) abortJobs(ctx context.Context) error {
	err := c.onDeposits(ctx, c.Names, c.abort, func(api otm.Bridge, id string) error { return api.Abort(ctx, id) })
	if err != nil {
		return err
	}
	kept, _, err := c.failed(ctx)
	if err == nil {
		c.emit(bridgejobs.Event{Totals: totalsOf(kept)})
	}
	return err
}

// failed returns the kept files of the named deposits, or of all, and those deposits.
func (c command) failed(ctx context.Context) (kept []catalogue.Record, ids []string, _ error) {
	ids = slices.Clone(c.Names)
	err := c.view(ctx, func(tx *catalogue.Tx) error {
		for record := range tx.Active("") {
			if record.State != catalogue.Failed {
				continue
			}
			if len(c.Names) == 0 && !slices.Contains(ids, record.Job) {
				ids = append(ids, record.Job)
			}
			if slices.Contains(ids, record.Job) {
				kept = append(kept, record)
			}
		}
		return nil
	})
	return kept, ids, err
}

func (c command) restartJobs(ctx context.Context) error {
	kept, ids, err := c.failed(ctx)
	if err != nil {
		return err
	}
	err = c.onDeposits(ctx, ids, c.restart, func(api otm.Bridge, id string) error {
		if api.About().Dialect != otm.Draft {
			return fmt.Errorf("the deposit %q is not of this state directory: %w", id, remote.ErrNotFound)
		}
		return api.Restart(ctx, id, nil)
	})
	if err != nil {
		return err
	}
	return c.finish(ctx, kept, totalsOf(kept))
}

// onDeposits applies local to this machine's deposits, and foreign to others.
func (c command) onDeposits(ctx context.Context, ids []string, local func(context.Context, otm.Bridge, *job) error, foreign func(otm.Bridge, string) error) error {
	if c.config.ReadOnly {
		return remote.ErrReadOnly
	}
	api, err := c.bridge(ctx)
	for i := 0; i < len(ids) && err == nil; i++ {
		j := c.job(ids[i])
		if c.look(j).Action != catalogue.Deposit {
			err = foreign(api, ids[i])
			continue
		}
		outcome := fmt.Errorf("the deposit %s has ended", ids[i])
		interrupted := c.onTurn(ctx, j, func() error {
			outcome = local(ctx, api, j)
			return nil
		})
		err = cmp.Or(interrupted, outcome)
	}
	return err
}

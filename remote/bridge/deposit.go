package bridge

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

// patientPolls is how often an accepted deposit may be unknown before it counts
// as lost: it may be between the Bridge's queue and its records.
const patientPolls = 3

type sender func(ctx context.Context, id string, files []otm.File) error

func (s *store) launchDeposit(tx *catalogue.Tx, api otm.Bridge, records []catalogue.Record) {
	id := otm.NewDepositID(tx.NewStamp())
	for _, record := range records {
		record.State, record.Job, record.Deposit = catalogue.Depositing, id, id
		record.Name = api.NameFor(id, otm.Origin{Path: record.Path, Stamp: record.Stamp, Size: record.Size})
		tx.Put(record)
	}
	tx.KnowGroup(id)
	s.launch(tx, id, catalogue.Deposit, records)
}

func (s *store) stepDeposit(ctx context.Context, api otm.Bridge, j *job) error {
	if j.Failure != "" {
		return s.endIfEmpty(j)
	}
	if !j.Sent {
		return s.send(ctx, api, j, api.Deposit, 0)
	}
	status, err := api.DepositStatus(ctx, j.ID)
	if errors.Is(err, remote.ErrNotFound) {
		return s.trace(ctx, api, j)
	} else if err != nil {
		return err
	}
	j.misses = 0
	switch status.Phase {
	case otm.Complete:
		return s.confirm(ctx, api, j, status)
	case otm.Failed, otm.Expired:
		return s.retry(ctx, api, j, api.Restart, "the Bridge reports "+status.String())
	}
	return s.noteStatus(j, status)
}

// send registers first, since another client may have taken over the call-back.
func (s *store) send(ctx context.Context, api otm.Bridge, j *job, post sender, restarts int) error {
	records, err := s.members(j)
	if err != nil {
		return err
	}
	if err := s.register(ctx, api); err != nil {
		return err
	}
	if err := s.amend(j, func(_ *catalogue.Tx, state *catalogue.Job) { state.Sent = true }); err != nil {
		return err
	}
	if err := post(ctx, j.ID, filesOf(records)); errors.Is(err, otm.ErrRejected) {
		return s.giveUp(j, err.Error(), false)
	} else if err != nil {
		return err
	}
	j.misses = 0
	s.log.Info("the Bridge accepted a deposit", "job", j.ID, "files", len(records))
	return s.amend(j, func(_ *catalogue.Tx, state *catalogue.Job) {
		state.Ticket, state.Status, state.Restarts = j.ID, "sent", restarts
	})
}

// confirm takes the draft at its word, and checks the published dialect's listing.
func (s *store) confirm(ctx context.Context, api otm.Bridge, j *job, status otm.Status) error {
	if api.About().Dialect == otm.Draft {
		return s.conclude(j, func(catalogue.Record) bool { return true })
	}
	records, err := s.members(j)
	if err != nil {
		return err
	}
	found, err := presence(ctx, api, records)
	if err != nil {
		return err
	}
	for _, record := range records {
		switch found[record.Key()] {
		case otm.Doubtful:
			return s.giveUp(j, fmt.Sprintf("the Bridge lists %q with a wrong checksum or size", record.Path), false)
		case otm.Absent:
			status.Details = fmt.Sprintf("waiting for the Bridge to list %q", record.Path)
			return s.noteStatus(j, status)
		}
	}
	return s.conclude(j, func(catalogue.Record) bool { return true })
}

// trace finds out about a deposit that the Bridge does not know: it has
// finished, was lost, or never arrived.
func (s *store) trace(ctx context.Context, api otm.Bridge, j *job) error {
	records, err := s.members(j)
	if err != nil {
		return err
	}
	// One file tells of all, unless the deposit is about to count as lost.
	j.misses++
	found, err := presence(ctx, api, records[:min(1, len(records))])
	isHeld := func(record catalogue.Record) bool { return found[record.Key()] == otm.Held }
	if err == nil && (slices.ContainsFunc(records, isHeld) || j.misses >= patientPolls) {
		found, err = presence(ctx, api, records)
	}
	switch someHeld := slices.ContainsFunc(records, isHeld); {
	case err != nil:
		return err
	case !slices.ContainsFunc(records, func(record catalogue.Record) bool { return !isHeld(record) }):
		return s.conclude(j, isHeld)
	case !someHeld && j.Ticket == "" && j.Status == "":
		return s.send(ctx, api, j, api.Deposit, j.Restarts)
	case j.misses < patientPolls:
		return nil
	case someHeld:
		return s.conclude(j, isHeld)
	}
	return s.retry(ctx, api, j, api.Deposit, "the Bridge has no record of the deposit or its files")
}

// conclude ends a deposit. The files that are not held join the next one.
func (s *store) conclude(j *job, held func(catalogue.Record) bool) error {
	preserved, followUp := 0, false
	err := s.end(j, func(tx *catalogue.Tx, record catalogue.Record) {
		followUp = followUp || record.Purge || !held(record)
		if !held(record) {
			s.release(tx, record, catalogue.Staged)
			return
		}
		blob := record.Blob
		tx.OnCommit(func() { s.staged.Remove(blob) })
		record.State, record.Blob, record.Replaced = catalogue.Preserved, "", false
		tx.Put(record)
		preserved++
	})
	if err == nil && preserved > 0 {
		s.log.Info("a deposit is preserved", "job", j.ID, "files", preserved)
	}
	if err != nil || !followUp {
		return err
	}
	return s.flush()
}

// release takes a file out of a deposit that did not preserve it. One that was
// removed or replaced here meanwhile is dropped, so that it never outdates a later version.
func (s *store) release(tx *catalogue.Tx, record catalogue.Record, state catalogue.State) {
	if record.Purge || record.Replaced {
		s.forget(tx, record)
		return
	}
	if record.State = state; state == catalogue.Staged {
		record.Job, record.Deposit, record.Name = "", "", otm.Name{}
		tx.OnCommit(func() { s.noteChange(record.Size) })
	}
	tx.Put(record)
}

package bridge

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/bridge/internal/spool"
)

const maxRestarts = 3

// retry sends a failed deposit again, a bounded number of times.
func (s *store) retry(ctx context.Context, api otm.Bridge, j *job, post sender, cause string) error {
	if s.gateway == nil {
		return fmt.Errorf("%s; %w", cause, errNoGateway)
	}
	if j.Restarts < maxRestarts {
		s.log.Warn("restarting a deposit", "job", j.ID, "cause", cause)
		return s.send(ctx, api, j, post, j.Restarts+1)
	}
	if !locked(s, func() bool { return s.pulled[j.ID] }) {
		cause += fmt.Sprintf("; it never reached the call-back %s: check --gateway-url and the firewall", s.callback.URL)
	} else if parted, err := s.partDamaged(ctx, api, j); parted || err != nil {
		return err
	}
	return s.giveUp(j, fmt.Sprintf("after %d restarts %s", j.Restarts, cause), true)
}

// giveUp keeps the files until somebody restarts the deposit, which is possible
// under its own ID if it is resumable.
func (s *store) giveUp(j *job, cause string, resumable bool) error {
	s.log.Error("a deposit failed; its files are kept for \"durafs bridge restart\"", "job", j.ID, "cause", cause)
	return s.amend(j, func(tx *catalogue.Tx, state *catalogue.Job) {
		for _, record := range tx.Members(*state) {
			s.release(tx, record, catalogue.Failed)
		}
		if state.Failure, state.Ticket = cause, ""; resumable {
			state.Ticket = j.ID
		}
	})
}

// partDamaged lets the sound files of a deposit go on without those whose staged copy has rotted.
func (s *store) partDamaged(ctx context.Context, api otm.Bridge, j *job) (parted bool, _ error) {
	records, err := s.members(j)
	damaged := map[catalogue.Key]bool{}
	for _, record := range records {
		if !s.stagedIsSound(ctx, record) {
			damaged[record.Key()] = true
		}
	}
	if err := errors.Join(err, ctx.Err()); err != nil || len(damaged) == 0 {
		return false, err
	}
	_ = api.Abort(ctx, j.ID)
	err = s.amend(j, func(tx *catalogue.Tx, state *catalogue.Job) {
		for _, record := range tx.Members(*state) {
			if damaged[record.Key()] {
				s.release(tx, record, catalogue.Failed)
			} else {
				s.release(tx, record, catalogue.Staged)
			}
		}
		state.Failure, state.Ticket = "the staged copy no longer matches its checksum: copy the file in again", ""
	})
	s.log.Error("staged files no longer match their checksums", "job", j.ID, "files", len(damaged))
	return true, errors.Join(err, s.flush())
}

func (s *store) stagedIsSound(ctx context.Context, record catalogue.Record) bool {
	file, err := os.Open(s.staged.Path(record.Blob))
	if err != nil {
		return false
	}
	defer file.Close()
	sum, err := spool.Sum(interruptible{ctx, file}, spool.AlgorithmsOf(record.Digests[:1]))
	return err == nil && sum.Digests.Match(record.Digests)
}

// endIfEmpty forgets a failed deposit whose files have all been replaced or removed.
func (s *store) endIfEmpty(j *job) error {
	records, err := s.members(j)
	if err != nil || len(records) > 0 {
		return err
	}
	return s.end(j, nil)
}

// abort stops a deposit, and keeps its files. The caller has the job's turn.
func (s *store) abort(ctx context.Context, api otm.Bridge, j *job) error {
	if j.Sent {
		err := api.Abort(ctx, j.ID)
		hasStopped := j.Failure != "" && (errors.Is(err, errors.ErrUnsupported) || errors.Is(err, remote.ErrNotFound))
		if err != nil && !hasStopped {
			return err
		}
	}
	return s.giveUp(j, "it was aborted", false)
}

// restart resumes a failed deposit, or makes a new one if the Bridge's manifest
// no longer holds. The caller has the job's turn.
func (s *store) restart(ctx context.Context, api otm.Bridge, j *job) error {
	records, err := s.members(j)
	switch {
	case err != nil:
		return err
	case s.gateway == nil:
		return errNoGateway
	case j.Failure == "":
		return fmt.Errorf("the deposit %s has not failed: %s", j.ID, j.detail())
	case j.Ticket == "" || len(records) < len(j.Files):
		_ = api.Abort(ctx, j.ID)
		return s.conclude(j, func(catalogue.Record) bool { return false })
	}
	defer j.nudge()
	return s.amend(j, func(tx *catalogue.Tx, state *catalogue.Job) {
		for _, record := range tx.Members(*state) {
			record.State = catalogue.Depositing
			tx.Put(record)
		}
		state.Failure, state.Restarts = "", 0
	})
}

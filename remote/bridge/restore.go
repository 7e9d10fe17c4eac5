package bridge

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	// Opens within a fifth of the poll interval share one restore.
	gatherFraction = 5
	maxAheadFiles  = 20_000
	// A second restore within walkMemory is taken for a walk through the tree.
	walkMemory = 24 * time.Hour
	// assumedExpiry ends a restore for which the Bridge names no end.
	assumedExpiry = 30 * 24 * time.Hour
)

var errExpired = errors.New("the restore has expired")

// gathering collects the files that are opened at about the same time.
type gathering struct {
	records []catalogue.Record
	done    chan struct{}
	err     error
}

// miss is where an open last needed a restore.
type miss struct {
	folder string
	at     time.Time
}

// restoreOf leaves out a restore that has lapsed since its last poll.
func (s *store) restoreOf(record catalogue.Record) *job {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j := s.restores[record.Key()]; j != nil && !j.lapsed() {
		return j
	}
	return nil
}

func (v jobView) lapsed() bool { return v.Ready && time.Now().After(v.Expiry) }

// demand makes sure that a restore of record has been started.
func (s *store) demand(ctx context.Context, record catalogue.Record) error {
	s.mu.Lock()
	_, tried := s.setbacks[record.Key()]
	if s.restores[record.Key()] != nil || tried {
		s.mu.Unlock()
		// After a failure the file goes alone: another may have been at fault.
		return s.startRestores([]catalogue.Record{record}, nil)
	}
	first := s.gathering == nil
	if first {
		s.gathering = &gathering{done: make(chan struct{})}
	}
	joined := s.gathering
	joined.records = append(joined.records, record)
	s.mu.Unlock()

	if first {
		s.background(func() {
			defer close(joined.done)
			_ = httpx.Sleep(s.ctx, min(s.options.PollInterval, time.Second)/gatherFraction)
			s.change(func() { s.gathering = nil })
			joined.err = s.startRestores(joined.records, s.neighbours)
		})
	}
	if err := s.wait(ctx, joined.done); err != nil {
		return err
	}
	return joined.err
}

// startRestores covers the preserved ones of records that no restore covers yet.
func (s *store) startRestores(records []catalogue.Record, more func(*catalogue.Tx, catalogue.Record) []catalogue.Record) error {
	s.restoring.Lock()
	defer s.restoring.Unlock()
	chosen := map[catalogue.Key]bool{}
	skip := func(record catalogue.Record) bool {
		defer func() { chosen[record.Key()] = true }()
		return chosen[record.Key()] || record.State != catalogue.Preserved || s.restoreOf(record) != nil
	}
	if records = slices.DeleteFunc(slices.Clone(records), skip); len(records) == 0 {
		return nil
	}
	return s.catalogue.Update(func(tx *catalogue.Tx) error {
		if more != nil {
			records = append(records, slices.DeleteFunc(more(tx, records[0]), skip)...)
		}
		for _, batch := range requestBatches(records) {
			s.launch(tx, "restore-"+tx.NewStamp(), catalogue.Restore, batch)
		}
		return nil
	})
}

// neighbours picks the files likely to be opened after opened: those of its
// folder, and during a walk those of the tree that is being walked.
func (s *store) neighbours(tx *catalogue.Tx, opened catalogue.Record) (near []catalogue.Record) {
	folder, _ := treepath.Split(opened.Path)
	var last miss
	s.change(func() { last, s.lastMiss = s.lastMiss, miss{folder, time.Now()} })
	scans := []catalogue.Records{tx.Children(folder)}
	if time.Since(last.at) < walkMemory {
		for !treepath.Within(last.folder, folder) {
			folder, _ = treepath.Split(folder)
		}
		scans = append(scans, catalogue.Visible(tx.Below(folder)))
	}
	room, seen := s.options.RestoreAhead, map[catalogue.Key]bool{opened.Key(): true}
	for _, scan := range scans {
		for record := range scan {
			if room <= 0 || len(near) == maxAheadFiles {
				return near
			}
			if state, _ := s.stateOf(record); state == statePreserved && record.Size <= room && !seen[record.Key()] {
				near, room, seen[record.Key()] = append(near, record), room-record.Size, true
			}
		}
	}
	return near
}

func (s *store) stepRestore(ctx context.Context, api otm.Bridge, j *job) error {
	if j.Ticket == "" {
		return s.sendRestore(ctx, api, j)
	}
	if j.lapsed() {
		return s.endRestore(j, errExpired)
	}
	status, err := api.RestoreStatus(ctx, j.Ticket)
	switch {
	case errors.Is(err, remote.ErrNotFound), err == nil && status.Phase == otm.Expired:
		return s.endRestore(j, errExpired)
	case err != nil || j.Ready && status.Phase != otm.Failed:
		return err
	case status.Phase == otm.Failed:
		return s.endRestore(j, fmt.Errorf("the restore failed: the Bridge reports %s", status))
	case status.Phase < otm.Staged:
		return s.noteStatus(j, status)
	}
	s.log.Info("restored files are ready", "job", j.Ticket, "files", len(j.Files))
	return s.amend(j, func(_ *catalogue.Tx, state *catalogue.Job) {
		state.Ready, state.Status, state.Expiry = true, status.String(), status.Expiry
		// An end in the past may be a wrong clock. A download will tell.
		if time.Now().After(state.Expiry) {
			state.Expiry = time.Now().Add(assumedExpiry)
		}
	})
}

func (s *store) sendRestore(ctx context.Context, api otm.Bridge, j *job) error {
	records, err := s.members(j)
	if err != nil {
		return err
	}
	if len(records) == 0 {
		return s.end(j, nil)
	}
	ticket, err := api.Restore(ctx, filesOf(records))
	if refused(err) {
		// A 404 here must not pass for a file that is not in the tree.
		return s.endRestore(j, errors.New("the restore failed: "+err.Error()))
	} else if err != nil {
		return err
	}
	s.log.Info("the Bridge accepted a restore", "job", ticket, "files", len(records))
	return s.amend(j, func(_ *catalogue.Tx, state *catalogue.Job) { state.Ticket, state.Status = ticket, "sent" })
}

// endRestore needs the job's turn.
func (s *store) endRestore(j *job, cause error) error {
	if errors.Is(cause, errExpired) {
		s.log.Info("a restore has expired; opening its files starts another", "job", j.Ticket)
		return s.end(j, nil)
	}
	s.log.Error("a restore failed", "files", len(j.Files), "cause", cause)
	s.change(func() {
		for _, key := range j.Files {
			s.setbacks[key] = cause
		}
	})
	return s.end(j, nil)
}

// awaitRestore returns the restore from which record can be collected, or why it has ended.
func (s *store) awaitRestore(ctx context.Context, record catalogue.Record) (*job, error) {
	j, start := s.restoreOf(record), time.Now()
	if j != nil && !s.look(j).Ready {
		j.nudge()
	}
	err := s.await(ctx, func() (bool, error) {
		view := s.look(j)
		if j != nil && !view.over {
			return view.Ready, view.faultSince(start)
		}
		if setback := locked(s, func() error { return s.setbacks[record.Key()] }); setback != nil {
			return true, restoreEnded{setback}
		}
		return true, restoreEnded{errExpired}
	})
	return j, err
}

// restoreEnded is a failure that another restore may cure.
type restoreEnded struct{ error }

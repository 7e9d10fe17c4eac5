package bridge

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
)

// The values of user.durafs.state, besides those of catalogue.State.
const (
	statePreserved = string(catalogue.Preserved)
	stateFailed    = string(catalogue.Failed)
	stateRestoring = "restoring"
	stateRestored  = "restored"
	statePurging   = "purging"
)

// stateOf gives user.durafs.state and its cause.
func (s *store) stateOf(record catalogue.Record) (state, detail string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if j := s.jobs[record.Job]; j != nil {
		detail = fmt.Sprintf("%s %s: %s", j.Action, j.ID, j.detail())
	}
	restore, setback := s.restores[record.Key()], s.setbacks[record.Key()]
	switch {
	case record.Purge:
		return statePurging, detail
	case record.State != catalogue.Preserved:
		return string(record.State), detail
	case setback != nil:
		return stateFailed, setback.Error()
	case restore == nil, restore.lapsed():
		return statePreserved, ""
	case restore.Ready:
		return stateRestored, ""
	}
	return stateRestoring, restore.detail()
}

func (s *store) Fact(ctx context.Context, entry remote.Entry, name string) (string, error) {
	if entry.Kind == remote.Folder || !slices.Contains([]string{"durafs.state", "durafs.id", "durafs.deposit", "durafs.audit"}, name) {
		return "", remote.ErrNotFound
	}
	record, err := s.lookUp(ctx, entry.Path)
	switch {
	case err != nil:
		return "", err
	case name == "durafs.state":
		state, _ := s.stateOf(record)
		return state, nil
	case record.Deposit == "" && record.Name.ID == "":
		return "", fmt.Errorf("%w: %q is not deposited yet", remote.ErrNotFound, entry.Path)
	case name == "durafs.id":
		return record.Name.ID, nil
	case name == "durafs.deposit":
		return record.Deposit, nil
	}
	events, err := s.audit(ctx, record)
	return string(events), err
}

// audit gives the events as one line of JSON.
func (s *store) audit(ctx context.Context, record catalogue.Record) (json.RawMessage, error) {
	api, err := s.bridge(ctx)
	if err != nil {
		return nil, err
	}
	events, err := api.Audit(ctx, record.Name)
	var line bytes.Buffer
	if err == nil && json.Compact(&line, events) != nil {
		err = remote.ErrNotFound
	}
	return line.Bytes(), err
}

func (s *store) Unsettled() (transits []remote.Transit) {
	if !locked(s, func() bool { return s.opened }) {
		return nil
	}
	add := func(record catalogue.Record) {
		state, detail := s.stateOf(record)
		transits = append(transits, remote.Transit{
			Path: record.Path, Size: record.Size, State: state, Detail: detail, Unsafe: record.Unsafe() && !record.Purge,
		})
	}
	err := s.catalogue.View(func(tx *catalogue.Tx) error {
		for record := range tx.Active("") {
			add(record)
		}
		for _, key := range s.troubledOrRestoring() {
			if record, found := tx.Get(key); found && !record.Purge {
				add(record)
			}
		}
		return nil
	})
	if err != nil {
		transits = append(transits, remote.Transit{State: stateFailed, Detail: err.Error(), Unsafe: true})
	}
	return transits
}

func (s *store) troubledOrRestoring() []catalogue.Key {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := slices.Collect(maps.Keys(s.setbacks))
	for _, j := range s.jobs {
		if j.Action == catalogue.Restore && !j.Ready {
			keys = append(keys, j.Files...)
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func (s *store) Settle(ctx context.Context, path string) error {
	if err := s.open(); err != nil {
		return err
	}
	var waiting []catalogue.Record
	err := s.catalogue.View(func(tx *catalogue.Tx) error {
		waiting = slices.Collect(tx.Active(path))
		return nil
	})
	if err != nil {
		return err
	}
	return s.settle(ctx, waiting, func([]catalogue.Record) {})
}

// settle waits until each of waiting is preserved, purged, or beyond help for
// now. It tells progress which still wait.
func (s *store) settle(ctx context.Context, waiting []catalogue.Record, progress func([]catalogue.Record)) error {
	if len(waiting) == 0 {
		return nil
	}
	start := time.Now()
	if err := s.flush(); err != nil {
		return err
	}
	var failures []error
	nudged := map[string]bool{}
	err := s.await(ctx, func() (bool, error) {
		err := s.catalogue.View(func(tx *catalogue.Tx) error {
			waiting = slices.DeleteFunc(waiting, func(was catalogue.Record) bool {
				now, found := tx.Get(was.Key())
				if j := s.job(now.Job); j != nil && !nudged[now.Job] {
					nudged[now.Job] = true
					j.nudge()
				}
				done, failure := s.outcome(tx, was, now, start)
				if found && failure != nil {
					failures = append(failures, failure)
				}
				return done || !found
			})
			return nil
		})
		progress(waiting)
		return len(waiting) == 0, err
	})
	if len(failures) > 1 {
		failures[0] = fmt.Errorf("%w (and %d more files)", failures[0], len(failures)-1)
	}
	return errors.Join(append(failures[:min(1, len(failures))], err)...)
}

// outcome judges a file that a settle, begun at start, waits for.
func (s *store) outcome(tx *catalogue.Tx, was, now catalogue.Record, start time.Time) (done bool, _ error) {
	switch fault := s.look(s.job(now.Job)).faultSince(start); {
	case now.State == catalogue.Failed:
		// The job in memory may be a moment behind its records.
		return true, fmt.Errorf("%q is %w, and is kept for \"durafs bridge restart\": deposit %s: %s",
			now.Path, bridgejobs.ErrUnpreserved, now.Job, tx.Failure(now.Job))
	case !now.Unsafe() && !now.Purge && was.Purge:
		_, detail := s.stateOf(now)
		return true, fmt.Errorf("%q: %s", now.Path, detail)
	case !now.Unsafe() && !now.Purge:
		return true, nil
	case fault != nil:
		return true, fmt.Errorf("%q has to wait: %w", now.Path, fault)
	case now.State == catalogue.Staged && s.gateway == nil, now.Job == "" && s.config.ReadOnly:
		return true, fmt.Errorf("%q has to wait: %w", now.Path, errNoGateway)
	}
	return false, nil
}

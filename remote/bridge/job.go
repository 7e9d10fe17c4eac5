package bridge

import (
	"context"
	"time"

	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const longestPoll = 5 * time.Minute

// job is a catalogue.Job with the goroutine that drives it.
type job struct {
	// turn is held by whoever acts on the job.
	turn chan struct{}
	// nudged says that somebody waits, so polling starts over at its quickest.
	nudged chan struct{}
	// misses counts, under turn, the polls in a row at which the Bridge knew no such job.
	misses int

	// jobView is written under both turn and store.mu.
	jobView
}

// jobView is a job at one moment.
type jobView struct {
	catalogue.Job
	// fault is why the last step, which ended at stepped, got nowhere.
	fault   error
	stepped time.Time
	over    bool
}

// faultSince is the fault of a step that ended after start.
func (v jobView) faultSince(start time.Time) error {
	if v.stepped.After(start) {
		return v.fault
	}
	return nil
}

func (v jobView) detail() string {
	switch {
	case v.Failure != "":
		return v.Failure
	case v.fault != nil:
		return v.fault.Error()
	}
	return v.Status
}

func (s *store) look(j *job) jobView {
	if j == nil {
		return jobView{}
	}
	return locked(s, func() jobView { return j.jobView })
}

func (s *store) job(id string) *job { return locked(s, func() *job { return s.jobs[id] }) }

func (j *job) nudge() {
	if j != nil {
		signal(j.nudged)
	}
}

func signal(flag chan struct{}) {
	select {
	case flag <- struct{}{}:
	default:
	}
}

// launch records a new job, and starts it once tx is on disk.
func (s *store) launch(tx *catalogue.Tx, id string, action catalogue.Action, records []catalogue.Record) {
	state := catalogue.Job{ID: id, Action: action}
	for _, record := range records {
		state.Files = append(state.Files, record.Key())
	}
	tx.PutJob(state)
	tx.OnCommit(func() { s.start(state) })
}

func (s *store) start(state catalogue.Job) {
	j := &job{turn: make(chan struct{}, 1), nudged: make(chan struct{}, 1), jobView: jobView{Job: state}}
	s.change(func() {
		s.jobs[state.ID] = j
		if state.Action == catalogue.Restore {
			for _, key := range state.Files {
				s.restores[key] = j
				delete(s.setbacks, key)
			}
		}
	})
	s.background(func() { s.drive(j) })
}

// drive steps a job at growing intervals until it is over.
func (s *store) drive(j *job) {
	shortest := s.options.PollInterval
	for delay := shortest; ; {
		_ = s.onTurn(s.ctx, j, func() error { return s.step(j) })
		if s.look(j).over || httpx.Sleep(s.ctx, shortest) != nil {
			return
		}
		select {
		case <-s.ctx.Done():
			return
		case <-j.nudged:
			delay = shortest
		case <-time.After(delay - shortest):
			delay = nextPoll(delay)
		}
	}
}

func nextPoll(delay time.Duration) time.Duration { return max(delay, min(delay*3/2, longestPoll)) }

// onTurn runs act alone, unless the job is over by then.
func (s *store) onTurn(ctx context.Context, j *job, act func() error) error {
	select {
	case j.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-j.turn }()
	if j.over {
		return nil
	}
	return act()
}

func (s *store) step(j *job) error {
	api, err := s.bridge(s.ctx)
	if err == nil {
		switch j.Action {
		case catalogue.Deposit:
			err = s.stepDeposit(s.ctx, api, j)
		case catalogue.Restore:
			err = s.stepRestore(s.ctx, api, j)
		case catalogue.Purge:
			err = s.stepPurge(s.ctx, api, j)
		}
	}
	if s.ctx.Err() != nil {
		return nil
	}
	if err != nil && j.fault == nil {
		s.log.Warn("a job is held up, and will be tried again", "action", j.Action, "job", j.ID, "cause", err)
	}
	if err != nil || j.fault != nil {
		s.change(func() { j.fault, j.stepped = err, time.Now() })
	}
	return nil
}

// amend changes a job and its records together. The caller has its turn.
func (s *store) amend(j *job, edit func(tx *catalogue.Tx, state *catalogue.Job)) error {
	state := j.Job
	return s.catalogue.Update(func(tx *catalogue.Tx) error {
		edit(tx, &state)
		tx.PutJob(state)
		tx.OnCommit(func() { s.change(func() { j.Job = state }) })
		return nil
	})
}

// end forgets a job, and lets settle decide on each of its records. The caller has its turn.
func (s *store) end(j *job, settle func(*catalogue.Tx, catalogue.Record)) error {
	err := s.catalogue.Update(func(tx *catalogue.Tx) error {
		if settle != nil {
			for _, record := range tx.Members(j.Job) {
				record.Job = ""
				settle(tx, record)
			}
		}
		tx.DeleteJob(j.ID)
		return nil
	})
	if err != nil {
		return err
	}
	s.change(func() {
		j.over = true
		delete(s.jobs, j.ID)
		delete(s.pulled, j.ID)
		for _, key := range j.Files {
			if s.restores[key] == j {
				delete(s.restores, key)
			}
		}
	})
	return nil
}

// noteStatus shows the word of a job that goes on.
func (s *store) noteStatus(j *job, status otm.Status) error {
	text := status.String()
	if status.Phase == otm.Unrecognised {
		text = "waiting, since the Bridge's status is unknown to durafs: " + text
	}
	if text == j.Status {
		return nil
	}
	if status.Phase == otm.Unrecognised {
		s.log.Warn(text, "action", j.Action, "job", j.ID)
	}
	return s.amend(j, func(_ *catalogue.Tx, state *catalogue.Job) { state.Status = text })
}

func (s *store) members(j *job) (records []catalogue.Record, err error) {
	err = s.catalogue.View(func(tx *catalogue.Tx) error {
		records = tx.Members(j.Job)
		return nil
	})
	return records, err
}

func filesOf(records []catalogue.Record) []otm.File {
	files := make([]otm.File, len(records))
	for i, record := range records {
		files[i] = record.File()
	}
	return files
}

// presence asks the Bridge about each of records.
func presence(ctx context.Context, api otm.Bridge, records []catalogue.Record) (map[catalogue.Key]otm.Presence, error) {
	answers, err := api.Presence(ctx, filesOf(records))
	found := map[catalogue.Key]otm.Presence{}
	for i, answer := range answers {
		found[records[i].Key()] = answer
	}
	return found, err
}

package catalogue

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/durafs/durafs/remote"
)

// Action is what a job does.
type Action string

// The actions.
const (
	Deposit Action = "deposit"
	Restore Action = "restore"
	Purge   Action = "purge"
)

// Job is one request to the Bridge, from before it is sent until it is over.
type Job struct {
	ID     string `json:"id"`
	Action Action `json:"action"`
	Files  []Key  `json:"files"`
	// Ticket is the Bridge's ID, once it has accepted the job.
	Ticket string `json:"ticket,omitempty"`
	// Sent is recorded before a deposit is posted, since the reply may be lost.
	Sent     bool `json:"sent,omitempty"`
	Restarts int  `json:"restarts,omitempty"`
	// Status is the Bridge's last word.
	Status string `json:"status,omitempty"`
	// Failure says why the job waits for a person.
	Failure string `json:"failure,omitempty"`
	// Ready and Expiry say that restored files can be collected, and until when.
	Ready  bool      `json:"ready,omitempty"`
	Expiry time.Time `json:"expiry,omitzero"`
}

// PutJob adds or replaces a job.
func (tx *Tx) PutJob(job Job) {
	text, err := json.Marshal(job)
	tx.fail(err)
	tx.put(jobsBucket, job.ID, text)
}

// DeleteJob forgets a job.
func (tx *Tx) DeleteJob(id string) { tx.delete(jobsBucket, id) }

// Jobs returns all jobs.
func (tx *Tx) Jobs() (jobs []Job) {
	tx.fail(tx.bucket(jobsBucket).ForEach(func(id, text []byte) error {
		var job Job
		if err := json.Unmarshal(text, &job); err != nil {
			return fmt.Errorf("%w: the catalogue's job %s: %w", remote.ErrDamaged, id, err)
		}
		jobs = append(jobs, job)
		return nil
	}))
	return jobs
}

// Failure is that of one job.
func (tx *Tx) Failure(id string) string {
	if _, known := tx.failures[id]; !known {
		var job struct{ Failure string }
		_ = json.Unmarshal(tx.get(jobsBucket, id), &job)
		tx.failures[id] = job.Failure
	}
	return tx.failures[id]
}

// Members returns the records that a job still has in hand.
func (tx *Tx) Members(job Job) (members []Record) {
	for _, key := range job.Files {
		if record, ok := tx.Get(key); ok && (job.Action == Restore || record.Job == job.ID) {
			members = append(members, record)
		}
	}
	return members
}

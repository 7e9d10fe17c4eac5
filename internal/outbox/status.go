package outbox

import (
	"cmp"
	"slices"

	"github.com/durafs/durafs/internal/control"
)

// The values of user.durafs.state for what is in the outbox.
const (
	statePending   = "pending"
	stateUploading = "uploading"
)

func bySequence(a, b *Job) int {
	return cmp.Compare(a.record.Sequence, b.record.Sequence)
}

// State is the value of user.durafs.state while job is on its way.
func (o *Outbox) State(job *Job) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return job.state()
}

func (j *Job) state() string {
	if j.phase == waiting {
		return statePending
	}
	return stateUploading
}

// Transfers lists the changes that the repository does not have, oldest first.
func (o *Outbox) Transfers() (pending, uploading, kept []control.Transfer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	pending, uploading, kept = []control.Transfer{}, []control.Transfer{}, []control.Transfer{}
	for _, job := range slices.SortedFunc(o.all, bySequence) {
		line := job.record.Transfer()
		line.State = job.state()
		if job.setback != nil {
			line.Reason = job.setback.Error()
		}
		if job.phase == waiting {
			pending = append(pending, line)
		} else if !job.outcome.Kept {
			line.Sent = min(job.sent.Load(), line.Size)
			uploading = append(uploading, line)
		}
	}
	for _, change := range o.kept {
		kept = append(kept, change.record.Transfer())
	}
	slices.SortFunc(kept, func(a, b control.Transfer) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.ID, b.ID)) })
	return pending, uploading, kept
}

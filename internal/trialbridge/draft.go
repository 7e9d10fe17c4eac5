package trialbridge

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
)

const checksumTypeKey = "checksum-type"

func (b *Bridge) routeDraft() {
	b.route("GET /version", http.StatusOK, func(call) (any, error) { return object{"version": "1.0"}, nil })
	b.route("POST /register", http.StatusOK, b.register("otm"))
	b.route("POST /deposit/{id}", http.StatusCreated, b.draftDeposit)
	b.route("GET /deposit", http.StatusOK, b.draftDeposits)
	b.route("GET /deposit/{id}", http.StatusOK, b.onJob(depositing, func(j *job) (any, error) {
		return object{"deposit-id": j.id, "status": j.status(), "details": j.details}, nil
	}))
	b.route("DELETE /deposit/{id}", http.StatusOK, b.onJob(depositing, b.draftAbort))
	b.route("POST /deposit/{id}/restart", http.StatusAccepted, b.onJob(depositing, b.draftRestart))
	b.route("POST /restore", http.StatusAccepted, b.draftStart(restoring, "restore-id"))
	b.route("GET /restore/{id}", http.StatusOK, b.onJob(restoring, draftStatus))
	b.route("POST /purge", http.StatusAccepted, b.draftStart(deleting, "delete-id"))
	b.route("GET /purge/{id}", http.StatusOK, b.onJob(deleting, draftStatus))
	b.route("GET /audit/{file}", http.StatusOK, b.draftAudit)
	b.routes.HandleFunc("GET "+Base+"/restore/{id}/{file}", func(w http.ResponseWriter, r *http.Request) {
		kind := cmp.Or(r.URL.Query().Get(checksumTypeKey), "MD5")
		b.sendRestored(w, r,
			func(*job) name { return name{File: r.PathValue("file")} },
			func(held holding) { w.Header().Set("ETag", `"`+held.Checksums[kind]+`"`) })
	})
}

func (b *Bridge) onJob(kind action, answer func(*job) (any, error)) func(call) (any, error) {
	return func(c call) (any, error) {
		found, err := b.findJob(kind, c.PathValue("id"))
		if err != nil {
			return nil, err
		}
		return answer(found)
	}
}

func draftStatus(j *job) (any, error) { return object{"status": j.status()}, nil }

// draftBody parts the checksum type from the IDs with which it shares an object.
func draftBody(c call) (kind string, rest map[string]json.RawMessage, err error) {
	if err := c.decode(&rest); err != nil {
		return "", nil, err
	}
	if json.Unmarshal(rest[checksumTypeKey], &kind) != nil || hashes[kind] == nil {
		return "", nil, refuse(http.StatusBadRequest, "%s must be MD5, SHA-256 or SHA-512", checksumTypeKey)
	}
	delete(rest, checksumTypeKey)
	return kind, rest, nil
}

func draftFiles(kind string, listed map[string]json.RawMessage) (map[name]wanted, error) {
	files := map[name]wanted{}
	for id, text := range listed {
		var file struct{ URL, Checksum string }
		if err := json.Unmarshal(text, &file); err != nil {
			return nil, refuse(http.StatusBadRequest, "%s: %v", id, err)
		}
		want := wanted{url: file.URL, size: -1}
		if file.Checksum != "" {
			want.checksums = map[string]string{kind: file.Checksum}
		}
		files[name{File: id}] = want
	}
	return files, nil
}

func (b *Bridge) draftDeposit(c call) (any, error) {
	j := &job{action: depositing, id: c.PathValue("id")}
	kind, body, err := draftBody(c)
	if err != nil {
		return nil, err
	}
	// The draft can be read either way.
	var listed map[string]json.RawMessage
	if json.Unmarshal(body[j.id], &listed) != nil && json.Unmarshal(body["deposit-id"], &listed) != nil {
		return nil, refuse(http.StatusBadRequest, "the body lacks the deposit's ID")
	}
	if j.files, err = draftFiles(kind, listed); err != nil {
		return nil, err
	}
	if err := b.checkDeposit(j); err != nil {
		return nil, err
	}
	if b.jobs[depositing][j.id] != nil {
		return nil, refuse(http.StatusConflict, "that deposit exists")
	}
	b.counts.Deposits++
	b.start(j, b.deposit)
	return nil, nil
}

func (b *Bridge) draftDeposits(call) (any, error) {
	unfinished := object{}
	for id, j := range b.jobs[depositing] {
		if j.phase != complete {
			unfinished[id] = object{"files": j.fileCount(), "status": j.status()}
		}
	}
	return unfinished, nil
}

func (b *Bridge) draftAbort(j *job) (any, error) {
	if j.phase == complete {
		return nil, refuse(http.StatusConflict, "that deposit is complete")
	}
	j.cancel()
	delete(b.jobs[depositing], j.id)
	b.counts.Aborts++
	return nil, nil
}

func (b *Bridge) draftRestart(j *job) (any, error) {
	if j.phase != failed {
		return nil, refuse(http.StatusConflict, "that deposit has not failed")
	}
	b.counts.Restarts++
	b.start(j, b.deposit)
	return nil, nil
}

func (b *Bridge) draftStart(kind action, idKey string) func(call) (any, error) {
	return func(c call) (any, error) {
		checksumType, listed, err := draftBody(c)
		if err != nil {
			return nil, err
		}
		files, err := draftFiles(checksumType, listed)
		if err != nil {
			return nil, err
		}
		id, err := b.startOnHoldings(kind, c, files)
		return object{idKey: id}, err
	}
}

func (b *Bridge) draftAudit(c call) (any, error) {
	known := b.vault.holdings[name{File: c.PathValue("file")}]
	if known == nil {
		return nil, refuse(http.StatusNotFound, "no such file")
	}
	events := object{}
	for i, e := range known.Events {
		events[fmt.Sprintf("event-%04d", i+1)] = e.Date + " " + e.Type + ": " + e.Details
	}
	return object{"audit-events": events}, nil
}

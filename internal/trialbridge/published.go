package trialbridge

import (
	"encoding/base64"
	"encoding/hex"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

var urlSafe = regexp.MustCompile(`^[A-Za-z0-9._~/-]+$`)

func (b *Bridge) routePublished() {
	version := func(call) (any, error) {
		return object{"bridge-version": "1.0.0", "checksum-types-supported": b.options.Checksums}, nil
	}
	echo := func(j *job) (any, error) { return j.request, nil }
	keyed := func(j *job) (any, error) { return object{j.id: publishedStatus(j)}, nil }

	b.route("GET ", http.StatusOK, version)
	b.route("GET /{$}", http.StatusOK, version)
	b.route("POST /register", http.StatusOK, b.register("gateway"))
	b.route("POST /deposit", http.StatusCreated, b.publishedDeposit)
	b.route("GET /deposit", http.StatusOK, b.publishedJobs(depositing))
	b.route("GET /deposit/{id}/status", http.StatusOK, b.onJob(depositing, keyed))
	b.route("GET /list", http.StatusOK, b.publishedGroups)
	b.route("GET /list/{group}", http.StatusOK, b.publishedList)
	b.route("GET /list/{group}/{file...}", http.StatusOK, b.publishedList)
	b.route("GET /audit/{group}", http.StatusOK, b.publishedAudit)
	b.route("GET /audit/{group}/{file...}", http.StatusOK, b.publishedAudit)
	b.route("POST /restore", http.StatusAccepted, b.publishedStart(restoring, "restore-id"))
	b.route("GET /restore", http.StatusOK, b.publishedJobs(restoring))
	b.route("GET /restore/{id}", http.StatusOK, b.onJob(restoring, echo))
	b.route("GET /restore/{id}/status", http.StatusOK, b.onJob(restoring, func(j *job) (any, error) { return publishedStatus(j), nil }))
	b.route("POST /delete", http.StatusAccepted, b.publishedStart(deleting, "delete-id"))
	b.route("GET /delete", http.StatusOK, b.publishedJobs(deleting))
	b.route("GET /delete/{id}", http.StatusOK, b.onJob(deleting, echo))
	b.route("GET /delete/{id}/status", http.StatusOK, b.onJob(deleting, keyed))
	b.routes.HandleFunc("GET "+Base+"/restore/{id}/{group}/{file...}", b.publishedDownload)
}

func publishedStatus(j *job) object {
	status := object{"file-count": j.fileCount(), "status": j.status(), "details": j.details}
	switch {
	case j.action == depositing:
		status["version"] = j.version
	case j.action == restoring && j.expiry.IsZero():
		status["expiration"] = ""
	case j.action == restoring:
		status["expiration"] = j.expiry.UTC().Format(time.RFC3339)
	}
	return status
}

func (b *Bridge) publishedJobs(kind action) func(call) (any, error) {
	return func(c call) (any, error) {
		listed, only := object{}, c.URL.Query().Get("status")
		for id, j := range b.jobs[kind] {
			if status := j.status(); status == only || only == "" && j.phase != complete && j.phase != expired {
				listed[id] = publishedStatus(j)
			}
		}
		return listed, nil
	}
}

// filegroup is one group of a request. Sizes are strings, like the checksums.
type filegroup struct {
	Version string                       `json:"version"`
	Files   map[string]map[string]string `json:"files"`
}

func (g filegroup) addTo(files map[name]wanted, group string) error {
	for id, fields := range g.Files {
		if !urlSafe.MatchString(group+id) || strings.Contains(group, "/") {
			return refuse(http.StatusBadRequest, "%q in %q is not URL-safe", id, group)
		}
		want := wanted{url: "/" + group + "/" + id + "?versionId=" + url.QueryEscape(g.Version), size: -1, checksums: fields}
		if size, given := fields["size"]; given {
			var err error
			if want.size, err = strconv.ParseInt(size, 10, 64); err != nil {
				return refuse(http.StatusBadRequest, "%s: %v", id, err)
			}
			delete(fields, "size")
		}
		files[name{group, g.Version, id}] = want
	}
	return nil
}

func (b *Bridge) publishedDeposit(c call) (any, error) {
	var groups map[string]filegroup
	if err := c.decode(&groups); err != nil {
		return nil, err
	}
	var jobs []*job
	for id, group := range groups {
		j := &job{action: depositing, id: id, version: group.Version, files: map[name]wanted{}}
		if err := group.addTo(j.files, id); err != nil {
			return nil, err
		}
		if err := b.checkDeposit(j); err != nil {
			return nil, err
		}
		if running := b.jobs[depositing][id]; running != nil && running.phase != failed && running.phase != complete {
			return nil, refuse(http.StatusConflict, "%s is being deposited", id)
		}
		jobs = append(jobs, j)
	}
	for _, j := range jobs {
		if earlier := b.jobs[depositing][j.id]; earlier != nil && earlier.phase == failed {
			b.counts.Restarts++
		} else {
			b.counts.Deposits++
		}
		b.start(j, b.deposit)
	}
	return nil, nil
}

func (b *Bridge) publishedStart(kind action, idKey string) func(call) (any, error) {
	return func(c call) (any, error) {
		var groups map[string]filegroup
		if err := c.decode(&groups); err != nil {
			return nil, err
		}
		files := map[name]wanted{}
		for id, group := range groups {
			if err := group.addTo(files, id); err != nil {
				return nil, err
			}
		}
		id, err := b.startOnHoldings(kind, c, files)
		return object{idKey: id}, err
	}
}

func (b *Bridge) publishedGroups(call) (any, error) {
	groups := map[string]bool{}
	for file := range b.vault.holdings {
		if b.vault.held(file) != nil {
			groups[file.Group] = true
		}
	}
	return append([]string{}, slices.Sorted(maps.Keys(groups))...), nil
}

// selected returns the files, deleted ones too, that the path of c names.
func (b *Bridge) selected(c call) (found []*holding) {
	group, file := c.PathValue("group"), c.PathValue("file")
	for _, known := range b.vault.holdings {
		if known.Group == group && (file == "" || known.File == file) {
			found = append(found, known)
		}
	}
	return found
}

func (b *Bridge) publishedList(c call) (any, error) {
	listing := object{}
	for _, held := range b.selected(c) {
		if held.Blob == "" {
			continue
		}
		if listing[held.Version] == nil {
			listing[held.Version] = object{}
		}
		fields := map[string]string{"size": strconv.FormatInt(held.Size, 10)}
		for _, kind := range b.options.Checksums {
			fields[kind] = held.Checksums[kind]
		}
		listing[held.Version].(object)[held.File] = fields
	}
	if len(listing) == 0 {
		return nil, refuse(http.StatusNotFound, "nothing is held there")
	}
	listing["filegroup"] = c.PathValue("group")
	return listing, nil
}

func (b *Bridge) publishedAudit(c call) (any, error) {
	var files []object
	for _, known := range b.selected(c) {
		files = append(files, object{known.File: known.Events})
	}
	if files == nil {
		return nil, refuse(http.StatusNotFound, "no events")
	}
	return object{c.PathValue("group"): files}, nil
}

func (b *Bridge) publishedDownload(w http.ResponseWriter, r *http.Request) {
	choose := func(restore *job) name {
		for file := range restore.files {
			if file.Group == r.PathValue("group") {
				return name{file.Group, file.Version, r.PathValue("file")}
			}
		}
		return name{}
	}
	b.sendRestored(w, r, choose, func(held holding) {
		sum, _ := hex.DecodeString(held.Checksums["SHA-256"])
		w.Header().Set("Digest", "SHA-256="+base64.StdEncoding.EncodeToString(sum))
	})
}

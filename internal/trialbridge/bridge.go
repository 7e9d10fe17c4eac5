// Package trialbridge is a One-to-Many Bridge for tests and trials, in either
// dialect. It pulls, verifies and stores deposits, and gives files back only
// through restores that take time and expire.
//
// Holdings are on disk and outlive the process; jobs and the registration do
// not. It shares no code with the client, so that one mistake cannot pass on
// both sides. One mutex guards all state, and is never held across a pull.
package trialbridge

import (
	"cmp"
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"
)

// The dialects.
const (
	Draft     = "draft"
	Published = "published"
)

// Base is the path of the API.
const Base = "/bridge"

const maxRequest = 256 << 20

// Options set up a Bridge. A zero field means its default.
type Options struct {
	Dir     string
	Dialect string
	// User and Password are required of every call, unless both are empty.
	User, Password string
	// Delay is how long each job takes, besides its real work.
	Delay time.Duration
	// Expiry is how long restored files can be collected. The default is a day.
	Expiry time.Duration
	// FailEvery makes each nth attempt at a deposit fail.
	FailEvery int
	// ForgetDeposits drops a finished deposit from the status calls.
	ForgetDeposits bool
	// Checksums are the types on offer. The default is all three.
	Checksums []string
	// Client pulls the files.
	Client *http.Client
	// Before is called ahead of each step. It may block until ctx ends, and its
	// error fails the job.
	Before func(ctx context.Context, step Step) error
	Logger *slog.Logger
}

// Step is a moment in a job at which [Options.Before] can step in.
type Step string

// The steps. Pull comes once for each file.
const (
	Pull    Step = "pull"
	Ingest  Step = "ingest"
	Restore Step = "restore"
	Delete  Step = "delete"
)

// Counts are totals since the Bridge started.
type Counts struct {
	Registrations, Deposits, Restarts, Aborts, Restores, Deletes int
	// Ingested and Restored count files, and Held those that are stored now.
	Ingested, Restored, Held int
}

// Bridge is an [http.Handler] that serves the API below [Base].
type Bridge struct {
	options Options
	routes  *http.ServeMux
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	vault    *vault
	callback callback
	jobs     map[action]map[string]*job
	attempts int
	counts   Counts
}

// New opens the holdings in options.Dir, which it creates if need be.
func New(options Options) (*Bridge, error) {
	options.Dialect = cmp.Or(options.Dialect, Draft)
	options.Expiry = cmp.Or(options.Expiry, 24*time.Hour)
	options.Client = cmp.Or(options.Client, &http.Client{Transport: &http.Transport{
		MaxIdleConnsPerHost: parallelPulls, ResponseHeaderTimeout: time.Minute,
	}})
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	if options.Checksums == nil {
		options.Checksums = []string{"MD5", "SHA-256", "SHA-512"}
	}
	b := &Bridge{
		options: options,
		routes:  http.NewServeMux(),
		jobs:    map[action]map[string]*job{depositing: {}, restoring: {}, deleting: {}},
	}
	switch options.Dialect {
	case Draft:
		b.routeDraft()
	case Published:
		b.routePublished()
	default:
		return nil, fmt.Errorf("the dialect %q is neither %s nor %s", options.Dialect, Draft, Published)
	}
	var err error
	if b.vault, err = openVault(options.Dir, options.Dialect); err != nil {
		return nil, err
	}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	return b, nil
}

// Close ends all jobs.
func (b *Bridge) Close() error {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.workers.Wait()
	b.options.Client.CloseIdleConnections()
	return b.vault.close()
}

// Counts says what the Bridge has been asked to do.
func (b *Bridge) Counts() Counts {
	b.mu.Lock()
	defer b.mu.Unlock()
	counts := b.counts
	counts.Held = b.vault.count()
	return counts
}

// ExpireRestores ends at once the time to collect what has been restored.
func (b *Bridge) ExpireRestores() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, restore := range b.jobs[restoring] {
		if restore.phase == staged {
			restore.phase = expired
		}
	}
}

func (b *Bridge) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	user, password, _ := r.BasicAuth()
	wanted := b.options.User + ":" + b.options.Password
	if wanted != ":" && subtle.ConstantTimeCompare([]byte(user+":"+password), []byte(wanted)) != 1 {
		w.Header().Set("WWW-Authenticate", `Basic realm="OTM Bridge"`)
		http.Error(w, "wrong user name or password", http.StatusUnauthorized)
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxRequest)
	b.routes.ServeHTTP(w, r)
}

// refusal is an error with its HTTP status.
type refusal struct {
	status int
	text   string
}

func (r refusal) Error() string { return r.text }

func refuse(status int, format string, args ...any) error {
	return refusal{status, fmt.Sprintf(format, args...)}
}

func sendError(w http.ResponseWriter, err error) {
	refused := refusal{status: http.StatusInternalServerError}
	errors.As(err, &refused)
	http.Error(w, err.Error(), refused.status)
}

// object is a JSON object.
type object = map[string]any

// call is a request whose JSON body, if it has one, has been read.
type call struct {
	*http.Request
	body json.RawMessage
}

func (c call) decode(into any) error {
	if err := json.Unmarshal(c.body, into); err != nil {
		return refuse(http.StatusBadRequest, "malformed request: %v", err)
	}
	return nil
}

// route serves "METHOD /path" below Base. answer runs under the lock.
func (b *Bridge) route(pattern string, success int, answer func(call) (any, error)) {
	b.routes.HandleFunc(strings.Replace(pattern, " ", " "+Base, 1), func(w http.ResponseWriter, r *http.Request) {
		request := call{Request: r}
		// A missing or malformed body is refused by the calls that need one.
		_ = json.NewDecoder(r.Body).Decode(&request.body)
		b.mu.Lock()
		reply, err := answer(request)
		b.mu.Unlock()
		if err != nil {
			sendError(w, err)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(success)
		if reply != nil {
			_ = json.NewEncoder(w).Encode(reply)
		}
	})
}

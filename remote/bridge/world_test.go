package bridge

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/spool"
)

const patience = 2 * time.Minute

func inBothDialects(t *testing.T, test func(t *testing.T, dialect string)) {
	t.Parallel()
	for _, dialect := range []string{trialbridge.Draft, trialbridge.Published} {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			test(t, dialect)
		})
	}
}

// quickOptions send a batch only when asked to.
func quickOptions() Options {
	return Options{GatewayListen: "127.0.0.1:0", BatchDelay: time.Hour, PollInterval: 5 * time.Millisecond, RestoreWait: patience}
}

// meddler stands in front of the Bridge, and reports whether it has answered.
type meddler func(w http.ResponseWriter, r *http.Request) bool

// world is a trial Bridge and a Store for it.
type world struct {
	*testing.T
	ctx     context.Context
	trial   *trialbridge.Bridge
	vault   string
	config  remote.Config
	options Options
	store   *store

	mu      sync.Mutex
	meddler meddler
	steps   map[trialbridge.Step]func(context.Context) error
}

func newWorld(t *testing.T, options trialbridge.Options) *world {
	w := &world{T: t, vault: t.TempDir(), options: quickOptions(), steps: map[trialbridge.Step]func(context.Context) error{}}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	w.ctx = ctx
	options.Dir, options.User, options.Password, options.Before = w.vault, "ann", "s3cret", w.before
	var err error
	w.trial, err = trialbridge.New(options)
	w.must(err)
	server := httptest.NewServer(w)
	w.config = remote.Config{URL: server.URL + trialbridge.Base, User: "ann", Password: "s3cret", StateDir: t.TempDir()}
	t.Cleanup(func() {
		w.stop()
		server.Close()
		w.must(w.trial.Close())
	})
	return w
}

func started(t *testing.T, dialect string) *world {
	w := newWorld(t, trialbridge.Options{Dialect: dialect})
	w.restart()
	return w
}

func (w *world) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	w.mu.Lock()
	meddle := w.meddler
	w.mu.Unlock()
	if meddle == nil || !meddle(out, r) {
		w.trial.ServeHTTP(out, r)
	}
}

func (w *world) meddle(m meddler) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.meddler = m
}

func (w *world) before(ctx context.Context, step trialbridge.Step) error {
	w.mu.Lock()
	do := w.steps[step]
	w.mu.Unlock()
	if do == nil {
		return nil
	}
	return do(ctx)
}

func (w *world) at(step trialbridge.Step, do func(context.Context) error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.steps[step] = do
}

// hold stops the Bridge's jobs at step. reached returns once one has got there.
func (w *world) hold(step trialbridge.Step) (reached, release func()) {
	arrived, open := make(chan struct{}, 1), make(chan struct{})
	w.at(step, func(ctx context.Context) error {
		signal(arrived)
		select {
		case <-open:
		case <-ctx.Done():
		}
		return ctx.Err()
	})
	return func() { w.eventually("a job at "+string(step), func() bool { return len(arrived) > 0 }) }, func() { close(open) }
}

func (w *world) failAt(step trialbridge.Step) {
	w.at(step, func(context.Context) error { return errors.New("the tape jammed") })
}

func (w *world) stop() {
	if w.store != nil {
		w.must(w.store.Close())
		w.store = nil
	}
}

func (w *world) tryRestart() error {
	w.stop()
	made, err := New(w.config, w.options)
	if err != nil {
		return err
	}
	w.store = made.(*store)
	return w.store.Connect(w.ctx)
}

func (w *world) restart() {
	w.Helper()
	w.must(w.tryRestart())
}

// moveMachine starts again with an empty state directory.
func (w *world) moveMachine() {
	w.stop()
	w.must(os.RemoveAll(w.config.StateDir))
	w.restart()
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// fails wants an error of that kind, if one is given, with all of words.
func (w *world) fails(err, kind error, words ...string) {
	w.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) ||
		slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(err.Error(), word) }) {
		w.Fatalf("got the error %v, want %v with %q", err, kind, words)
	}
}

func (w *world) eventually(what string, holds func() bool) {
	w.Helper()
	for !holds() {
		if w.ctx.Err() != nil {
			w.Fatalf("never saw %s", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

func (w *world) put(path, data string) remote.Entry {
	w.Helper()
	to := remote.Target{Path: path}
	if base, err := w.store.Stat(w.ctx, path, remote.Unknown); err == nil {
		to.Base = &base
	}
	sum, _ := spool.Sum(strings.NewReader(data), w.store.Traits().Digests)
	entry, err := w.store.Put(w.ctx, to, remote.Content{ReaderAt: strings.NewReader(data), Size: sum.Size, Digests: sum.Digests})
	w.must(err)
	return entry
}

// preserve stores each path with itself as content.
func (w *world) preserve(paths ...string) {
	w.Helper()
	for _, path := range paths {
		w.put(path, path)
	}
	w.must(w.settle())
}

func (w *world) settle() error { return w.store.Settle(w.ctx, "") }

func (w *world) stat(path string) remote.Entry {
	w.Helper()
	entry, err := w.store.Stat(w.ctx, path, remote.Unknown)
	w.must(err)
	return entry
}

func (w *world) read(ctx context.Context, path string) (string, error) {
	entry := w.stat(path)
	body, err := w.store.Read(ctx, entry, 0, entry.Size)
	if err != nil {
		return "", err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	return string(data), err
}

func (w *world) wantFile(path, want string) {
	w.Helper()
	if got, err := w.read(w.ctx, path); err != nil || got != want {
		w.Fatalf("%q reads %q, %v; want %q", path, got, err, want)
	}
}

func (w *world) wantState(path, want string) {
	w.Helper()
	if got, err := w.store.Fact(w.ctx, w.stat(path), "durafs.state"); err != nil || got != want {
		w.Fatalf("%q is %s, %v; want %s", path, got, err, want)
	}
}

func (w *world) wantGone(path string) {
	w.Helper()
	_, err := w.store.Stat(w.ctx, path, remote.Unknown)
	w.fails(err, remote.ErrNotFound)
}

func (w *world) stagedFiles() int {
	entries, err := os.ReadDir(string(w.store.staged))
	w.must(err)
	return len(entries)
}

func (w *world) operate(request bridgejobs.Request) (events []bridgejobs.Event, err error) {
	err = w.store.Operate(w.ctx, request, func(event bridgejobs.Event) {
		if event.Progress == nil {
			events = append(events, event)
		}
	})
	return events, err
}

func (w *world) run(verb bridgejobs.Verb, names ...string) []bridgejobs.Event {
	w.Helper()
	events, err := w.operate(bridgejobs.Request{Verb: verb, Names: names})
	w.must(err)
	return events
}

func want[T comparable](w *world, what string, got, want T) {
	w.Helper()
	if got != want {
		w.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

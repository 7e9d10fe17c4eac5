package bridge

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
)

func isPost(r *http.Request, word string) bool {
	return r.Method == http.MethodPost && strings.Contains(r.URL.Path, word)
}

func isDepositStatus(r *http.Request) bool {
	return r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/deposit/")
}

// loseReply drops the connection of the next such POST, once acted holds.
func (w *world) loseReply(word string, acted func(trialbridge.Counts) bool) {
	var lost atomic.Bool
	w.meddle(func(_ http.ResponseWriter, r *http.Request) bool {
		if !isPost(r, word) || lost.Swap(true) {
			return false
		}
		w.trial.ServeHTTP(httptest.NewRecorder(), r)
		for !acted(w.trial.Counts()) && w.ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		panic(http.ErrAbortHandler)
	})
}

func atOnce(trialbridge.Counts) bool { return true }

func (w *world) answer(match func(*http.Request) bool, status int, body string) {
	w.meddle(func(out http.ResponseWriter, r *http.Request) bool {
		if match(r) {
			out.WriteHeader(status)
			fmt.Fprint(out, body)
		}
		return match(r)
	})
}

func (w *world) awaitDetail(text string) {
	w.Helper()
	w.eventually("the detail "+text, func() bool {
		transits := w.store.Unsettled()
		return len(transits) > 0 && strings.Contains(transits[0].Detail, text)
	})
}

func TestFileGoesThroughEachState(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.options.AllowPurge, w.options.RestoreWait = true, 0
		w.restart()
		w.put("a", "content")
		w.wantState("a", "staged")
		w.wantFile("a", "content")
		w.fails(w.store.Confirm(w.ctx, w.stat("a")), remote.ErrNotFound, "not preserved")

		reached, release := w.hold(trialbridge.Ingest)
		w.must(w.store.flush())
		reached()
		w.wantState("a", "depositing")
		want(w, "staged files once pulled", w.stagedFiles(), 1)
		release()
		w.must(w.settle())
		w.wantState("a", "preserved")
		w.must(w.store.Confirm(w.ctx, w.stat("a")))
		w.eventually("no staged file", func() bool { return w.stagedFiles() == 0 })

		_, release = w.hold(trialbridge.Restore)
		_, err := w.store.Open(w.ctx, w.stat("a"))
		w.fails(err, remote.ErrRestoring)
		w.wantState("a", "restoring")
		want(w, "the state in Unsettled", w.store.Unsettled()[0].State, "restoring")
		release()
		w.eventually("the restore", func() bool { return w.stat("a").State == "restored" })
		w.wantFile("a", "content")

		_, release = w.hold(trialbridge.Delete)
		_, err = w.operate(bridgejobs.Request{Verb: bridgejobs.Purge, Names: []string{"a"}, NoWait: true})
		w.must(err)
		w.wantState("a", "purging")
		release()
		w.must(w.settle())
		w.wantGone("a")
		counts := w.trial.Counts()
		want(w, "deposits, restores, purges and holdings", [4]int{counts.Deposits, counts.Restores, counts.Deletes, counts.Held}, [4]int{1, 1, 1, 0})
	})
}

func TestBatchIsSentAfterAPause(t *testing.T) {
	w := newWorld(t, trialbridge.Options{})
	w.options.BatchDelay = time.Millisecond
	w.restart()
	w.put("a", "content")
	w.eventually("the deposit", func() bool { return w.stat("a").State == "preserved" })
}

func TestEachChecksumTypeIsUsed(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := newWorld(t, trialbridge.Options{Dialect: dialect})
		types := []remote.Algorithm{remote.MD5, remote.SHA256, remote.SHA512}
		for _, w.options.Checksum = range types {
			w.restart()
			want(w, "the type", w.put(string(w.options.Checksum), "content").Digests[0].Algorithm, w.options.Checksum)
		}
		w.must(w.settle())
		want(w, "deposits", w.trial.Counts().Deposits, 3)
		w.run(bridgejobs.Restore, "")
		for _, name := range types {
			w.wantFile(string(name), "content")
		}
		want(w, "restores", w.trial.Counts().Restores, 1)
	})
}

func TestChecksumTypeFollowsTheBridge(t *testing.T) {
	w := newWorld(t, trialbridge.Options{Dialect: trialbridge.Published, Checksums: []string{"MD5"}})
	w.options.Checksum = remote.SHA512
	w.fails(w.tryRestart(), nil, "takes only [md5]")
	w.options.Checksum = ""
	w.restart()
	w.preserve("a")
	w.wantFile("a", "a")
}

func TestLostReplyDepositsOnce(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		for _, forget := range []bool{false, true} {
			w := newWorld(t, trialbridge.Options{Dialect: dialect, ForgetDeposits: forget})
			w.restart()
			w.loseReply("/deposit", func(counts trialbridge.Counts) bool { return counts.Ingested > 0 })
			w.preserve("a", "b")
			counts := w.trial.Counts()
			want(w, "deposits and files", [2]int{counts.Deposits, counts.Ingested}, [2]int{1, 2})
		}
	})
}

func TestDepositSurvivesARestartAtEachPoint(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		for _, step := range []trialbridge.Step{"unsent", trialbridge.Pull, trialbridge.Ingest} {
			w := started(t, dialect)
			w.put("a", "content")
			reached, release := w.hold(step)
			if step == "unsent" {
				var seen atomic.Bool
				w.answer(func(r *http.Request) bool { return isPost(r, "/deposit") && (seen.Swap(true) || true) }, 503, "")
				reached = func() { w.eventually("the request", seen.Load) }
			}
			w.must(w.store.flush())
			reached()
			w.stop()
			w.meddle(nil)
			w.restart()
			release()
			w.must(w.settle())
			w.wantFile("a", "content")
			counts := w.trial.Counts()
			want(w, "deposits and files after "+string(step), [2]int{counts.Deposits, counts.Ingested}, [2]int{1, 1})
		}
	})
}

func TestUnreachableCallbackKeepsTheFiles(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		wrong := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
		defer wrong.Close()
		w := newWorld(t, trialbridge.Options{Dialect: dialect})
		w.options.GatewayURL = wrong.URL
		w.restart()
		w.put("a", "content")
		w.fails(w.settle(), bridgejobs.ErrUnpreserved, "never reached the call-back "+wrong.URL, "--gateway-url")
		want(w, "restarts", w.trial.Counts().Restarts, maxRestarts)

		w.options.GatewayURL = ""
		w.restart()
		w.wantState("a", "failed")
		w.wantFile("a", "content")
		want(w, "unsafe", w.store.Unsettled()[0].Unsafe, true)
		w.run(bridgejobs.Restart)
		w.wantState("a", "preserved")
		want(w, "deposits", w.trial.Counts().Deposits, 1)
	})
}

func TestPassingFailureIsRestarted(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := newWorld(t, trialbridge.Options{Dialect: dialect, FailEvery: 2})
		w.restart()
		w.preserve("a")
		w.preserve("b")
		counts := w.trial.Counts()
		want(w, "restarts and files", [2]int{counts.Restarts, counts.Ingested}, [2]int{1, 2})
	})
}

func TestUnknownStatusIsNoSuccess(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.put("a", "content")
		w.answer(isDepositStatus, 200, `{"status":"TRANSFER_INCOMPLETE"}`)
		w.must(w.store.flush())
		w.awaitDetail("unknown to durafs: TRANSFER_INCOMPLETE")
		w.wantState("a", "depositing")
		want(w, "staged files", w.stagedFiles(), 1)
		w.meddle(nil)
		w.must(w.settle())
		want(w, "deposits", w.trial.Counts().Deposits, 1)
	})
}

func TestVanishedDepositIsNoSuccess(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.put("a", "content")
		w.answer(func(r *http.Request) bool { return isPost(r, "/deposit") }, 201, "")
		w.fails(w.settle(), bridgejobs.ErrUnpreserved, "no record of the deposit")
		w.wantFile("a", "content")
	})
}

func TestWrongChecksumInTheListingKeepsTheFile(t *testing.T) {
	w := started(t, trialbridge.Published)
	w.put("a", "content")
	w.meddle(func(out http.ResponseWriter, r *http.Request) bool {
		_, group, listing := strings.Cut(r.URL.Path, "/list/durafs-")
		if version, _, _ := strings.Cut(group, "-"); listing {
			fmt.Fprintf(out, `{%q:{"a":{"size":7,"SHA-256":"%064d"}}}`, version, 0)
		}
		return listing
	})
	w.fails(w.settle(), bridgejobs.ErrUnpreserved, "wrong checksum")
	w.wantFile("a", "content")
}

func TestRejectedDepositIsKept(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.put("a", "content")
		w.answer(func(r *http.Request) bool { return isPost(r, "/deposit") }, 400, "over quota")
		w.fails(w.settle(), bridgejobs.ErrUnpreserved, "over quota")
		w.meddle(nil)
		w.run(bridgejobs.Restart)
		w.wantState("a", "preserved")
	})
}

func TestRottenStagedCopyCostsNoOtherFile(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.put("sound", "content")
		w.put("rotten", "content")
		copied := w.run(bridgejobs.Status, "rotten")[0].File.StagedAt
		w.must(os.Remove(copied))
		w.must(os.WriteFile(copied, []byte("CONTENT"), 0o600))
		w.fails(w.settle(), bridgejobs.ErrUnpreserved, `"rotten"`, "no longer matches")
		w.wantState("sound", "preserved")

		w.put("rotten", "content")
		w.must(w.settle())
		want(w, "files", w.trial.Counts().Ingested, 2)
		w.wantFile("rotten", "content")
	})
}

func TestAbortKeepsTheFiles(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.put("a", "content")
		reached, release := w.hold(trialbridge.Ingest)
		w.must(w.store.flush())
		reached()
		job := w.run(bridgejobs.List)[0].Job
		want(w, "the status", w.run(bridgejobs.Status, job.ID)[0].Job.Status, "DEPOSIT_STAGED")
		_, err := w.operate(bridgejobs.Request{Verb: bridgejobs.Abort, Names: []string{job.ID}})
		if dialect == trialbridge.Published {
			w.fails(err, nil, "cannot abort")
			release()
			w.must(w.settle())
			return
		}
		w.must(err)
		w.wantState("a", "failed")
		release()
		w.run(bridgejobs.Restart, job.ID)
		counts := w.trial.Counts()
		want(w, "aborts and files", [2]int{counts.Aborts, counts.Ingested}, [2]int{1, 1})
	})
}

func TestFailedVersionNeverOutdatesALaterOne(t *testing.T) {
	w := started(t, trialbridge.Published)
	w.put("a", "first")
	reached, release := w.hold(trialbridge.Pull)
	w.must(w.store.flush())
	reached()
	w.put("a", "second")
	w.failAt(trialbridge.Ingest)
	release()
	w.fails(w.settle(), bridgejobs.ErrUnpreserved, "the tape jammed")
	w.at(trialbridge.Ingest, nil)
	w.run(bridgejobs.Restart)
	w.moveMachine()
	w.wantFile("a", "second")
}

func TestOutageEndsASettleAndLosesNothing(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.stop()
	w.answer(func(*http.Request) bool { return true }, 503, "")
	w.config.Timeout = 50 * time.Millisecond
	w.fails(w.tryRestart(), remote.ErrUnavailable)
	w.put("a", "content")
	w.fails(w.settle(), remote.ErrUnavailable)
	w.stop()
	w.meddle(nil)
	w.config.Timeout = 0
	w.restart()
	w.must(w.settle())
	w.wantFile("a", "content")
}

func TestPollingBacksOffToMinutes(t *testing.T) {
	delay, polls := time.Second, 0
	for waited := time.Duration(0); waited < 12*time.Hour; waited, polls = waited+delay, polls+1 {
		delay = nextPoll(delay)
	}
	if delay != 5*time.Minute || polls > 200 {
		t.Errorf("twelve hours take %d polls, the last after %v", polls, delay)
	}
}

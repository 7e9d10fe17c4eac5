package bridge

import (
	"errors"
	"testing"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

func purging(t *testing.T, dialect string) *world {
	w := newWorld(t, trialbridge.Options{Dialect: dialect})
	w.options.AllowPurge = true
	w.restart()
	return w
}

func (w *world) purgeBehindTheStore(path string) {
	record, err := w.store.lookUp(w.ctx, path)
	w.must(err)
	held := w.trial.Counts().Held
	_, err = w.store.api.Purge(w.ctx, []otm.File{record.File()})
	w.must(err)
	w.eventually("the purge", func() bool { return w.trial.Counts().Held < held })
}

func TestRemovingNeedsLeave(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.preserve("kept")
	w.fails(w.store.Remove(w.ctx, w.stat("kept")), remote.ErrRefused, "--allow-purge")
	w.fails(w.store.Remove(w.ctx, w.put("kept", "newer")), remote.ErrRefused)
	_, err := w.store.Move(w.ctx, w.stat("kept"), remote.Target{Path: "moved"})
	w.fails(err, remote.ErrRefused, "--allow-purge")
	_, err = w.operate(bridgejobs.Request{Verb: bridgejobs.Purge, Names: []string{"kept"}})
	w.fails(err, remote.ErrRefused)
	_, err = w.operate(bridgejobs.Request{Verb: bridgejobs.Purge, Names: []string{"kept"}, AllowPurge: true, AppendOnly: true})
	w.fails(err, remote.ErrRefused, "append-only")
	w.wantFile("kept", "newer")

	w.must(w.store.Remove(w.ctx, w.put("scratch", "x")))
	w.put("d/e/f", "y")
	_, err = w.store.Move(w.ctx, w.stat("d"), remote.Target{Path: "renamed"})
	w.must(err)
	w.must(w.settle())
	w.wantGone("d")
	w.wantFile("renamed/e/f", "y")
	want(w, "holdings", w.trial.Counts().Held, 3)
}

func TestPurgeTakesEveryVersion(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := purging(t, dialect)
		w.preserve("a", "other")
		w.put("a", "second")
		reached, release := w.hold(trialbridge.Ingest)
		w.must(w.store.flush())
		reached()
		w.must(w.store.Remove(w.ctx, w.stat("a")))
		w.wantGone("a")
		release()
		w.restart()
		w.must(w.settle())
		want(w, "holdings", w.trial.Counts().Held, 1)
		w.wantGone("a")
	})
}

func TestPurgeWaitsForTheCopyOfARename(t *testing.T) {
	w := purging(t, trialbridge.Draft)
	w.preserve("old")
	_, err := w.store.Move(w.ctx, w.stat("old"), remote.Target{Path: "new"})
	w.fails(err, errors.ErrUnsupported)
	w.put("new", "old")
	w.must(w.store.Remove(w.ctx, w.stat("old")))
	w.failAt(trialbridge.Ingest)
	w.fails(w.settle(), nil, "(and 1 more")
	want(w, "purges", w.trial.Counts().Deletes, 0)
	w.at(trialbridge.Ingest, nil)
	w.run(bridgejobs.Restart)
	w.eventually("the purge", func() bool { return len(w.store.Unsettled()) == 0 })
	want(w, "holdings", w.trial.Counts().Held, 1)
	w.wantFile("new", "old")
}

func TestFailedPurgeBringsTheFileBack(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := purging(t, dialect)
		w.preserve("d/a")
		w.failAt(trialbridge.Delete)
		w.must(w.store.Remove(w.ctx, w.stat("d/a")))
		w.must(w.store.RemoveFolder(w.ctx, "d"))
		w.fails(w.settle(), nil, "the purge failed", "DELETE_ERROR")
		w.wantState("d/a", "failed")
		want(w, "the folder", w.stat("d").Kind, remote.Folder)
		w.wantFile("d/a", "d/a")
	})
}

func TestLostReplyToAPurgeIsNoFailure(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := purging(t, dialect)
		w.preserve("a")
		word := map[string]string{trialbridge.Draft: "/purge", trialbridge.Published: "/delete"}[dialect]
		w.loseReply(word, func(counts trialbridge.Counts) bool { return counts.Held == 0 })
		w.must(w.store.Remove(w.ctx, w.stat("a")))
		w.must(w.settle())
		w.wantGone("a")
	})
}

func TestPurgeSaysWhenItsCopyCannotBeDeposited(t *testing.T) {
	w := purging(t, trialbridge.Draft)
	w.preserve("old")
	w.put("new", "old")
	w.options.GatewayListen = ""
	w.restart()
	_, err := w.operate(bridgejobs.Request{Verb: bridgejobs.Purge, Names: []string{"old"}})
	w.fails(err, errNoGateway, `"new"`)
	want(w, "purges", w.trial.Counts().Deletes, 0)
}

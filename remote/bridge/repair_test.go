package bridge

import (
	"testing"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
)

func TestCopyingInAgainRepairsALostFile(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.preserve("lost", "sound")
		w.purgeBehindTheStore("lost")
		w.preserve("lost", "sound")
		want(w, "files", w.trial.Counts().Ingested, 3)
		w.wantFile("lost", "lost")
	})
}

func TestCopyingInAgainRepairsADamagedFile(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.preserve("a.tif")
	w.answer(isDownload, 200, "A.tif")
	_, err := w.read(w.ctx, "a.tif")
	w.fails(err, remote.ErrDamaged)
	w.wantState("a.tif", "failed")
	w.preserve("a.tif")
	want(w, "files", w.trial.Counts().Ingested, 2)
}

func TestAnotherMachinesVersionCostsNoStagedFile(t *testing.T) {
	w := started(t, trialbridge.Published)
	w.put("a", "mine")
	mine := w.config.StateDir
	w.config.StateDir = t.TempDir()
	w.restart()
	w.put("a", "theirs")
	w.must(w.settle())

	w.config.StateDir = mine
	w.restart()
	w.failAt(trialbridge.Ingest)
	w.fails(w.settle(), bridgejobs.ErrUnpreserved, "the tape jammed")
	want(w, "staged files", w.stagedFiles(), 1)
	w.at(trialbridge.Ingest, nil)
	w.run(bridgejobs.Restart)
	want(w, "holdings", w.trial.Counts().Held, 2)
}

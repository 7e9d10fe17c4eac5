package bridge

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
)

// isDownload matches files named *.tif.
func isDownload(r *http.Request) bool {
	return strings.Contains(r.URL.Path, "/restore/") && strings.HasSuffix(r.URL.Path, ".tif")
}

func TestLookingStartsNoRestore(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.preserve("d/a")
		w.must(w.store.List(w.ctx, "d", func(remote.Entry) error { return nil }))
		audit, err := w.store.Fact(w.ctx, w.stat("d/a"), "durafs.audit")
		want(w, "the audit "+audit, err == nil && strings.Contains(audit, "replication"), true)
		_, err = w.read(remote.Speculate(w.ctx), "d/a")
		w.fails(err, remote.ErrCold)
		w.wantState("d/a", "preserved")
		w.eventually("no job", func() bool { return len(w.run(bridgejobs.List)) == 0 })
		want(w, "restores", w.trial.Counts().Restores, 0)
	})
}

func TestWalkMakesFewRestores(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := newWorld(t, trialbridge.Options{Dialect: dialect})
		w.options.RestoreAhead = 1000
		w.restart()
		var paths []string
		for i := range 12 {
			paths = append(paths, fmt.Sprintf("tree/%d/%d", i/3, i))
		}
		w.put("tree/0/large", strings.Repeat("x", 1001))
		w.preserve(append(paths, "elsewhere/a")...)
		for _, path := range paths {
			w.wantFile(path, path)
		}
		counts := w.trial.Counts()
		want(w, "restores and their files", [2]int{counts.Restores, counts.Restored}, [2]int{2, 12})
	})
}

func TestRestoreIsSharedAndOutlivesTheProcess(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.preserve("a")
		var readers sync.WaitGroup
		for range 8 {
			readers.Go(func() {
				if got, err := w.read(w.ctx, "a"); got != "a" {
					t.Errorf("read %q, %v", got, err)
				}
			})
		}
		readers.Wait()
		w.restart()
		w.wantFile("a", "a")
		want(w, "restores", w.trial.Counts().Restores, 1)
	})
}

func TestExpiredRestoreIsRenewed(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.preserve("a.tif", "b.tif")
		w.run(bridgejobs.Restore, "")
		w.trial.ExpireRestores()
		w.wantFile("a.tif", "a.tif")
		want(w, "restores", w.trial.Counts().Restores, 2)
		w.wantState("b.tif", "preserved")

		w.answer(isDownload, 404, "")
		_, err := w.read(w.ctx, "b.tif")
		w.fails(err, errExpired)
	})
}

func TestWrongDownloadIsRefused(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.preserve("a.tif")
		for _, wrong := range []string{"A.tif", "a.ti", "a.tiff", ""} {
			w.answer(isDownload, 200, wrong)
			_, err := w.read(w.ctx, "a.tif")
			w.fails(err, remote.ErrDamaged, "wrong checksum")
		}
		w.meddle(nil)
		w.wantFile("a.tif", "a.tif")
	})
}

func TestRedirectedDownloadCarriesNoLogin(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		fmt.Fprint(out, "a.tif"+r.Header.Get("Authorization"))
	}))
	defer elsewhere.Close()
	w := started(t, trialbridge.Published)
	w.preserve("a.tif")
	w.meddle(func(out http.ResponseWriter, r *http.Request) bool {
		if isDownload(r) {
			http.Redirect(out, r, elsewhere.URL, http.StatusTemporaryRedirect)
		}
		return isDownload(r)
	})
	w.wantFile("a.tif", "a.tif")
}

func TestFailedRestoreIsReported(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.preserve("a")
		w.failAt(trialbridge.Restore)
		_, err := w.read(w.ctx, "a")
		w.fails(err, nil, "RESTORE_ERROR")
		w.wantState("a", "failed")
		want(w, "unsafe", w.store.Unsettled()[0].Unsafe, false)
		w.must(w.settle())
		w.at(trialbridge.Restore, nil)
		w.wantFile("a", "a")
	})
}

func TestLostNeighbourCostsNoOtherFile(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := newWorld(t, trialbridge.Options{Dialect: dialect})
		w.options.RestoreAhead = 1000
		w.restart()
		w.preserve("a", "lost")
		w.purgeBehindTheStore("lost")
		w.wantFile("a", "a")
		_, err := w.read(w.ctx, "lost")
		w.fails(err, nil, "is not held")
		w.fails(w.store.Confirm(w.ctx, w.stat("lost")), remote.ErrNotFound)
	})
}

func TestLostReplyToARestoreIsFoundAgain(t *testing.T) {
	w := started(t, trialbridge.Published)
	w.preserve("a")
	w.loseReply("/restore", atOnce)
	w.wantFile("a", "a")
	want(w, "restores", w.trial.Counts().Restores, 1)
}

func TestRestoreCommandRenewsALapsedRestore(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.preserve("a")
	w.run(bridgejobs.Restore, "a")
	first := w.store.restoreOf(catalogue.Record{Path: "a", Stamp: w.stat("a").Version})
	// Holding its turn keeps the poll from noticing first.
	w.must(w.store.onTurn(w.ctx, first, func() error {
		w.store.change(func() { first.Expiry = time.Unix(1, 0) })
		w.run(bridgejobs.Restore, "a")
		return nil
	}))
	want(w, "restores", w.trial.Counts().Restores, 2)
	w.wantState("a", "restored")
}

func TestRestoreReplacesNoFileThatAppearsMeanwhile(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.preserve("a.tif")
	out := t.TempDir()
	name := filepath.Join(out, "a.tif")
	w.meddle(func(_ http.ResponseWriter, r *http.Request) bool {
		if isDownload(r) {
			_ = os.WriteFile(name, []byte("mine"), 0o600)
		}
		return false
	})
	_, err := w.operate(bridgejobs.Request{Verb: bridgejobs.Restore, Names: []string{"a.tif"}, Local: []string{out}})
	w.fails(err, remote.ErrExists)
	kept, _ := os.ReadFile(name)
	want(w, "the local file", string(kept), "mine")
	left, _ := os.ReadDir(out)
	want(w, "files", len(left), 1)
}

func TestRestoreRefusesTwoFilesOfOneName(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.preserve("2025/a", "2026/a")
	_, err := w.operate(bridgejobs.Request{Verb: bridgejobs.Restore, Names: []string{"2025/a", "2026/a"}, Local: []string{t.TempDir()}})
	w.fails(err, remote.ErrExists)
}

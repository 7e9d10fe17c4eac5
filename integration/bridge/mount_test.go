package bridge

import (
	"context"
	"errors"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/trialbridge"
)

// gate holds the Bridge's jobs at one step, once that has passed a few times.
type gate struct {
	step   trialbridge.Step
	free   int64
	passes atomic.Int64
	open   chan struct{}
	// broken is what the jobs that were held then fail with.
	broken error
}

func newGate(step trialbridge.Step, free int64) *gate {
	return &gate{step: step, free: free, open: make(chan struct{})}
}

func (g *gate) before(ctx context.Context, step trialbridge.Step) error {
	select {
	case <-g.open:
		return nil
	default:
	}
	if step != g.step || g.passes.Add(1) <= g.free {
		return nil
	}
	select {
	case <-g.open:
		return g.broken
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (g *gate) await(t *testing.T) {
	t.Helper()
	rig.Eventually(t, "the Bridge is at "+string(g.step), func() bool { return g.passes.Load() > g.free })
}

func TestTreeSurvivesAKillInMidDeposit(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		pulls := newGate(trialbridge.Pull, 2)
		pulls.broken = errors.New("connection reset")
		trial, config := startBridge(t, trialbridge.Options{Dialect: dialect, Before: pulls.before})
		m, tree := rig.Mounted(t, config), sampleTree(t)
		m.WaitLog("write-back")
		m.Sh(`cp -a "$1" .`, tree)
		sync := rig.StartShell(t, m.Home, `durafs sync "$1"`, m.Dir)
		pulls.await(t)
		m.Kill()
		sync.Wait().Fails()

		m.Start()
		close(pulls.open)
		m.Sync()
		want(t, "the state", attribute(t, m.Path("tree/master.wav"), "state"), "preserved")
		want(t, "files ingested", trial.Counts().Ingested, sampleFiles)
		want(t, "it was restarted", trial.Counts().Restarts > 0, true)

		m.RemountCold()
		m.Sh(`ls -lR >/dev/null; stat tree/master.wav`)
		want(t, "restores after ls", trial.Counts().Restores, 0)
		m.Durafs("bridge", "restore", m.Path("tree")).OK()
		want(t, "the state", attribute(t, m.Path("tree/master.wav"), "state"), "restored")
		m.Sh(`diff -r --no-dereference "$1" tree`, tree)
		want(t, "differences to rsync", m.Sh(`rsync -ani "$1"/ tree/`, tree), "")
		want(t, "restores", trial.Counts().Restores, 1)
		m.Unmount()
	})
}

func TestOpenWaitsForARestoreAndThenSaysTryAgain(t *testing.T) {
	restores := newGate(trialbridge.Restore, 0)
	trial, config := startBridge(t, trialbridge.Options{Before: restores.before})
	m, tree := rig.Mounted(t, config.With("--restore-wait", "50ms")), sampleTree(t)
	m.Sh(`rsync -a "$1" .`, tree)
	m.RemountCold()
	want(t, "files ingested", trial.Counts().Ingested, sampleFiles)

	master := m.Path("tree/master.wav")
	_, err := os.ReadFile(master)
	rig.WantErrno(t, err, syscall.EAGAIN)
	want(t, "the state", attribute(t, master, "state"), "restoring")
	want(t, "status shows it", strings.Contains(m.Durafs("status", m.Dir).OK(), "restoring"), true)
	rig.Eventually(t, "the restore is on record", func() bool {
		return strings.Contains(m.Durafs("bridge", "list", m.Dir).OK(), "RESTORE_ACCEPTED")
	})

	m.Flags = config.Flags
	m.Remount()
	close(restores.open)
	rig.WantFile(t, master, rig.Bytes(9, 3<<20))
	want(t, "restores", trial.Counts().Restores, 1)
	m.Sh(`diff -r --no-dereference "$1" tree`, tree)
	want(t, "the audit shows the restore", strings.Contains(attribute(t, master, "audit"), "restoration"), true)
}

func TestRemovingNeedsAllowPurge(t *testing.T) {
	trial, config := startBridge(t, trialbridge.Options{Dialect: trialbridge.Published})
	m := rig.Mounted(t, config)
	m.Sh(`mkdir d; echo one >d/a; echo two >d/b; echo x >scratch; rm scratch; echo three >c; mv c d/c; durafs sync .`)
	rig.WantErrno(t, os.Remove(m.Path("d/a")), syscall.EPERM)
	rig.WantErrno(t, os.Rename(m.Path("d/a"), m.Path("moved")), syscall.EPERM)
	rig.WantErrno(t, os.Rename(m.Path("d"), m.Path("moved")), syscall.EPERM)
	m.WaitLog("--allow-purge")
	rig.WantNames(t, m.Dir, "d")
	want(t, "holdings", trial.Counts().Held, 3)

	m.Config = m.With("--allow-purge")
	m.RemountCold()
	m.Sh(`mv d/a moved; rm -r d; durafs sync .`)
	want(t, "holdings", trial.Counts().Held, 1)
	m.RemountCold()
	rig.WantNames(t, m.Dir, "moved")
	rig.WantFile(t, m.Path("moved"), "one\n")
}

func TestFailedDepositIsKeptAndReported(t *testing.T) {
	var mended atomic.Bool
	trial, config := startBridge(t, trialbridge.Options{Before: func(context.Context, trialbridge.Step) error {
		if mended.Load() {
			return nil
		}
		return errors.New("no route to the depositor")
	}})
	m := rig.Mounted(t, config)
	rig.WriteFile(t, m.Path("a"), "only copy")
	failed := m.Durafs("sync", m.Dir)
	failed.Fails("no route to the depositor", "--gateway-url")
	want(t, "the exit code", failed.Code, 4)
	want(t, "the state", attribute(t, m.Path("a"), "state"), "failed")
	want(t, "status shows why", strings.Contains(m.Durafs("status", m.Dir).OK(), "no route"), true)
	m.Durafs("verify", m.Dir).Fails()
	want(t, "the exit code of restart", m.Durafs("bridge", "restart", m.Dir).Code, 4)

	m.RemountAfterKept()
	rig.WantFile(t, m.Path("a"), "only copy")
	mended.Store(true)
	m.Durafs("bridge", "restart", m.Dir).OK()
	m.Unmount()
	want(t, "files ingested", trial.Counts().Ingested, 1)
}

func TestMountWithoutAGatewayRefusesToWrite(t *testing.T) {
	trial, config := startBridge(t, trialbridge.Options{})
	config.Flags = nil
	m := rig.Mounted(t, config)
	rig.WantErrno(t, os.WriteFile(m.Path("a"), []byte("x"), 0o644), syscall.EROFS)
	m.WaitLog("--gateway-listen")
	want(t, "registrations", trial.Counts().Registrations, 0)
}

package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/gofrs/flock"

	"github.com/durafs/durafs/fusefs"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/vfs"
)

// idleGrace is how long a stopped mount waits for programs that hold it open
// and do nothing, such as a shell that has it as its directory.
const idleGrace = 3 * time.Second

// runningMount is the life of "durafs mount", from a Store to the exit.
type runningMount struct {
	settings *mountSettings
	point    string
	stops    <-chan os.Signal
	log      logOutput
	logger   *slog.Logger

	repo     *repository
	presence *flock.Flock
	server   *fusefs.Server
	// abandoned is set if the process ends with the Store still in use. That is
	// as safe as a kill, and closing it could turn a queued file into a kept one.
	abandoned bool
}

func listenForStops() <-chan os.Signal {
	// A reader of the log that goes away must not end the mount.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	stops := make(chan os.Signal, 2)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(stops, syscall.SIGHUP)
	}
	return stops
}

// announce tells whoever started the mount that it is ready.
func (m *runningMount) announce(logFile *os.File, rotate bool) {
	if isTerminal(os.Stderr) && !isDaemon() {
		fmt.Fprintf(os.Stderr, "%s is mounted at %s. Ctrl-C unmounts it.\n", printable(m.server.Status().URL), printable(m.point))
	}
	_, err := daemon.SdNotify(false, daemon.SdNotifyReady)
	if logFile != nil {
		err = errors.Join(err, m.log.moveTo(logFile, rotate))
	}
	if isDaemon() {
		err = errors.Join(err, leaveCaller())
	}
	if err != nil {
		m.logger.Warn("could not report that the mount is ready", "error", err)
	}
}

// serve returns once the mount has ended, by an unmount or by a signal.
func (m *runningMount) serve() error {
	ended := make(chan error, 1)
	go func() { ended <- withExit(exitUnstored, m.server.Wait()) }()
	select {
	case err := <-ended:
		return err
	case <-m.stops:
	}

	_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)
	if left := onTheirWay(m.server.Status()); len(left) > 0 {
		m.logger.Info("storing what is pending; Ctrl-C leaves it for the next mount",
			"changes", len(left), "bytes", control.TotalSize(left))
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	gaveUp := make(chan error, 1)
	go func() {
		if err := m.server.Unmount(ctx); errors.Is(err, syscall.EBUSY) {
			gaveUp <- m.detachBusy(ctx)
		} else if !errors.As(err, new(vfs.Leftover)) && err != nil {
			gaveUp <- errors.Join(err, m.unstored())
		}
	}()
	for {
		select {
		case err := <-ended:
			return err
		case err := <-gaveUp:
			m.abandoned = true
			return err
		case stop := <-m.stops:
			// A closing session may send SIGHUP and SIGTERM together; only a person insists.
			if stop == os.Interrupt {
				_ = m.server.Detach()
				m.abandoned = true
				return m.unstored()
			}
		}
	}
}

// detachBusy takes the mount out of sight, and serves the programs that still
// use it until they have been idle for a while.
func (m *runningMount) detachBusy(ctx context.Context) error {
	m.logger.Warn("the mount is in use; it is detached, and ends when those programs stop working")
	_ = m.server.Detach() // If that fails, the exit leaves a dead mount, which the next one clears.
	for before := m.server.Status(); ; {
		if err := pause(ctx, idleGrace); err != nil {
			return err
		}
		now := m.server.Status()
		if !isSending(now) && now.Connection.BytesReceived == before.Connection.BytesReceived &&
			slices.Equal(unstoredIn(now), unstoredIn(before)) {
			return m.unstored()
		}
		before = now
	}
}

func isSending(status control.Status) bool {
	return status.Connection.Online && slices.ContainsFunc(status.Uploading, func(t control.Transfer) bool { return t.ID != "" })
}

func (m *runningMount) unstored() error {
	status := m.server.Status()
	return unstoredError(len(unstoredIn(status)), status.StateDir)
}

func (m *runningMount) release() {
	if m.abandoned {
		return
	}
	if err := m.repo.store.Close(); err != nil {
		m.logger.Warn("closing the repository failed", "error", err)
	}
	if m.presence != nil {
		_ = m.presence.Close()
	}
}

package cli

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/fusefs"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/httpserve"
	"github.com/durafs/durafs/internal/metrics"
	"github.com/durafs/durafs/internal/mountpoint"
)

func init() { registerCommand(newMountCommand) }

func newMountCommand() *cobra.Command {
	s := newMountSettings()
	var options []string
	cmd := &cobra.Command{
		Use:   "mount [flags] [URL | PROFILE] MOUNTPOINT",
		Short: "Mount a repository",
		Long: `Mount a repository, and stay in the foreground until it is unmounted or Ctrl-C is
pressed. What is pending is stored first.

The kind of repository is detected from its URL. With no URL, durafs mounts its
embedded store, which lies on local disk and starts with one space, "archive".
A profile is a table in profiles.toml, whose keys are "url" and the flags below.

The password comes from --password-file, DURAFS_PASSWORD, ~/.netrc or a prompt,
in that order.`,
		Example: `  durafs mount ~/archive
  durafs mount --user ann https://lib.duracloud.org/durastore /mnt/lib
  durafs mount --read-only https://lib.duracloud.org/durastore/maps/1890 /mnt/maps
  durafs mount --user ann https://repo.example.org/fcrepo/rest /mnt/fedora
  durafs mount --daemon lib /mnt/lib`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := applyOptions(s.flags, strings.Join(options, ","), false); err != nil {
				return err
			}
			if len(args) == 2 {
				if err := s.useSource(args[0]); err != nil {
					return err
				}
			}
			return s.mount(cmd.Context(), args[len(args)-1])
		},
	}
	cmd.Flags().AddFlagSet(s.flags)
	cmd.Flags().StringArrayVarP(&options, "options", "o", nil, "flags as a `list` in the style of fstab, such as ro,allow_other,cache_size=2GB")
	return cmd
}

// mount returns when the mount has ended, or with --daemon when it is ready.
func (s *mountSettings) mount(ctx context.Context, mountPoint string) error {
	if mountPoint == "" || strings.Contains(mountPoint, "://") {
		return usageErrorf("the last argument must be the folder to mount on")
	}
	if s.daemon && !isDaemon() {
		return startDaemon(ctx)
	}
	// Nobody should type a password only to hear that the mount point is wrong.
	point, err := mountpoint.Prepare(mountPoint)
	if err != nil {
		return err
	}
	m := &runningMount{settings: s, point: point, stops: listenForStops()}
	m.logger = s.newLogger(&m.log)
	repo, err := s.openRepository(ctx, m.logger)
	if err != nil {
		return err
	}
	defer m.release()
	m.repo = repo
	if err := m.start(ctx); err != nil {
		return repo.explain(err)
	}
	if err = m.serve(); err == nil {
		removeSignpost(repo.dirs.state)
	} else if s.logFormat == "json" || isDaemon() {
		m.logger.Error("the mount has ended", "error", err)
		return withExit(exitCode(err), errReported)
	}
	return err
}

// softMemoryLimit has garbage collected sooner once a mount grows that large.
const softMemoryLimit = 256 << 20

// start claims first whatever can be refused, and mounts last.
func (m *runningMount) start(ctx context.Context) (err error) {
	s, dirs := m.settings, m.repo.dirs
	if err := s.checkOutside(m.point, dirs); err != nil {
		return err
	}
	if within(control.Resolve(dirs.state), control.Resolve(dirs.cache)) {
		m.logger.Warn("the state directory lies in the cache directory, so that is no longer safe to delete", "dir", dirs.cache)
	}
	if m.presence, err = markPresent(ctx, dirs.state); err != nil {
		return err
	}
	logFile, rotate, err := m.openLogFile()
	if err != nil {
		return fmt.Errorf("log file: %w", err)
	}
	defer logFile.Close()
	var listener net.Listener
	if s.metricsListen != "" {
		if listener, err = listenForClients("--metrics-listen", s.metricsListen); err != nil {
			return err
		}
	}

	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(softMemoryLimit)
	}
	if m.server, err = fusefs.Mount(ctx, m.repo.store, m.point, s.fuseOptions(dirs, m.logger)); err != nil {
		return err
	}
	addSignpost(dirs.state)
	if err := s.save(dirs.state, m.point); err != nil {
		m.logger.Warn("the settings are not saved, so durafs recover will need this mount to be running", "error", err)
	}
	if listener != nil {
		// They go on while the last uploads drain, until the process ends.
		go func() {
			_ = httpserve.Run(context.Background(), listener, metrics.Handler(m.server.Status), m.logger)
		}()
		m.logger.Info("serving metrics", "url", "http://"+listener.Addr().String()+"/metrics")
	}
	m.announce(logFile, rotate)
	return nil
}

// openLogFile returns nil if the log stays on standard error.
func (m *runningMount) openLogFile() (file *os.File, rotate bool, err error) {
	path := getPath(m.settings.flags, "log-file")
	if path == "" && isDaemon() {
		path, rotate = filepath.Join(m.repo.dirs.state, logName), true
	}
	if path == "" {
		return nil, false, nil
	}
	if within(control.Resolve(path), m.point) {
		return nil, false, usageErrorf("%s lies inside the mount point; give another --log-file", path)
	}
	file, err = openLog(path)
	return file, rotate, err
}

// Package fusefs mounts a [remote.Store] as a filesystem.
//
// Use the mount from other processes only: the one that serves it can deadlock
// if it opens, runs or maps a file in it.
package fusefs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/fixity"
	"github.com/durafs/durafs/internal/mountpoint"
	"github.com/durafs/durafs/internal/vfs"
	"github.com/durafs/durafs/remote"
	"github.com/hanwen/go-fuse/v2/fuse"
)

const (
	requestSize = 1 << 20
	// busyTries is how often an unmount is tried: the kernel counts a file as
	// open for a moment after its close has returned.
	busyTries = 6
)

// Server is a running mount.
type Server struct {
	point   string
	tree    *vfs.FS
	fuse    atomic.Pointer[fuse.Server]
	ledger  *fixity.Ledger
	control *control.Server

	// unmounted is closed when the kernel has let go, and ended when left is set.
	unmounted, ended chan struct{}
	left             error
}

// Mount returns once the mount is ready. ctx bounds only that. The caller
// closes store once [Server.Wait] has returned.
func Mount(ctx context.Context, store remote.Store, mountPoint string, options Options) (*Server, error) {
	point, err := mountpoint.Prepare(mountPoint)
	if err != nil {
		return nil, err
	}
	options.Logger = cmp.Or(options.Logger, slog.Default())
	s := &Server{point: point, unmounted: make(chan struct{}), ended: make(chan struct{})}
	s.tree, err = vfs.Open(ctx, store, vfs.Options{
		CacheDir: options.CacheDir, CacheSize: options.CacheSize, StateDir: options.StateDir,
		WriteBack: options.WriteBack, ReadOnly: options.ReadOnly, AppendOnly: options.AppendOnly,
		MetadataTTL: options.MetadataTTL, Timeout: options.Timeout,
		UID: options.UID, GID: options.GID, Umask: options.Umask,
		Logger: options.Logger, MountPoint: point, Invalidate: s.invalidate,
	})
	if err != nil {
		return nil, err
	}
	if err = s.listen(); err == nil {
		err = s.serve(store.Traits().Location, options)
	}
	if err != nil {
		hurried, cancel := context.WithCancel(ctx)
		cancel()
		_ = s.close(hurried) // What is queued stays so, for the mount that works.
		return nil, err
	}
	go func() {
		defer close(s.ended)
		<-s.unmounted
		s.left = s.close(context.Background())
	}()
	return s, nil
}

func (s *Server) listen() (err error) {
	if s.ledger, err = fixity.OpenLedger(s.tree.StateDir()); err != nil {
		return err
	}
	s.tree.ShowFixity(s.ledger.Last)
	if s.control, err = control.Listen(s.tree.StateDir(), s.tree); err != nil {
		return err
	}
	fixity.Serve(s.control, s.tree, s.ledger)
	bridgejobs.Serve(s.control, s.tree)
	return nil
}

func (s *Server) serve(source string, options Options) error {
	calls := newCalls(s.tree, options.Logger)
	server, err := fuse.NewServer(calls, s.point, s.kernelOptions(source, options, calls))
	if err != nil {
		return mountFailure(err, options)
	}
	s.fuse.Store(server)
	go func() {
		defer close(s.unmounted)
		server.Serve()
	}()
	// The mount is ready. WaitMount would open a file in it, and a process that
	// is killed while it waits for its own answer can never end.
	mountpoint.WidenReadAhead(s.point, requestSize)
	return nil
}

func (s *Server) kernelOptions(source string, options Options, calls *calls) *fuse.MountOptions {
	root := os.Geteuid() == 0
	kernel := &fuse.MountOptions{
		Name: mountpoint.Subtype, FsName: strings.NewReplacer(",", "%2C", `\`, "%5C").Replace(source),
		AllowOther: options.AllowOther, Options: []string{"default_permissions", "nosuid", "nodev"},
		DirectMountStrict: root, DirectMountFlags: syscall.MS_NOSUID | syscall.MS_NODEV,
		// Each read ahead of the kernel takes a buffer of that size.
		MaxWrite: requestSize, MaxBackground: 48,
		// A name in a listing costs a request to describe, and a plain ls needs none.
		DisableReadDirPlus: true,
		// Blocks are checked on their way out, so they cannot bypass this process.
		DisableSplice:            true,
		ExplicitDataCacheControl: true,
		// Without the first, an overwrite would arrive as a truncation to be stored.
		ExtraCapabilities: fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_HANDLE_KILLPRIV_V2,
		Logger:            slog.NewLogLogger(options.Logger.Handler(), slog.LevelDebug),
		PanicHandler:      calls.panicked,
	}
	if options.NoExec {
		kernel.Options = append(kernel.Options, "noexec")
	}
	if s.tree.ReadOnly() {
		kernel.DirectMountFlags |= syscall.MS_RDONLY
		kernel.Options = append(kernel.Options, "ro")
	}
	return kernel
}

func mountFailure(err error, options Options) error {
	cause := strings.TrimSpace(err.Error())
	switch {
	case os.Geteuid() != 0 && options.AllowOther:
		return fmt.Errorf("cannot mount (%s); --allow-other needs the line user_allow_other in /etc/fuse.conf", cause)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("cannot mount (%s); a container needs --cap-add SYS_ADMIN", cause)
	}
	return fmt.Errorf("cannot mount: %s", cause)
}

// invalidate drops only attributes, which takes no lock in the kernel. Dropping
// a name or pages does, and could leave a killed daemon unable to end.
func (s *Server) invalidate(node uint64) {
	if server := s.fuse.Load(); server != nil {
		server.InodeNotify(node, -1, 0)
	}
}

func (s *Server) close(ctx context.Context) error {
	s.fuse.Store(nil)
	var failures []error
	// Commands can watch for as long as there is something to store.
	s.tree.Finish(ctx)
	if s.control != nil {
		failures = append(failures, s.control.Close())
	}
	if s.ledger != nil {
		failures = append(failures, s.ledger.Close())
	}
	return errors.Join(append(failures, s.tree.Close(ctx))...)
}

// Unmount stores what is pending, unmounts, and then returns as [Server.Wait]
// does. If programs still use the mount, it stays, and the error is
// [syscall.EBUSY].
func (s *Server) Unmount(ctx context.Context) error {
	select {
	case <-s.unmounted:
	default:
		_ = s.tree.Drain(ctx) // Wait tells what is left.
		if err := s.unmount(); err != nil {
			return fmt.Errorf("unmount %s: %w", s.point, err)
		}
	}
	select {
	case <-s.ended:
		return s.left
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Server) unmount() (err error) {
	for try := range busyTries {
		select {
		case <-s.unmounted:
			return nil
		case <-time.After(5 * time.Millisecond * (1<<try - 1)):
		}
		if err = mountpoint.Unmount(s.point, false); !errors.Is(err, syscall.EBUSY) {
			break
		}
	}
	if errors.Is(err, syscall.EINVAL) {
		return nil // Someone else has just unmounted it.
	}
	return err
}

// Detach takes the mount out of view at once. It ends when the last program
// has let go of it.
func (s *Server) Detach() error {
	return mountpoint.Unmount(s.point, true)
}

// Wait returns once the mount has ended and has stored what it could. It fails
// if anything is left in the state directory.
func (s *Server) Wait() error {
	<-s.ended
	return s.left
}

// Status is what "durafs status --json" prints.
func (s *Server) Status() control.Status {
	return s.tree.Status()
}

package rig

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// Config says what to mount, and how.
type Config struct {
	// URL is the repository. Without one, durafs mounts its own embedded store.
	URL            string
	User, Password string
	// Flags go to "durafs mount", and Env is added to its environment.
	Flags, Env []string
	// CacheDir and StateDir are new folders unless they are set.
	CacheDir, StateDir string
}

// With returns the Config with more flags. Of two values the later one counts.
func (c Config) With(flags ...string) Config {
	c.Flags = slices.Concat(c.Flags, flags)
	return c
}

// At returns the Config with another URL, such as that of a proxy.
func (c Config) At(url string) Config {
	c.URL = url
	return c
}

// Mount is a mount point, its folders, and the daemon that serves it just now.
// Changes to Config count from the next Start.
type Mount struct {
	Config
	// Dir is the mount point.
	Dir string
	// Home is $HOME for the daemon, and for commands that the Mount runs.
	Home string

	t testing.TB
	// daemons has one process for each Start.
	daemons []*Process
}

// Mounted mounts a repository until the test ends.
func Mounted(t testing.TB, config Config) *Mount {
	t.Helper()
	m := New(t, config)
	m.Start()
	return m
}

// New prepares a mount without starting it.
func New(t testing.TB, config Config) *Mount {
	t.Helper()
	base, err := filepath.EvalSymlinks(t.TempDir())
	Must(t, err)
	config.CacheDir = cmp.Or(config.CacheDir, filepath.Join(base, "cache"))
	config.StateDir = cmp.Or(config.StateDir, filepath.Join(base, "state"))
	m := &Mount{Config: config, Dir: filepath.Join(base, "mnt"), Home: filepath.Join(base, "home"), t: t}
	Must(t, errors.Join(os.Mkdir(m.Dir, 0o755), os.Mkdir(m.Home, 0o700)))
	DetachAtEnd(t, m.Dir)
	return m
}

// Path joins names to the mount point.
func (m *Mount) Path(names ...string) string {
	return filepath.Join(append([]string{m.Dir}, names...)...)
}

// Start starts a daemon, and returns once it serves the mount point.
func (m *Mount) Start() {
	m.t.Helper()
	if refusal, mounted := m.TryStart(); !mounted {
		m.t.Fatal(refusal)
	}
}

// StartImpatient starts a daemon whose calls give up after two seconds, so that
// an outage soon ends in EIO. On a busy machine any call of it may fail, so
// whatever must succeed is tried again, as in [EventuallyFile].
func (m *Mount) StartImpatient() {
	m.t.Helper()
	patient := m.Config
	m.Config = patient.With("--timeout", "2s")
	defer func() { m.Config = patient }()
	Eventually(m.t, "durafs mounts", func() bool {
		refusal, mounted := m.TryStart()
		if !mounted && refusal.Code != exitUnreachable {
			m.t.Fatal(refusal)
		}
		return mounted
	})
}

const exitUnreachable = 6

// TryStart is Start for a mount that may be refused.
func (m *Mount) TryStart() (refusal Result, mounted bool) {
	m.t.Helper()
	args := slices.Concat([]string{"mount", "--cache-dir", m.CacheDir, "--state-dir", m.StateDir}, m.Flags)
	if m.URL != "" {
		args = append(args, m.URL)
	}
	daemon := Start(m.t, m.environment(), Binary(m.t), append(args, m.Dir)...)
	m.daemons = append(m.daemons, daemon)
	m.t.Cleanup(func() { m.finish(daemon) })
	// A call that hangs in the mount then returns, and the log shows where it hung.
	nearDeadline(m.t, func() { daemon.Signal(syscall.SIGQUIT) })

	Eventually(m.t, "durafs has mounted "+m.Dir, func() bool { return daemon.Exited() || m.servedBy(daemon) })
	if daemon.Exited() {
		return daemon.Wait(), false
	}
	return Result{}, true
}

func (m *Mount) servedBy(daemon *Process) bool {
	status, err := m.status()
	return err == nil && status.PID == daemon.PID() && IsMounted(m.Dir)
}

func (m *Mount) environment() []string {
	env := home(m.Home)
	if m.User != "" {
		env = append(env, "DURAFS_USER="+m.User)
	}
	if m.Password != "" {
		env = append(env, "DURAFS_PASSWORD="+m.Password)
	}
	return append(env, m.Env...)
}

// Daemon is the process of the latest Start.
func (m *Mount) Daemon() *Process { return m.daemons[len(m.daemons)-1] }

// Stop sends SIGTERM, and returns how the daemon ended.
func (m *Mount) Stop() Result {
	m.t.Helper()
	m.Daemon().Signal(syscall.SIGTERM)
	return m.Daemon().Wait()
}

// Unmount runs "durafs unmount", and fails the test unless all ends well.
func (m *Mount) Unmount() {
	m.t.Helper()
	m.Durafs("unmount", m.Dir).OK()
	m.Daemon().Wait().OK()
}

// Remount unmounts, and mounts again with the same cache and state.
func (m *Mount) Remount() {
	m.t.Helper()
	m.Unmount()
	m.Start()
}

// RemountCold is Remount with an empty cache, so content comes from the repository.
func (m *Mount) RemountCold() {
	m.t.Helper()
	m.Unmount()
	Must(m.t, os.RemoveAll(m.CacheDir))
	m.Start()
}

// RemountAfterKept is RemountCold for a mount that may end with files unstored.
func (m *Mount) RemountAfterKept() {
	m.t.Helper()
	m.Stop()
	Must(m.t, os.RemoveAll(m.CacheDir))
	m.Start()
}

// Kill is kill -9. It leaves the dead mount point, for Start to mount over.
func (m *Mount) Kill() {
	m.t.Helper()
	m.Daemon().Signal(syscall.SIGKILL)
	Eventually(m.t, "the killed daemon has ended", m.Daemon().Exited)
}

// Durafs runs a durafs command with the mount's home folder and credentials.
func (m *Mount) Durafs(args ...string) Result {
	m.t.Helper()
	return Start(m.t, m.environment(), Binary(m.t), args...).Wait()
}

// StartShell is [StartShell] in the mount point, with the mount's home folder
// and credentials.
func (m *Mount) StartShell(script string, args ...string) *Process {
	m.t.Helper()
	return startShell(m.t, m.environment(), m.Dir, script, args)
}

// Sh runs a script in the mount point, fails the test unless it succeeds, and
// returns its output.
func (m *Mount) Sh(script string, args ...string) string {
	m.t.Helper()
	return m.StartShell(script, args...).Wait().OK()
}

// finish kills the daemon, because the test may have left its server down.
func (m *Mount) finish(daemon *Process) {
	running := !daemon.Exited()
	daemon.Signal(syscall.SIGKILL)
	if !daemon.endsWithin(Patience) {
		m.t.Errorf("durafs, process %d, outlives kill -9", daemon.PID())
	}
	log := daemon.Output()
	if crashed.MatchString(log) {
		m.t.Errorf("durafs crashed or raced")
	}
	if m.t.Failed() && (running || log != "") {
		m.t.Logf("log of %s:\n%s", daemon.command(), abridge(log))
	}
}

// IsMounted reports whether dir is a mount point, live or dead.
func IsMounted(dir string) bool {
	mounts, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(dir))
	return err == nil && len(mounts) > 0
}

// DetachAtEnd removes whatever is mounted on dir when the test ends, even if
// the test process is killed.
func DetachAtEnd(t testing.TB, dir string) {
	t.Helper()
	janitor := exec.Command("sh", "-c", `read -r _; umount -fl "$0" || fusermount3 -uz "$0"`, dir)
	janitor.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	_, err := janitor.StdinPipe()
	Must(t, errors.Join(err, janitor.Start()))
	t.Cleanup(func() {
		for IsMounted(dir) {
			// Force also ends every call that still waits for the mount.
			if unix.Unmount(dir, unix.MNT_FORCE|unix.MNT_DETACH) != nil && exec.Command("fusermount3", "-uz", dir).Run() != nil {
				t.Errorf("cannot unmount %s", dir)
				break
			}
		}
		_ = janitor.Process.Kill()
		_ = janitor.Wait()
	})
}

// Tmpfs returns a folder on a disk of its own that holds size bytes, as in
// "4m". It needs root.
func Tmpfs(t testing.TB, size string) string {
	t.Helper()
	dir := t.TempDir()
	DetachAtEnd(t, dir)
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "mode=700,size="+size); err != nil {
		t.Fatalf("mounting a small disk, which needs root: %v", err)
	}
	return dir
}

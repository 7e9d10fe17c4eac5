package rig

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/durafs/durafs/internal/control"
)

// Log is what the mount's daemons have printed so far.
func (m *Mount) Log() string {
	var log strings.Builder
	for _, daemon := range m.daemons {
		log.WriteString(daemon.Output())
	}
	return log.String()
}

// WaitLog waits until the log holds text.
func (m *Mount) WaitLog(text string) {
	m.t.Helper()
	Eventually(m.t, fmt.Sprintf("the log says %q", text), func() bool { return strings.Contains(m.Log(), text) })
}

// Status is what "durafs status" shows. It starts no program.
func (m *Mount) Status() control.Status {
	m.t.Helper()
	status, err := m.status()
	Must(m.t, err)
	return status
}

func (m *Mount) status() (control.Status, error) {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	return control.NewClient(m.StateDir).Status(ctx)
}

// Sync is "durafs sync" for the whole mount, and must succeed. It starts no program.
func (m *Mount) Sync() {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), longestRun)
	defer cancel()
	Must(m.t, control.NewClient(m.StateDir).Sync(ctx, ""))
}

// Journaled lists the records and staged files in the state directory.
func (m *Mount) Journaled() []string {
	m.t.Helper()
	files, err := filepath.Glob(filepath.Join(m.StateDir, "journal", "*"))
	Must(m.t, err)
	return files
}

// PeakMemory is the most that the running daemon has had resident, in bytes.
func (m *Mount) PeakMemory() int64 {
	m.t.Helper()
	return m.Daemon().memory("VmHWM")
}

// Memory is what the running daemon has resident now, in bytes.
func (m *Mount) Memory() int64 {
	m.t.Helper()
	return m.Daemon().memory("VmRSS")
}

// PeakMemory is the most that the running process has had resident, in bytes.
func (p *Process) PeakMemory() int64 {
	p.t.Helper()
	return p.memory("VmHWM")
}

func (p *Process) memory(field string) int64 {
	p.t.Helper()
	_, rest, _ := strings.Cut(string(ReadFile(p.t, fmt.Sprintf("/proc/%d/status", p.PID()))), field+":")
	var kibibytes int64
	_, err := fmt.Sscan(rest, &kibibytes)
	Must(p.t, err)
	return kibibytes << 10
}

// Descriptors lists what the running process has open.
func (p *Process) Descriptors() []string {
	p.t.Helper()
	links, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.PID()))
	Must(p.t, err)
	var open []string
	for _, link := range links {
		if target, err := os.Readlink(link); err == nil {
			open = append(open, target)
		}
	}
	return open
}

package rig

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Process is a program that runs beside the test, and ends with it.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr lockedBuffer
	exited         chan struct{}
}

// Result is how a program ended. Code is -1 if a signal ended it.
type Result struct {
	Stdout, Stderr string
	Code           int

	t       testing.TB
	command string
}

// OK fails the test unless the program succeeded, and returns its output.
func (r Result) OK() string {
	r.t.Helper()
	if r.Code != 0 {
		r.t.Fatal(r)
	}
	return r.Stdout
}

// Fails fails the test unless the program failed and said each of words, in any case.
func (r Result) Fails(words ...string) {
	r.t.Helper()
	if r.Code == 0 {
		r.t.Fatalf("want a failure: %v", r)
	}
	for _, word := range words {
		if !strings.Contains(strings.ToLower(r.Stdout+r.Stderr), strings.ToLower(word)) {
			r.t.Fatalf("want the words %q: %v", word, r)
		}
	}
}

func (r Result) String() string {
	return fmt.Sprintf("%s: exit code %d\n%s%s", r.command, r.Code, abridge(r.Stdout), abridge(r.Stderr))
}

// Start runs a program in the background, with env added to the environment.
func Start(t testing.TB, env []string, program string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Env = append(environment(), env...)
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	// Its own session has no terminal to prompt on, and can be ended as a whole.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	p.cmd.WaitDelay = Patience
	var err error
	if p.stdin, err = p.cmd.StdinPipe(); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait()
	}()
	t.Cleanup(p.abandon)
	return p
}

// environment is the test's own, less what would change the outcome.
func environment() []string {
	var env []string
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "DURAFS_") {
			env = append(env, variable)
		}
	}
	return append(env, "LC_ALL=C", "GORACE=atexit_sleep_ms=0")
}

// PID is the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Output is all that the program has printed so far.
func (p *Process) Output() string { return p.stdout.String() + p.stderr.String() }

// Input sends data to the program's standard input.
func (p *Process) Input(data []byte) {
	p.t.Helper()
	if _, err := p.stdin.Write(data); err != nil {
		p.t.Fatalf("%v\n%s", err, p.Output())
	}
}

// Exited reports whether the program has ended.
func (p *Process) Exited() bool { return p.endsWithin(0) }

// Signal signals the program and its children.
func (p *Process) Signal(signal syscall.Signal) {
	if !p.Exited() {
		_ = syscall.Kill(-p.PID(), signal)
	}
}

// Wait ends the program's input, and waits for it to exit.
func (p *Process) Wait() Result {
	p.t.Helper()
	_ = p.stdin.Close()
	if !p.endsWithin(longestRun) {
		p.t.Fatalf("%s has not ended after %v\n%s", p.command(), longestRun, abridge(p.Output()))
	}
	if crashed.MatchString(p.stderr.String()) {
		p.t.Errorf("%s crashed or raced:\n%s", p.command(), abridge(p.stderr.String()))
	}
	return Result{
		Stdout: p.stdout.String(), Stderr: p.stderr.String(), Code: p.cmd.ProcessState.ExitCode(),
		t: p.t, command: p.command(),
	}
}

// crashed also matches a panic that go-fuse turned into EIO.
var crashed = regexp.MustCompile(`WARNING: DATA RACE|(?m:^fatal error: )|\bpanic(:| in| serving|\()`)

// abandon does not wait: a program that is stuck in a mount ends with that mount.
func (p *Process) abandon() { p.Signal(syscall.SIGKILL) }

func (p *Process) endsWithin(limit time.Duration) bool {
	select {
	case <-p.exited:
		return true
	default:
	}
	select {
	case <-p.exited:
		return true
	case <-time.After(limit):
		return false
	}
}

func (p *Process) command() string {
	return filepath.Base(p.cmd.Path) + " " + strings.Join(p.cmd.Args[1:], " ")
}

// abridge keeps both ends of a long text.
func abridge(text string) string {
	const end = 24 << 10
	if len(text) <= 2*end {
		return text
	}
	return text[:end] + "\n[...]\n" + text[len(text)-end:]
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

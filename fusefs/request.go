package fusefs

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// The kernel interrupts a call for any signal, such as that of a child's end or
// of Go's scheduler, and few programs expect EINTR from a file. So a call ends
// early only for a signal that is meant to stop its program.
var (
	// The kernel adds SIGKILL to any signal that is going to end the program.
	fatalSignals    = signalMask(syscall.SIGKILL)
	stoppingSignals = fatalSignals | signalMask(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT,
		syscall.SIGALRM, syscall.SIGUSR1, syscall.SIGUSR2)
)

// signalPoll is how often a program is looked at, once it has been interrupted:
// the kernel does not tell of a second signal.
const signalPoll = 50 * time.Millisecond

func signalMask(signals ...syscall.Signal) (mask uint64) {
	for _, signal := range signals {
		mask |= 1 << (signal - 1)
	}
	return mask
}

// request is one call, and its context.
type request struct {
	calls     *calls
	operation string
	node      uint64
	name      string

	interrupted <-chan struct{}
	thread      uint32
	signals     uint64

	// Most calls never wait, and so need no watcher.
	mu       sync.Mutex
	done     chan struct{}
	finished chan struct{}
	over     bool
}

// query starts a call that changes nothing.
func (c *calls) query(interrupted <-chan struct{}, in *fuse.InHeader, operation, name string) *request {
	return &request{calls: c, operation: operation, node: in.NodeId, name: name, interrupted: interrupted, thread: in.Pid, signals: stoppingSignals}
}

// change starts a call whose outcome a surviving program must hear.
func (c *calls) change(interrupted <-chan struct{}, in *fuse.InHeader, operation, name string) *request {
	r := c.query(interrupted, in, operation, name)
	r.signals = fatalSignals
	return r
}

func (r *request) Deadline() (time.Time, bool) { return time.Time{}, false }
func (r *request) Value(any) any               { return nil }

func (r *request) Done() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.done == nil {
		r.done, r.finished = make(chan struct{}), make(chan struct{})
		if !r.over {
			go r.watch()
		}
	}
	return r.done
}

func (r *request) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	select {
	case <-r.done:
		return context.Canceled
	default:
		return nil
	}
}

func (r *request) watch() {
	select {
	case <-r.interrupted:
	case <-r.finished:
		return
	}
	for !r.mustStop() {
		select {
		case <-time.After(signalPoll):
		case <-r.finished:
			return
		}
	}
	close(r.done)
}

func (r *request) mustStop() bool {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.thread))
	if err != nil {
		return r.signals != fatalSignals // It is gone, or in another namespace.
	}
	return pendingSignals(string(status))&r.signals != 0
}

// pendingSignals reads them from the text of /proc/PID/status.
func pendingSignals(status string) uint64 {
	masks := map[string]uint64{}
	for line := range strings.Lines(status) {
		name, value, _ := strings.Cut(line, ":")
		masks[name], _ = strconv.ParseUint(strings.TrimSpace(value), 16, 64)
	}
	return (masks["SigPnd"] | masks["ShdPnd"]) &^ masks["SigBlk"]
}

// end logs the cause of err, and returns its errno.
func (r *request) end(err error) fuse.Status {
	r.mu.Lock()
	if r.over = true; r.finished != nil {
		close(r.finished)
	}
	r.mu.Unlock()
	if err == nil {
		return fuse.OK
	}
	errno := errnoOf(err)
	if _, plain := err.(syscall.Errno); !plain && errno != syscall.EINTR { //nolint:errorlint // A wrapped one has a cause to tell.
		r.calls.log.add(r.operation, r.calls.tree.Path(r.node), r.name, errno, err)
	}
	return fuse.Status(errno)
}

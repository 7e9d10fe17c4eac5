package httpx

import (
	"crypto/tls"
	"fmt"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// lendAfter is how long a body may lie unread before its place at the gate is
// lent out. Otherwise open readers could starve the calls that they wait for.
const lendAfter = time.Second

// activity is what an exchange is waiting for.
type activity uint8

const (
	onNetwork activity = iota
	onOurselves
	onConsumer
)

// watchdog cuts an exchange that stands still, and owns its place at the gate.
type watchdog struct {
	gate *gate
	cut  func(error)

	mu            sync.Mutex
	timer         *time.Timer
	limit, extra  time.Duration
	waiting       activity
	since         time.Time
	conn          net.Conn
	acknowledged  uint64
	lent, stopped bool
}

func startWatchdog(gate *gate, limit time.Duration, cut func(error)) *watchdog {
	w := &watchdog{gate: gate, cut: cut, limit: limit, since: time.Now()}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer = time.AfterFunc(w.period(), w.inspect)
	return w
}

func (w *watchdog) period() time.Duration {
	return max(min(w.limit/4, lendAfter/2), time.Millisecond)
}

// await notes movement, and what is waited for from now on.
func (w *watchdog) await(what activity) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting, w.since = what, time.Now()
	if w.lent && !w.stopped {
		w.lent = false
		w.gate.reenter()
	}
}

// allow adds extra to the limit, until it is called again.
func (w *watchdog) allow(extra time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.extra = extra
}

func (w *watchdog) watch(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conn, w.acknowledged, w.since = conn, acknowledgedBytes(conn), time.Now()
}

func (w *watchdog) inspect() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return
	}
	// On a slow link the kernel goes on sending long after our last write.
	if n := acknowledgedBytes(w.conn); n > w.acknowledged && w.waiting == onNetwork {
		w.acknowledged, w.since = n, time.Now()
	}
	still := time.Since(w.since)
	switch {
	case w.waiting == onNetwork && still > w.limit+w.extra:
		w.cut(fmt.Errorf("nothing moved for %v", still.Round(time.Millisecond)))
	case w.waiting == onConsumer && still > lendAfter && !w.lent:
		w.lent = true
		w.gate.leave()
	}
	w.timer.Reset(w.period())
}

func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.stopped && !w.lent {
		w.gate.leave()
	}
	w.stopped = true
	w.timer.Stop()
}

// acknowledgedBytes is how much the peer has received, or 0 if that is unknown.
func acknowledgedBytes(conn net.Conn) (n uint64) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return 0
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0
	}
	_ = raw.Control(func(fd uintptr) {
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			n = info.Bytes_acked
		}
	})
	return n
}

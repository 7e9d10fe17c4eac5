package storetest

import (
	"bytes"
	"cmp"
	"io"
	"net"
	"net/url"
	"regexp"
	"sync"
	"sync/atomic"
	"testing"
)

// relay passes bytes between a Store and its server, and breaks connections on
// demand. It parses no HTTP, so the server sees exactly what the Store sent.
type relay struct {
	server string
	down   atomic.Bool
	// cutIn is how many more bytes of replies pass before one cut, if positive.
	cutIn atomic.Int64

	mu sync.Mutex
	// toLose is how many more replies to changes are lost, and lost has the
	// request lines that have had their turn.
	toLose int
	lost   map[string]bool
}

// startRelay returns address with the relay in place of its host.
func startRelay(t *testing.T, address string) (*relay, string) {
	target, err := url.Parse(address)
	if err != nil || target.Scheme != "http" {
		t.Fatalf("the suite needs an http URL, not %q", address)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	r := &relay{server: net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), "80"))}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(client)
		}
	}()
	target.Host = listener.Addr().String()
	return r, target.String()
}

// loseReplies loses the first reply to each of the next few changes.
func (r *relay) loseReplies() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.toLose, r.lost = 3, map[string]bool{}
}

var changeLine = regexp.MustCompile(`^(PUT|POST|PATCH|DELETE|MOVE|COPY) /\S* HTTP/`)

func (r *relay) losesReplyTo(sent []byte) bool {
	line := string(changeLine.Find(sent))
	r.mu.Lock()
	defer r.mu.Unlock()
	if line == "" || r.toLose == 0 || r.lost[line] {
		return false
	}
	r.toLose--
	r.lost[line] = true
	return true
}

func (r *relay) serve(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", r.server)
	if err != nil {
		return
	}
	defer server.Close()
	var doomed atomic.Bool
	go func() {
		defer server.Close()
		pass(server, client, func(sent []byte) bool {
			if r.losesReplyTo(sent) {
				doomed.Store(true)
			}
			return !r.down.Load()
		})
	}()
	pass(client, server, func(reply []byte) bool {
		if left := r.cutIn.Load(); left > 0 && r.cutIn.Add(-int64(len(reply))) <= 0 {
			return false
		}
		return !doomed.Load() || bytes.HasPrefix(reply, []byte("HTTP/1.1 100"))
	})
}

// pass copies until either side ends or allow refuses.
func pass(to io.Writer, from io.Reader, allow func([]byte) bool) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil || !allow(buffer[:n]) {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

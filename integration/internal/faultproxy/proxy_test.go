package faultproxy

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

// echo starts a proxy for a server that answers with the request's body.
func echo(t *testing.T) (proxy *Proxy, served *atomic.Int64) {
	served = new(atomic.Int64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			served.Add(1)
			_, _ = w.Write(body)
		}
	}))
	t.Cleanup(server.Close)
	return New(t, server.URL), served
}

func post(proxy *Proxy) string {
	reply, err := http.Post(proxy.URL, "text/plain", strings.NewReader("abcd"))
	if err != nil {
		return "no reply"
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		return string(body) + ", cut"
	}
	return string(body)
}

func TestFaults(t *testing.T) {
	for name, c := range map[string]struct {
		fault  Fault
		reply  string
		served int64
	}{
		"Pass":            {Pass, "abcd", 1},
		"Drop":            {Drop, "no reply", 0},
		"LoseReply":       {LoseReply, "no reply", 1},
		"Status":          {Status(http.StatusForbidden), "Forbidden", 0},
		"StatusAfter":     {StatusAfter(http.StatusForbidden), "Forbidden", 1},
		"CutBody":         {CutBody(3), "abc, cut", 1},
		"CutBody too far": {CutBody(4), "abcd", 1},
		"CutUpload":       {CutUpload(3), "no reply", 0},
		"FlipReply":       {FlipReply(1), "accd", 1},
		"FlipUpload":      {FlipUpload(3), "abce", 1},
	} {
		t.Run(name, func(t *testing.T) {
			proxy, served := echo(t)
			proxy.Once(Writes, c.fault)
			if got := post(proxy); got != c.reply || served.Load() != c.served {
				t.Errorf("got %q, and %d served; want %q and %d", got, served.Load(), c.reply, c.served)
			}
			proxy.Reset()
			got, log := post(proxy), proxy.Requests(Any)
			if got != "abcd" || len(log) != 1 || log.Sent() != 4 || log.Received() != 4 {
				t.Errorf("the next request got %q, and the log is %v", got, log)
			}
		})
	}
}

func TestGates(t *testing.T) {
	for servedWhileHeld, hold := range []func(*Proxy, Match) *Gate{(*Proxy).Hold, (*Proxy).HoldReply} {
		proxy, served := echo(t)
		gate, reply := hold(proxy, Any), make(chan string, 1)
		go func() { reply <- post(proxy) }()
		gate.Wait(1)
		if served.Load() != int64(servedWhileHeld) || len(reply) > 0 {
			t.Errorf("%d served and %d answered while held", served.Load(), len(reply))
		}
		gate.Release()
		if got := <-reply; got != "abcd" {
			t.Errorf("got %q", got)
		}
	}
}

func TestRequestIsPassedOnAsItCame(t *testing.T) {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	const target = "/a%3Bb/%2e%2E/c+d?marker=%2B;x"
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, New(t, "http://"+server.Addr().String()).URL+target, nil)
	request.Header["x-dura-meta-shelf"] = []string{"B12"}
	go func() { _, _ = http.DefaultClient.Do(request) }()

	conn, err := server.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	var head string
	for lines := bufio.NewScanner(conn); lines.Scan() && lines.Text() != ""; {
		head += lines.Text() + "\n"
	}
	if !strings.HasPrefix(head, "GET "+target+" ") || !strings.Contains(head, "x-dura-meta-shelf: B12") {
		t.Errorf("the server got:\n%s", head)
	}
}

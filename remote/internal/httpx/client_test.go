package httpx

import (
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/remote"
)

func TestCredentialsStayHome(t *testing.T) {
	show := func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header.Get("Authorization") != "", r.Header.Get("X-Key") != "", r.Header.Get("X-Token") != "", r.Header.Get("Range") != "")
	}
	away := script(t, show)
	home := script(t, func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
			return
		}
		show(w, r)
	})
	client := newClient(t, remote.Config{URL: home.URL, User: "u", Password: "p", Header: http.Header{"X-Key": {"k"}}})
	for address, want := range map[string]string{
		home.URL + "?to=/next":       "true true true true",
		home.URL + "?to=" + away.URL: "false false false true",
		away.URL:                     "false false true true",
	} {
		reply, err := client.Do(t.Context(), Request{URL: address, Follow: true, Header: http.Header{"X-Token": {"t"}, "Range": {"bytes=0-"}}})
		if err != nil || string(reply.Body) != want {
			t.Errorf("%s: %+v, %v", address, reply, err)
		}
	}
	reply, err := client.Do(t.Context(), Request{URL: home.URL + "?to=/next"})
	if err != nil {
		t.Fatal(err)
	}
	wantError(t, reply.Err(), nil, "redirects to "+home.URL+"/next")
}

func TestErrorsHoldNoSecrets(t *testing.T) {
	server := script(t, func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, "bad\n\x1b[2J hunter2 "+r.Header.Get("Authorization")+" "+r.Header.Get("X-Key"), 400)
	})
	client := newClient(t, remote.Config{URL: server.URL, User: "u", Password: "hunter2", Header: http.Header{"X-Key": {"key-1"}}})
	reply, err := client.Do(t.Context(), Request{URL: server.URL + "/a?signature=s"})
	if want := "GET " + server.URL + "/a: 400 Bad Request: bad [2J *** Basic *** ***"; err != nil || reply.Err().Error() != want {
		t.Errorf("got %v, %v", reply.Err(), err)
	}
	for _, bad := range []string{"https://u:hunter2@127.0.0.1", "https://u:hunter2%@127.0.0.1", "u:hunter2@127.0.0.1", ""} {
		if _, err := New(remote.Config{URL: bad}, Options{}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestBadHeaderIsNoOutage(t *testing.T) {
	server := script(t, status(200))
	_, err := newClient(t, remote.Config{URL: server.URL}).Do(t.Context(), Request{URL: server.URL, Header: http.Header{"A": {"b\r\nC: d"}}})
	wantError(t, err, remote.ErrInvalid)
}

func TestCertificates(t *testing.T) {
	server := httptest.NewUnstartedServer(status(200))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	config := remote.Config{URL: server.URL}
	_, err := newClient(t, config).Do(Connecting(t.Context()), Request{URL: server.URL})
	if wantError(t, err, nil, "untrusted certificate", "--ca-file"); errors.Is(err, remote.ErrUnavailable) {
		t.Error("an untrusted certificate passes for an outage")
	}

	config.CAFile = filepath.Join(t.TempDir(), "ca.pem")
	save := func(text string) {
		if err := os.WriteFile(config.CAFile, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save("no certificate")
	_, err = New(config, Options{})
	wantError(t, err, nil, "no certificate in PEM form")

	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	save("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"))
	if _, err := newClient(t, config).Do(t.Context(), Request{URL: server.URL}); err != nil {
		t.Error(err)
	}
}

func TestConnectingGivesCauseAndCure(t *testing.T) {
	client := newClient(t, remote.Config{URL: "http://127.0.0.1"})
	reply := &Reply{URL: &url.URL{Host: "127.0.0.1"}, client: client}
	for want, cause := range map[string]error{
		`unknown host "typo"`:   &net.DNSError{Name: "typo", Err: "no such host"},
		"connection refused by": &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED},
		"HTTPS_PROXY":           &net.OpError{Op: "proxyconnect", Err: syscall.ECONNREFUSED},
		"does not speak TLS":    tls.RecordHeaderError{},
	} {
		wantError(t, client.newCall(Connecting(t.Context())).pause(Again(reply.explain(cause))), nil, want, "check")
	}
}

func TestConnectingIsBriefAndQuiet(t *testing.T) {
	server := script(t, drop)
	var logged strings.Builder
	client := newClient(t, remote.Config{URL: server.URL, Logger: slog.New(slog.NewTextHandler(&logged, nil))})
	_, err := client.Do(Connecting(t.Context()), Request{URL: server.URL})
	if wantError(t, err, remote.ErrUnavailable, "check the URL"); logged.Len() > 0 || client.Link().Requests > connectAttempts {
		t.Errorf("%+v, log: %s", client.Link(), &logged)
	}
}

func TestConnectionsAreReused(t *testing.T) {
	server := script(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprintf(w, "%30s", r.RemoteAddr) })
	client := newClient(t, remote.Config{URL: server.URL})
	peers := map[string]bool{}
	for range 10 {
		peer, err := readAll(t, client, Range{Request: Request{URL: server.URL}, Length: 30, Size: 30})
		if err != nil {
			t.Fatal(err)
		}
		peers[peer] = true
	}
	// The transport may dial while a connection is on its way back to the pool.
	if len(peers) > 5 {
		t.Errorf("10 reads used %d connections", len(peers))
	}
}

func TestGuessMediaType(t *testing.T) {
	for name, want := range map[string]string{"a/b.TIF": "image/tiff", "a.tar.gz": "application/gzip", "a.pdf/b": OctetStream, "": OctetStream} {
		if got := GuessMediaType(name); got != want {
			t.Errorf("%q: %s", name, got)
		}
	}
}

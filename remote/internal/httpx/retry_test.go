package httpx

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/durafs/durafs/remote"
)

func TestPassingFaultsAreRetried(t *testing.T) {
	cut := func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "100")
		_, _ = w.Write([]byte("half"))
	}
	echo := func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }
	for name, fault := range map[string]http.HandlerFunc{
		"429": status(429), "500": status(500), "502": status(502), "503": status(503), "504": status(504), "drop": drop, "cut": cut,
	} {
		t.Run(name, func(t *testing.T) {
			server := script(t, fault, echo)
			client := newClient(t, remote.Config{URL: server.URL})
			reply, err := client.Do(t.Context(), Request{Method: "PUT", URL: server.URL}.WithBytes([]byte("content")))
			if err != nil || string(reply.Body) != "content" {
				t.Fatal(reply, err)
			}
			if link := client.Link(); link.Requests != 2 || link.Retries != 1 || link.Fault != nil || link.BytesSent < 7 {
				t.Errorf("%+v", link)
			}
		})
	}
}

func TestAnswersAreNotRetried(t *testing.T) {
	for code, kind := range map[int]error{401: remote.ErrLogin, 403: remote.ErrDenied, 404: remote.ErrNotFound, 409: nil, 500: nil, 507: remote.ErrNoSpace} {
		server := script(t, status(code), say("second"))
		reply, err := newClient(t, remote.Config{URL: server.URL}).Do(t.Context(), Request{URL: server.URL, Final: func(*Reply) bool { return true }})
		if err != nil {
			t.Fatal(err)
		}
		wantError(t, reply.Err(), kind)
	}
}

func TestRecover(t *testing.T) {
	for name, c := range map[string]struct {
		fault           http.HandlerFunc
		done            bool
		asked, requests int64
	}{
		"it landed":      {drop, true, 1, 1},
		"it did not":     {status(500), false, 1, 2},
		"it was refused": {status(429), true, 0, 2},
	} {
		server := script(t, c.fault, status(201))
		client := newClient(t, remote.Config{URL: server.URL})
		var asked int64
		reply, err := client.Do(t.Context(), Request{Method: "POST", URL: server.URL, Recover: func(context.Context) (bool, error) {
			asked++
			return c.done, nil
		}})
		if err != nil || !reply.OK() || reply.Recovered != (c.requests == 1) || asked != c.asked || client.Link().Requests != c.requests {
			t.Errorf("%s: %+v, %v, asked %d times", name, reply, err, asked)
		}
	}
}

func TestOutageAndReturn(t *testing.T) {
	var up atomic.Bool
	server := script(t, func(w http.ResponseWriter, _ *http.Request) {
		if !up.Load() {
			w.WriteHeader(503)
		}
	})
	var log bytes.Buffer
	client := newClient(t, remote.Config{URL: server.URL, Timeout: 100 * time.Millisecond, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	get := func() error {
		_, err := client.Do(t.Context(), Request{URL: server.URL, Check: func(*Reply) error { return remote.ErrNotFound }})
		return err
	}
	for range 3 {
		wantError(t, get(), remote.ErrUnavailable)
	}
	if client.Link().Fault == nil || strings.Count(log.String(), "\n") != 2 {
		t.Errorf("fault %v, log:\n%s", client.Link().Fault, &log)
	}
	up.Store(true)
	client.config.Timeout = patient
	if err := get(); !errors.Is(err, remote.ErrNotFound) || client.Link().Fault != nil {
		t.Errorf("after the outage: %v, %v", err, client.Link().Fault)
	}
}

// failUntilTheEnd fails a call at once, again and again, on a simulated clock.
func failUntilTheEnd(client *Client, failure func(*call) error) (time.Duration, error) {
	start, call := time.Now(), client.newCall(context.Background())
	for {
		if err := call.pause(failure(call)); err != nil {
			return time.Since(start), err
		}
	}
}

func TestHowLongACallIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := newClient(t, remote.Config{URL: "http://127.0.0.1", Timeout: time.Minute})
		broken := func(*call) error { return Again(remote.ErrNotFound) }
		if took, err := failUntilTheEnd(client, broken); took != time.Minute || errors.Is(err, remote.ErrNotFound) {
			t.Errorf("at first: %v, %v", took, err)
		}
		if took, _ := failUntilTheEnd(client, broken); took != outageBudget {
			t.Errorf("in the outage: %v", took)
		}

		client.breaker.answered(false)
		var position int64
		took, _ := failUntilTheEnd(client, func(c *call) error {
			if position++; position <= 10 {
				time.Sleep(30 * time.Second)
				c.advance(&c.furthestReceived, position)
			}
			return broken(c)
		})
		if took < 6*time.Minute {
			t.Errorf("with five minutes of progress: %v", took)
		}
	})
}

func TestOneBadItemIsNoOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := newClient(t, remote.Config{URL: "http://127.0.0.1"})
		_, err := failUntilTheEnd(client, func(*call) error {
			client.breaker.answered(false)
			return Again(io.EOF)
		})
		if wantError(t, err, remote.ErrUnavailable); client.Link().Fault != nil {
			t.Error("the repository counts as unreachable")
		}
	})
}

func TestRetryAfter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := newClient(t, remote.Config{URL: "http://127.0.0.1", Timeout: time.Minute})
		for _, c := range []struct {
			header string
			want   time.Duration
		}{{time.Now().Add(9 * time.Second).UTC().Format(http.TimeFormat), 9 * time.Second}, {"7", 7 * time.Second}, {"86400", time.Minute}} {
			start := time.Now()
			err := client.newCall(t.Context()).pause(&transient{io.EOF, retryAfter(http.Header{"Retry-After": {c.header}})})
			if took := time.Since(start); took != c.want || err != nil {
				t.Errorf("%s: waited %v, %v", c.header, took, err)
			}
		}
	})
}

func TestStallsAreCut(t *testing.T) {
	for name, handler := range map[string]http.HandlerFunc{
		"head": stall,
		"body": func(w http.ResponseWriter, r *http.Request) {
			w.(http.Flusher).Flush()
			stall(w, r)
		},
	} {
		server := script(t, handler)
		client := newClient(t, remote.Config{URL: server.URL, Timeout: 150 * time.Millisecond})
		_, err := client.Do(t.Context(), Request{URL: server.URL})
		if wantError(t, err, remote.ErrUnavailable); client.Link().Retries == 0 {
			t.Errorf("%s: not tried again", name)
		}
	}
}

func TestStalledUploadIsCut(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	server := script(t, func(http.ResponseWriter, *http.Request) { <-release })
	client := newClient(t, remote.Config{URL: server.URL, Timeout: 150 * time.Millisecond})
	_, err := client.Do(t.Context(), Request{Method: "PUT", URL: server.URL, Patience: time.Hour}.WithBytes(make([]byte, 64<<20)))
	wantError(t, err, remote.ErrUnavailable)
}

func TestCancelEndsACallAtOnce(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	server := script(t, func(w http.ResponseWriter, r *http.Request) {
		cancel()
		stall(w, r)
	})
	client := newClient(t, remote.Config{URL: server.URL})
	_, err := client.Do(ctx, Request{URL: server.URL})
	if wantError(t, err, context.Canceled); client.Link().Fault != nil {
		t.Error("a cancelled call counts as an outage")
	}
}

func TestUploadsFailForLocalReasons(t *testing.T) {
	var whole atomic.Int64
	server := script(t, func(_ http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil && len(body) > 0 {
			whole.Add(1)
		}
	})
	client := newClient(t, remote.Config{URL: server.URL, Connections: 1})
	request := Request{Method: "PUT", URL: server.URL}.WithBytes(make([]byte, 1<<20))

	vetoed := request
	vetoed.BeforeEnd = func(ctx context.Context) error {
		_, err := client.Do(ctx, Request{URL: server.URL})
		return errors.Join(err, remote.ErrChanged)
	}
	_, err := client.Do(t.Context(), vetoed)
	wantError(t, err, remote.ErrChanged)

	request.Size++
	_, err = client.Do(t.Context(), request)
	wantError(t, err, io.EOF, "content to send")
	if server.Close(); whole.Load() != 0 || client.Link().Retries != 0 {
		t.Errorf("%d uploads were completed, %+v", whole.Load(), client.Link())
	}
}

func TestReplyLimit(t *testing.T) {
	for _, size := range []int{101, 100_000} {
		server := script(t, say(strings.Repeat("x", size)))
		_, err := newClient(t, remote.Config{URL: server.URL}).Do(t.Context(), Request{URL: server.URL, Limit: 100})
		wantError(t, err, ErrTooLong)
	}
}

func TestStreamStartsAnewAfterACut(t *testing.T) {
	server := script(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write([]byte("half"))
		w.(http.Flusher).Flush()
		drop(w, r)
	}, say("whole"))
	var got []byte
	_, err := newClient(t, remote.Config{URL: server.URL}).Stream(t.Context(), Request{URL: server.URL}, func(_ *Reply, body io.Reader) (err error) {
		if got, err = io.ReadAll(body); err != nil {
			return errors.New("a parser's own words")
		}
		return nil
	})
	if err != nil || string(got) != "whole" {
		t.Errorf("%q, %v", got, err)
	}
}

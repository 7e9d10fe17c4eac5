package control

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
)

// maxRequest bounds a request, which may carry a manifest of a million files.
const maxRequest = 1 << 30

// Route is one kind of request, which a mount answers with a stream of events
// and then a result. Both travel as gob, because JSON would alter a file name
// that is not UTF-8.
type Route[Request, Event any] string

// frame is an event, or the result if Last is set.
type frame[Event any] struct {
	Event   Event
	Last    bool
	Failure string
}

// Serve answers the route on server. ctx ends when the caller hangs up or the
// server closes. emit is safe for concurrent use until answer returns.
func (r Route[Request, Event]) Serve(server *Server, answer func(ctx context.Context, request Request, emit func(Event)) error) {
	server.Handle("POST "+string(r), http.HandlerFunc(func(w http.ResponseWriter, call *http.Request) {
		var request Request
		body := http.MaxBytesReader(w, call.Body, maxRequest)
		if err := gob.NewDecoder(body).Decode(&request); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		// net/http notices a hang-up only once the body has been read to its end.
		_, _ = io.Copy(io.Discard, body)

		var sending sync.Mutex
		encoder := gob.NewEncoder(w)
		send := func(f frame[Event]) {
			sending.Lock()
			defer sending.Unlock()
			if encoder.Encode(f) == nil {
				_ = http.NewResponseController(w).Flush()
			}
		}
		result := frame[Event]{Last: true}
		if err := answer(call.Context(), request, func(event Event) { send(frame[Event]{Event: event}) }); err != nil {
			result.Failure = err.Error()
		}
		send(result)
	}))
}

// Call sends request, and gives each event to receive, which may be nil. An
// error of the mount arrives as its text. A cut stream is [ErrNotRunning].
func (r Route[Request, Event]) Call(ctx context.Context, client *Client, request Request, receive func(Event)) error {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(request); err != nil {
		return err
	}
	reply, err := client.post(ctx, string(r), &body)
	if err != nil {
		return err
	}
	defer reply.Close()

	decoder := gob.NewDecoder(reply)
	for {
		var next frame[Event]
		switch err := decoder.Decode(&next); {
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			return fmt.Errorf("%w: it stopped before it had answered", ErrNotRunning)
		case next.Last && next.Failure != "":
			return errors.New(next.Failure)
		case next.Last:
			return nil
		case receive != nil:
			receive(next.Event)
		}
	}
}

// nothing is the request or event of a route that needs none.
type nothing = bool

const (
	statusRoute  Route[nothing, Status]  = "/v1/status"
	syncRoute    Route[string, nothing]  = "/v1/sync"
	drainRoute   Route[nothing, nothing] = "/v1/drain"
	pinRoute     Route[string, Progress] = "/v1/pin"
	unpinRoute   Route[string, nothing]  = "/v1/unpin"
	retryRoute   Route[Retry, nothing]   = "/v1/retry"
	discardRoute Route[string, nothing]  = "/v1/discard"
)

package faultproxy

import (
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
)

// exchange is one request and its reply.
type exchange struct {
	proxy   *Proxy
	client  http.ResponseWriter
	request *http.Request
	entry   *Request
}

// ask sends the request to the server. The caller closes the reply.
func (x *exchange) ask() *http.Response {
	// A server finishes a change although its client has left, and so does this.
	ctx := x.request.Context()
	if Writes(Request{Method: x.request.Method}) {
		ctx = x.proxy.ctx
	}
	out := x.request.Clone(ctx)
	path, query, _ := strings.Cut(x.request.RequestURI, "?")
	out.URL = &url.URL{Scheme: "http", Host: x.proxy.upstream, Opaque: path, RawQuery: query}
	out.RequestURI = ""
	if out.ContentLength == 0 {
		out.Body = http.NoBody
	}
	// net/http has capitalised these, and DuraStore on Jetty would ignore them.
	for name, values := range x.request.Header {
		if strings.HasPrefix(name, "X-Dura-") {
			delete(out.Header, name)
			out.Header[strings.ToLower(name)] = values
		}
	}
	reply, err := x.proxy.transport.RoundTrip(out)
	if err != nil {
		x.hangUp()
	}
	return reply
}

// answer sends the head of reply and then body, and hangs up if body fails.
func (x *exchange) answer(reply *http.Response, body io.Reader) {
	header := x.client.Header()
	header["Content-Type"] = nil // Or net/http would guess one.
	maps.Copy(header, reply.Header)
	x.proxy.mu.Lock()
	x.entry.Status = reply.StatusCode
	x.proxy.mu.Unlock()
	x.client.WriteHeader(reply.StatusCode)
	if x.request.Method == http.MethodHead {
		return
	}
	if _, err := io.Copy(x.client, &meter{body, x.proxy, &x.entry.Received}); err != nil {
		x.flush()
		x.hangUp()
	}
}

// relay passes the exchange on, with the body of the reply changed by alter.
func (x *exchange) relay(alter func(io.Reader) io.Reader) {
	reply := x.ask()
	defer reply.Body.Close()
	x.answer(reply, alter(reply.Body))
}

// askAndForget lets the request take effect.
func (x *exchange) askAndForget() {
	reply := x.ask()
	_, _ = io.Copy(io.Discard, reply.Body)
	_ = reply.Body.Close()
}

// drain reads the request, after which net/http notices when the client leaves.
func (x *exchange) drain() { _, _ = io.Copy(io.Discard, x.request.Body) }

func (x *exchange) alterUpload(alter func(io.Reader) io.Reader) {
	x.request.Body = readCloser{alter(x.request.Body), x.request.Body}
}

func (x *exchange) flush()  { _ = http.NewResponseController(x.client).Flush() }
func (x *exchange) hangUp() { panic(http.ErrAbortHandler) }

type readCloser struct {
	io.Reader
	io.Closer
}

// meter counts bytes before they are passed on, so no count lags what a client saw.
type meter struct {
	source io.Reader
	proxy  *Proxy
	total  *int64
}

func (m *meter) Read(buffer []byte) (int, error) {
	n, err := m.source.Read(buffer)
	m.proxy.mu.Lock()
	defer m.proxy.mu.Unlock()
	*m.total += int64(n)
	return n, err
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(buffer []byte) (int, error) { return f(buffer) }

package faultproxy

import (
	"bufio"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Fault is what becomes of a request.
type Fault func(*exchange)

// Pass is no fault. As a rule it lets requests by before a later rule applies.
func Pass(x *exchange) { x.relay(func(body io.Reader) io.Reader { return body }) }

// Drop closes the connection. The server sees nothing.
func Drop(x *exchange) { x.hangUp() }

// Stall never answers. The server sees nothing.
func Stall(x *exchange) {
	x.drain()
	<-x.request.Context().Done()
	x.hangUp()
}

// LoseReply lets the request take effect, and then closes the connection.
func LoseReply(x *exchange) {
	x.askAndForget()
	x.hangUp()
}

// IgnoreRange has the server send the whole item.
func IgnoreRange(x *exchange) {
	x.request.Header.Del("Range")
	Pass(x)
}

// HTMLPage answers 200 with a login page, as a captive portal does.
func HTMLPage(x *exchange) {
	Reply(http.StatusOK, "<!DOCTYPE html>\n<html><body><h1>Please sign in</h1></body></html>\n", "Content-Type", "text/html")(x)
}

// Status answers with code. The server sees nothing.
func Status(code int) Fault {
	return Reply(code, http.StatusText(code), "Content-Type", "text/plain")
}

// Reply answers in place of the server. header holds pairs of a name and its value.
func Reply(code int, body string, header ...string) Fault {
	return func(x *exchange) {
		x.drain()
		reply := &http.Response{StatusCode: code, Header: http.Header{"Content-Length": {strconv.Itoa(len(body))}}}
		for i := 0; i < len(header); i += 2 {
			reply.Header.Set(header[i], header[i+1])
		}
		x.answer(reply, strings.NewReader(body))
	}
}

// StatusAfter lets the request take effect, and then answers with code.
func StatusAfter(code int) Fault {
	return func(x *exchange) {
		x.askAndForget()
		Status(code)(x)
	}
}

// Delay passes the request on after a while.
func Delay(wait time.Duration) Fault {
	return func(x *exchange) {
		time.Sleep(wait)
		Pass(x)
	}
}

// CutBody closes the connection after n bytes of a longer reply.
func CutBody(n int64) Fault {
	return func(x *exchange) {
		x.relay(func(body io.Reader) io.Reader { return cut(body, n, func() {}) })
	}
}

// StallBody sends n bytes of a longer reply, and then nothing.
func StallBody(n int64) Fault {
	return func(x *exchange) {
		x.relay(func(body io.Reader) io.Reader {
			return cut(body, n, func() {
				x.flush()
				<-x.request.Context().Done()
			})
		})
	}
}

// CutUpload closes both connections after n bytes of a longer request.
func CutUpload(n int64) Fault {
	return func(x *exchange) {
		x.alterUpload(func(body io.Reader) io.Reader { return cut(body, n, func() {}) })
		Pass(x)
	}
}

// FlipReply changes one bit at offset in the body of the reply.
func FlipReply(offset int64) Fault {
	return func(x *exchange) {
		x.relay(func(body io.Reader) io.Reader { return flip(body, offset) })
	}
}

// FlipUpload changes one bit at offset in the body of the request.
func FlipUpload(offset int64) Fault {
	return func(x *exchange) {
		x.alterUpload(func(body io.Reader) io.Reader { return flip(body, offset) })
		Pass(x)
	}
}

// cut fails after n bytes, once linger returns, unless body ends by then.
func cut(body io.Reader, n int64, linger func()) io.Reader {
	source := bufio.NewReader(body)
	return io.MultiReader(io.LimitReader(source, n), readerFunc(func([]byte) (int, error) {
		if _, err := source.Peek(1); err != nil {
			return 0, err
		}
		linger()
		return 0, io.ErrUnexpectedEOF
	}))
}

func flip(body io.Reader, offset int64) io.Reader {
	return readerFunc(func(buffer []byte) (int, error) {
		n, err := body.Read(buffer)
		if 0 <= offset && offset < int64(n) {
			buffer[offset] ^= 1
		}
		offset -= int64(n)
		return n, err
	})
}

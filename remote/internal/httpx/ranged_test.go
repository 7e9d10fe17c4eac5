package httpx

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/remote"
)

const alphabet = "abcdefghijklmnopqrstuvwxyz"

func serveAlphabet(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("ETag", `"1"`)
	http.ServeContent(w, r, "a.txt", time.Time{}, strings.NewReader(alphabet))
}

// answer sends body with a status and pairs of a header and its value.
func answer(code int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(header); i += 2 {
			w.Header().Set(header[i], header[i+1])
		}
		w.WriteHeader(code)
		_, _ = w.Write([]byte(body))
	}
}

var cutAfterFGH = answer(206, "fgh", "ETag", `"1"`, "Content-Range", "bytes 5-14/26", "Content-Length", "10")

func readAll(t *testing.T, client *Client, part Range) (string, error) {
	body, err := client.Read(t.Context(), part)
	if err != nil {
		return "", err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	return string(data), err
}

func readFToO(t *testing.T, handlers ...http.HandlerFunc) (string, error) {
	server := script(t, handlers...)
	request := Request{URL: server.URL, Check: func(reply *Reply) error {
		if tag := reply.Header.Get("ETag"); tag != "" && tag != `"1"` {
			return remote.ErrChanged
		}
		return nil
	}}
	return readAll(t, newClient(t, remote.Config{URL: server.URL}), Range{Request: request, Offset: 5, Length: 10, Size: 26, MediaType: "text/plain"})
}

func TestReadGivesTheRightBytes(t *testing.T) {
	for name, first := range map[string]http.HandlerFunc{
		"healthy":               serveAlphabet,
		"range ignored":         answer(200, alphabet),
		"range ignored and cut": answer(200, "abc", "Content-Length", "26"),
		"wider range":           answer(206, alphabet[2:20], "Content-Range", "bytes 2-19/26"),
		"narrower range":        answer(206, "fg", "Content-Range", "bytes 5-6/26"),
		"later range":           answer(206, alphabet[6:16], "Content-Range", "bytes 6-15/26"),
		"unlabelled range":      answer(206, alphabet),
		"mislabelled range":     answer(206, alphabet, "Content-Range", "bytes 5-14/26"),
		"web page":              answer(200, "<html>Log in</html>", "Content-Type", "text/html"),
		"page of the same size": answer(200, strings.Repeat("<", 26), "Content-Type", "text/html"),
		"recoded":               answer(200, "zipped", "Content-Encoding", "gzip"),
		"no content":            status(204),
		"cut":                   cutAfterFGH,
	} {
		if got, err := readFToO(t, first, serveAlphabet); got != "fghijklmno" || err != nil {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
}

func TestReadResumesWhereItStopped(t *testing.T) {
	_, err := readFToO(t, cutAfterFGH, func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Range"); got != "bytes=8-14" {
			t.Errorf("asked for %q", got)
		}
		serveAlphabet(w, r)
	})
	if err != nil {
		t.Error(err)
	}
}

func TestReadNeverMixesVersions(t *testing.T) {
	for name, second := range map[string]http.HandlerFunc{
		"other tag":  answer(206, "IJKLMNO", "ETag", `"2"`, "Content-Range", "bytes 8-14/26"),
		"other size": answer(206, "IJKLMNO", "Content-Range", "bytes 8-14/27"),
		"gone":       status(404),
		"shrunk":     status(416),
	} {
		t.Run(name, func(t *testing.T) {
			got, err := readFToO(t, cutAfterFGH, second)
			if wantError(t, err, remote.ErrChanged); got != "fgh" {
				t.Errorf("read %q", got)
			}
		})
	}
}

func FuzzParseContentRange(f *testing.F) {
	f.Add("bytes 5-14/26")
	f.Add("bytes 5-4/*")
	f.Fuzz(func(t *testing.T, header string) {
		first, last, size, ok := parseContentRange(header)
		if ok && (first < 0 || last < first || size >= 0 && size <= last) {
			t.Fatal(first, last, size)
		}
	})
}

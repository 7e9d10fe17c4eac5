package bridge

import (
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/trialbridge"
)

func (w *world) pull(method, path, password string, header ...string) (status int, body string) {
	request, err := http.NewRequestWithContext(w.ctx, method, w.store.callback.URL+path, nil)
	w.must(err)
	if request.Close = true; password != "" {
		request.SetBasicAuth(w.store.callback.User, password)
	}
	if header != nil {
		request.Header.Set(header[0], header[1])
	}
	reply, err := http.DefaultClient.Do(request)
	w.must(err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	w.must(err)
	return reply.StatusCode, string(text)
}

func TestCallbackServesOnlyFrozenStagedFiles(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		sum := w.put("d/a", "frozen").Digests[0].Hex
		reached, release := w.hold(trialbridge.Ingest)
		w.must(w.store.flush())
		reached()
		file := w.run(bridgejobs.Status, "d/a")[0].File
		w.put("d/a", "later")
		w.put("unsent", "x")
		path, password := "/"+file.Deposit+"/"+file.ID, w.store.callback.Password
		want(w, "two machines share a password", started(t, dialect).store.callback.Password == password, false)

		for _, c := range []struct {
			method, path, password string
			header                 []string
			status                 int
			body                   string
		}{
			{"GET", path, password, nil, 200, "frozen"},
			{"GET", path, password, []string{"If-Match", sum}, 200, "frozen"},
			{"GET", path, password, []string{"If-Match", `"` + sum + `"`}, 200, "frozen"},
			{"GET", path, password, []string{"Range", "bytes=1-2"}, 206, "ro"},
			{"HEAD", path, password, nil, 200, ""},
			{"GET", path, password, []string{"If-Match", "0123"}, 412, ""},
			{"GET", path, "", nil, 401, ""},
			{"GET", path, "s3cret", nil, 401, ""},
			{"GET", "/nothing", "", nil, 401, ""},
			{"PUT", path, password, nil, 405, ""},
			{"GET", path + "?versionId=other", password, nil, 404, ""},
			{"GET", "/", password, nil, 404, ""},
			{"GET", "/other/" + file.ID, password, nil, 404, ""},
			{"GET", "/" + file.Deposit + "/unsent", password, nil, 404, ""},
			{"GET", "/" + file.Deposit + "/../catalogue.db", password, nil, 404, ""},
			{"GET", "/" + file.Deposit + "/" + filepath.Base(file.StagedAt), password, nil, 404, ""},
		} {
			if status, body := w.pull(c.method, c.path, c.password, c.header...); status != c.status || status < 300 && body != c.body {
				t.Errorf("%+v gives %d %q", c, status, body)
			}
		}
		release()
		w.must(w.settle())
		status, _ := w.pull("GET", path, password)
		want(w, "the status once preserved", status, 404)
	})
}

func TestCallbackOverTLS(t *testing.T) {
	issuer := httptest.NewTLSServer(nil)
	defer issuer.Close()
	w := newWorld(t, trialbridge.Options{Client: issuer.Client()})
	key, err := x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey)
	w.must(err)
	write := func(kind string, der []byte) string {
		name := filepath.Join(t.TempDir(), "pem")
		w.must(os.WriteFile(name, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return name
	}
	w.options.GatewayCert, w.options.GatewayKey = write("CERTIFICATE", issuer.Certificate().Raw), write("PRIVATE KEY", key)
	w.restart()
	want(w, "an https URL", strings.HasPrefix(w.run(bridgejobs.Register)[0].Bridge.GatewayURL, "https://"), true)
	w.preserve("a")
	want(w, "files", w.trial.Counts().Ingested, 1)
}

func TestPullsCountAsTraffic(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.put("a", strings.Repeat("x", 100_000))
	w.must(w.settle())
	want(w, "the content is counted", w.store.Link().BytesSent >= 100_000, true)
}

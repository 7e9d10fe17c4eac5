package fedora

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora"
)

var externalCases = []testCase{{"ExternalContent", 4, 6, testExternalContent}}

const externalText = "kept on another host"

var sawCredentials atomic.Bool

// externalHost serves external content for as long as the tests run.
var externalHost = sync.OnceValue(func() *httptest.Server {
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization")+r.Header.Get("Cookie") != "" {
			sawCredentials.Store(true)
		}
		http.ServeContent(w, r, "text.txt", time.Unix(1e9, 0), strings.NewReader(externalText))
	}))
})

func testExternalContent(t *testing.T, c container) {
	address, names := externalHost().URL+"/text.txt", []string{"redirect", "proxy"}
	if c.server.major == 4 {
		names = names[:1]
		c.must("PUT", "redirect", "", "Content-Type", fmt.Sprintf("message/external-body; access-type=URL; URL=%q", address))
	} else {
		for _, handling := range names {
			c.must("PUT", handling, "", "Link", fmt.Sprintf(
				`<%s>; rel="http://fedora.info/definitions/fcrepo#ExternalContent"; handling=%q; type="text/plain"`, address, handling))
		}
	}
	s := connect(t, c, fedora.Options{})
	for _, name := range names {
		if got, err := s.read(s.list("")[name], 5); got != externalText[5:] || err != nil {
			t.Errorf("%s gave %q and the error %v", name, got, err)
		}
		rig.Must(t, s.setXattrs(name, map[string]string{"dc.title": "x"}))
		rig.Must(t, s.move(name, name+"2"))
		s.wantFile(name+"2", externalText)
		if header := c.send("HEAD", name+"2", "").header; header.Get("Location") != address && header.Get("Content-Location") != address {
			t.Errorf("%s is no longer external: %v", name, header)
		}
		base := s.stat(name + "2")
		if _, err := s.Put(t.Context(), remote.Target{Path: base.Path, Base: &base}, content("own")); c.server.major == 5 {
			wantError(t, err, remote.ErrRefused)
		} else {
			rig.Must(t, err)
			c.wantContent(base.Path, "own")
		}
	}
	if sawCredentials.Load() {
		t.Error("the other host was sent credentials")
	}
}

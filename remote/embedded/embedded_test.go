package embedded_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/durafs/durafs/remote/embedded"
)

var login = embedded.Options{User: "ann", Password: "pw"}

// visit opens the store for one request.
func visit(t *testing.T, dir, method, path, password string) *httptest.ResponseRecorder {
	t.Helper()
	server, err := embedded.Open(dir, login)
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	request, reply := httptest.NewRequest(method, "/durastore"+path, nil), httptest.NewRecorder()
	if password != "" {
		request.SetBasicAuth(login.User, password)
	}
	server.ServeHTTP(reply, request)
	return reply
}

func TestOnlyANewStoreGetsASpace(t *testing.T) {
	dir := t.TempDir()
	if spaces := visit(t, dir, "GET", "/spaces", "pw").Body.String(); !strings.Contains(spaces, `<spaces><space id="archive" /></spaces>`) {
		t.Errorf("a new store has %s", spaces)
	}
	visit(t, dir, "DELETE", "/archive", "pw")
	if spaces := visit(t, dir, "GET", "/spaces", "pw").Body.String(); !strings.Contains(spaces, "<spaces />") {
		t.Errorf("after its space was deleted, the store has %s", spaces)
	}
}

func TestNeverWithoutCredentials(t *testing.T) {
	dir := t.TempDir()
	for _, options := range []embedded.Options{{}, {User: "ann"}, {Password: "pw"}, {User: "a:b", Password: "pw"}} {
		if _, err := embedded.Open(dir, options); err == nil {
			t.Errorf("Open took %+v", options)
		}
	}
	for _, password := range []string{"", "PW", "pw "} {
		for _, call := range []string{"GET /stores", "GET /archive", "PUT /archive/a", "PUT /new", "DELETE /archive", "POST /acl/archive", "GET /manifest/archive"} {
			method, path, _ := strings.Cut(call, " ")
			if reply := visit(t, dir, method, path, password); reply.Code != http.StatusUnauthorized {
				t.Errorf("%s with the password %q gave %d", call, password, reply.Code)
			}
		}
	}
}

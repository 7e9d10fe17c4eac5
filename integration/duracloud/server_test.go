package duracloud

import (
	"fmt"
	"net/http"
	"regexp"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

const (
	admin, visitor, password = durastoretest.Admin, durastoretest.Visitor, durastoretest.Password
	// javaTime allows for a first download, and for a busy machine.
	javaTime = 20 * time.Minute
)

var ready = regexp.MustCompile(`ready: (\S+)\n`)

// server is a DuraStore, by the URL that ends in /durastore.
type server string

// startServer runs DuraCloud's own server until the test ends.
func startServer(t *testing.T) server {
	process := rig.Start(t, nil, "server/start", "0", t.TempDir())
	t.Cleanup(func() {
		process.Signal(syscall.SIGKILL)
		process.Wait()
	})
	awaitJava(t, process, func() bool { return ready.MatchString(process.Output()) || process.Exited() })
	if process.Exited() {
		t.Fatal(process.Wait())
	}
	return server(ready.FindStringSubmatch(process.Output())[1])
}

func awaitJava(t *testing.T, process *rig.Process, done func() bool) {
	for deadline := time.Now().Add(javaTime); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("no end in sight:\n%s", process.Output())
		}
	}
}

// send makes a request as the admin. header holds pairs of a name and its value.
func (s server) send(t *testing.T, method, path string, header ...string) {
	t.Helper()
	request, err := http.NewRequest(method, string(s)+"/"+path, nil)
	rig.Must(t, err)
	request.SetBasicAuth(admin, password)
	for i := 0; i < len(header); i += 2 {
		request.Header[header[i]] = []string{header[i+1]}
	}
	response, err := http.DefaultClient.Do(request)
	rig.Must(t, err)
	if response.Body.Close(); response.StatusCode/100 != 2 {
		t.Fatalf("%s %s: %s", method, path, response.Status)
	}
}

func (s server) newSpace(t *testing.T, name string) *rig.Space {
	s.send(t, http.MethodPut, name)
	return rig.OpenSpace(t, string(s), name, admin, password)
}

var folders atomic.Int64

// newFolder is a fresh start that does not take the seconds of a new space.
func newFolder(space *rig.Space) rig.Config {
	return space.At(fmt.Sprintf("%s/case-%d", space.URL, folders.Add(1)))
}

// Package serve_test runs "durafs serve" as its own process.
package serve_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

var announced = regexp.MustCompile(`at (http://127\.0\.0\.1:\d+/durastore)\nLog in as (.*), with the password in (.*)\n`)

type server struct {
	*rig.Process
	*rig.Space
	// passwordIn is where the server says that its password is.
	passwordIn string
}

// serve gives a client that logs in with password. The port has no host, which
// must mean loopback.
func serve(t *testing.T, env []string, password string, args ...string) server {
	t.Helper()
	process := rig.Start(t, env, rig.Binary(t), append([]string{"serve", "--listen", ":0"}, args...)...)
	rig.Eventually(t, "durafs serves", func() bool {
		if process.Exited() {
			t.Fatal(process.Wait())
		}
		return announced.MatchString(process.Output())
	})
	said := announced.FindStringSubmatch(process.Output())
	if password == "" {
		password = strings.TrimSpace(string(rig.ReadFile(t, said[3])))
	}
	return server{process, rig.OpenSpace(t, said[1], "archive", said[2], password), said[3]}
}

func serveDir(t *testing.T, dir string) server {
	t.Helper()
	return serve(t, []string{"DURAFS_PASSWORD=pw"}, "pw", dir)
}

// try gives the status of a PUT, or 0 if there was none.
func (s server) try(id string, data []byte) int {
	request, _ := http.NewRequest(http.MethodPut, s.URL+"/"+id, bytes.NewReader(data))
	request.SetBasicAuth(s.User, s.Password)
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0
	}
	defer reply.Body.Close()
	_, _ = io.Copy(io.Discard, reply.Body)
	return reply.StatusCode
}

func TestDefaultsKeepAPrivatePasswordAndStore(t *testing.T) {
	home := t.TempDir()
	env := []string{"HOME=" + home, "XDG_CONFIG_HOME=", "XDG_DATA_HOME="}
	first := serve(t, env, "")
	first.Put("a", []byte("kept"))
	first.Signal(syscall.SIGINT)
	if result := first.Wait(); strings.Contains(result.OK()+result.Stderr, first.Password) {
		t.Errorf("the output shows the password: %v", result)
	}
	if open := rig.Shell(t, home, `find . -mindepth 1 -perm /077`).OK(); open != "" {
		t.Errorf("other users can reach %s", open)
	}
	serve(t, env, first.Password).Want("a", []byte("kept"))
}

func TestPasswordFileAsWindowsSavesIt(t *testing.T) {
	file := filepath.Join(t.TempDir(), "password")
	rig.WriteFile(t, file, "\xff\xfep\x00w\x00\r\x00\n\x00")
	s := serve(t, []string{"DURAFS_PASSWORD=other"}, "pw", "--user", "ann", "--password-file", file, t.TempDir())
	s.WantIDs()
	if s.User != "ann" || s.passwordIn != file {
		t.Errorf("the server says %s", s.Output())
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	busy, photos := t.TempDir(), t.TempDir()
	taken := strings.TrimSuffix(strings.TrimPrefix(serveDir(t, busy).Base, "http://"), "/durastore")
	rig.WriteFile(t, filepath.Join(photos, "empty"), "")
	for cause, args := range map[string][]string{
		"in use by another durafs": {busy},
		"holds other files":        {photos},
		"not a directory":          {filepath.Join(photos, "empty")},
		"is empty":                 {"--password-file", filepath.Join(photos, "empty")},
		"colon":                    {"--user", "a:b"},
		"address already in use":   {"--listen", taken},
		"HOST:PORT":                {"--listen", "127.0.0.1:99999"},
		`did you mean "embedded"`:  {"--type", "embed"},
	} {
		rig.Durafs(t, append([]string{"serve", "--listen", ":0"}, args...)...).Fails(cause)
	}
	rig.WantNames(t, photos, "empty")
}

func TestKillLosesNoAnsweredWrite(t *testing.T) {
	version := func(writer int, n int64) []byte {
		return bytes.Repeat(fmt.Appendf(nil, "%d:%08d ", writer, n), []int{10, 9000}[n%2])
	}
	dir := t.TempDir()
	s := serveDir(t, dir)
	var answered [8]atomic.Int64
	for range 4 {
		var writers sync.WaitGroup
		for writer := range answered {
			writers.Go(func() {
				for s.try(fmt.Sprint(writer), version(writer, answered[writer].Load()+1)) == http.StatusCreated {
					answered[writer].Add(1)
				}
			})
		}
		for writer := range answered {
			before := answered[writer].Load()
			rig.Eventually(t, "each writer has made progress", func() bool { return answered[writer].Load() > before })
		}
		s.Signal(syscall.SIGKILL)
		s.Wait()
		writers.Wait()

		s = serveDir(t, dir)
		rig.WantNames(t, filepath.Join(dir, "incoming"))
		for writer := range answered {
			last := answered[writer].Load()
			if got, _ := s.Get(fmt.Sprint(writer)); !bytes.Equal(got, version(writer, last+1)) {
				rig.WantBytes(t, "the last answered write", got, version(writer, last))
			}
		}
	}
}

func TestFullDiskKeepsTheOldItem(t *testing.T) {
	dir := rig.Tmpfs(t, "4m")
	s := serveDir(t, filepath.Join(dir, "store"))
	s.Put("a", []byte("old"))
	if os.WriteFile(filepath.Join(dir, "filler"), make([]byte, 4<<20), 0o600) == nil {
		t.Fatal("the disk is not full")
	}
	for _, size := range []int{16 << 10, 100 << 10} {
		if status := s.try("a", rig.Bytes(1, size)); status != http.StatusInsufficientStorage {
			t.Errorf("%d bytes gave the status %d\n%s", size, status, s.Output())
		}
		s.Want("a", []byte("old"))
	}
	rig.Must(t, os.Remove(filepath.Join(dir, "filler")))
	s.Put("a", rig.Bytes(1, 100<<10))
	s.Want("a", rig.Bytes(1, 100<<10))
}

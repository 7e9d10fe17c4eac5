//go:build dspace

package dspace

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/gofrs/flock"
)

var serverURL = os.Getenv("DSPACE_URL")

func newSite(t testing.TB) *site { return openSite(t, serverURL) }

func TestMain(m *testing.M) {
	if serverURL == "" {
		stop, err := startServer()
		if err != nil {
			fmt.Fprintln(os.Stderr, "starting DSpace:", err)
			os.Exit(1)
		}
		defer stop()
	}
	m.Run()
}

// startServer installs DSpace in the user's cache on first use. Runs take turns.
func startServer() (stop func(), err error) {
	cache, err := os.UserCacheDir()
	if os.Geteuid() == 0 {
		cache = "/var/tmp" // PostgreSQL runs as another user, who cannot enter root's home
	} else if err != nil {
		return nil, err
	}
	data := filepath.Join(cache, "durafs-dspace-9.0")
	settings, err := os.ReadFile("server/test.cfg")
	lock := flock.New(data + ".lock")
	if err := errors.Join(err, os.MkdirAll(data, 0o755), lock.Lock(), os.WriteFile(filepath.Join(data, "extra.cfg"), settings, 0o644)); err != nil {
		return nil, err
	}
	port, err := freePorts()
	if err != nil {
		return nil, err
	}
	server := exec.Command("server/start", strconv.Itoa(port), data, os.Getenv("DSPACE_SOURCE"))
	server.Stderr, server.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	output, err := server.StdoutPipe()
	if err = errors.Join(err, server.Start()); err != nil {
		return nil, err
	}
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if api, ready := strings.CutPrefix(lines.Text(), "ready: "); ready {
			serverURL = strings.TrimSuffix(api, "/api")
			return func() { _ = errors.Join(server.Process.Signal(syscall.SIGTERM), server.Wait(), lock.Close()) }, nil
		}
	}
	return nil, errors.Join(errors.New("it ended before it was ready"), server.Wait())
}

// freePorts returns the first of three free ports in a row. They lie below those
// that the kernel hands out, which could be gone before the servers bind them.
func freePorts() (int, error) {
	listen := func(port int) error {
		listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port))
		if err != nil {
			return err
		}
		return listener.Close()
	}
	for first := 27100; first < 28000; first += 3 {
		if errors.Join(listen(first), listen(first+1), listen(first+2)) == nil {
			return first, nil
		}
	}
	return 0, errors.New("no three free ports in a row")
}

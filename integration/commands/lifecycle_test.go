package commands_test

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/control"
)

// endDaemonsAtEnd kills what --daemon left running in the default state
// directories of m, should the test fail.
func endDaemonsAtEnd(t *testing.T, m *rig.Mount) {
	t.Cleanup(func() {
		dirs, _ := filepath.Glob(m.Home + "/.local/state/durafs/*")
		ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
		defer cancel()
		for _, dir := range dirs {
			if status, err := control.NewClient(dir).Status(ctx); err == nil {
				_ = syscall.Kill(status.PID, syscall.SIGKILL)
			}
			if log, _ := os.ReadFile(dir + "/durafs.log"); t.Failed() || strings.Contains(string(log), "DATA RACE") {
				t.Errorf("log of the daemon:\n%s", log)
			}
		}
	})
}

// fromHome runs a script outside the mount, with the mount point as $1 and the URL as $2.
func fromHome(m *rig.Mount, script string) rig.Result {
	return m.StartShell("cd\n"+script, m.Dir, m.URL).Wait()
}

func TestTheEmbeddedStoreNeedsNothingButAMountPoint(t *testing.T) {
	m := rig.New(t, rig.Config{})
	endDaemonsAtEnd(t, m)
	out := fromHome(m, `
		durafs mount --daemon ../mnt
		ls "$1"
		echo first > "$1/archive/note"
		durafs unmount ../mnt/
		rm -r .cache
		durafs mount --daemon "$1"
		cat "$1/archive/note"
		durafs unmount "$1"
		cat .local/state/durafs/*/durafs.log`)
	if out.OK() != "archive\nfirst\n" || out.Stderr != "" || rig.IsMounted(m.Dir) {
		t.Error(out)
	}
}

func TestAProfileIsEnough(t *testing.T) {
	site := rig.NewSite(t)
	endDaemonsAtEnd(t, site.Mount)
	site.Space.Put("note", []byte("hello\n"))
	server, err := url.Parse(site.Space.URL)
	rig.Must(t, err)
	secure := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: server.Host}))
	defer secure.Close()

	config := site.Home + "/.config/durafs"
	rig.Must(t, os.MkdirAll(config, 0o700))
	rig.WriteFile(t, config+"/ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}))
	rig.WriteFile(t, config+"/password", "\uFEFF"+site.Password+"\r\n")
	rig.WriteFile(t, config+"/plain", fmt.Sprintf(
		"[lib]\r\nurl = %q\r\nuser = %q\r\npassword-file = 'password'\r\nca-file = 'ca.pem'\r\nread-only = true\r\ndaemon = true\r\n",
		secure.URL+server.Path, site.User))
	password := site.Password
	site.User, site.Password = "", ""
	out := fromHome(site.Mount, `
		iconv -f UTF-8 -t UTF-16 .config/durafs/plain > .config/durafs/profiles.toml
		durafs mount lib "$1"
		cat "$1/note"
		durafs status "$1"
		durafs unmount "$1"
		find .local/state -type f -exec cat {} +`).OK()
	wantText(t, out, "hello\n", "duracloud, read-only", "online", "all stored")
	if strings.Contains(out, password) {
		t.Errorf("the password shows in:\n%s", out)
	}
}

func TestADaemonAsksForThePassword(t *testing.T) {
	site := rig.NewSite(t)
	endDaemonsAtEnd(t, site.Mount)
	password := site.Password
	site.Password = ""
	terminal := site.StartShell(`cd; script -qec "durafs mount --daemon $2 $1" /dev/null`, site.Dir, site.URL)
	rig.Eventually(t, "durafs asks", func() bool {
		return terminal.Exited() || strings.Contains(terminal.Output(), "Password for "+site.User)
	})
	terminal.Input([]byte(password + "\n"))
	rig.Eventually(t, "the terminal has closed", terminal.Exited)
	terminal.Wait().OK()

	fromHome(site.Mount, `echo hello > "$1/note"; durafs unmount "$1"`).OK()
	site.Space.Want("note", []byte("hello\n"))
}

func TestEveryWayOfEndingStoresWhatIsPending(t *testing.T) {
	signal := func(signal syscall.Signal) func(*rig.Site) *rig.Process {
		return func(site *rig.Site) *rig.Process {
			site.Daemon().Signal(signal)
			site.WaitLog("storing what is pending")
			return site.Daemon()
		}
	}
	for name, end := range map[string]func(*rig.Site) *rig.Process{
		"Ctrl-C":  signal(syscall.SIGINT),
		"SIGTERM": signal(syscall.SIGTERM),
		"unmount": func(site *rig.Site) *rig.Process { return site.StartShell(`cd; durafs unmount "$1"`, site.Dir) },
	} {
		t.Run(name, func(t *testing.T) {
			site := rig.MountedSite(t, "--write-back")
			uploads := site.Proxy.Hold(rig.Uploads)
			site.Sh(`echo hello > note`)
			uploads.Wait(1)
			ending := end(site)
			uploads.Release()
			ending.Wait().OK()
			site.Space.Want("note", []byte("hello\n"))
			site.Daemon().Wait().OK()
			if rig.IsMounted(site.Dir) {
				t.Error("still mounted")
			}
		})
	}
}

func TestASecondCtrlCLeavesTheRestForTheNextMount(t *testing.T) {
	site := rig.MountedSite(t, "--write-back")
	site.Proxy.Inject(rig.Uploads, faultproxy.Stall)
	site.Sh(`echo hello > note`)
	site.Daemon().Signal(syscall.SIGINT)
	site.WaitLog("storing what is pending")
	site.Daemon().Signal(syscall.SIGINT)
	if result := site.Daemon().Wait(); result.Code != exitUnstored || rig.IsMounted(site.Dir) {
		t.Fatal(result)
	}
	site.Proxy.Heal()
	site.Start()
	site.Unmount()
	site.Space.Want("note", []byte("hello\n"))
}

func TestABusyMountRefusesUnmountButNotASignal(t *testing.T) {
	site := rig.MountedSite(t)
	shell := site.StartShell(`echo inside; read -r _`)
	rig.Eventually(t, "a shell is in the mount", func() bool { return shell.Output() != "" })
	wantOneLine(t, site.Durafs("unmount", site.Dir), exitFailure, "busy", "--lazy")
	wantOneLine(t, site.Durafs("unmount", site.Path("below")), exitUsage, "not a mount point")
	site.Sh(`echo still here > note`)

	site.Stop().OK()
	if rig.IsMounted(site.Dir) {
		t.Error("still mounted")
	}
}

func TestUnmountClearsADeadMount(t *testing.T) {
	site := rig.MountedSite(t)
	site.Kill()
	wantOneLine(t, site.Durafs("status", site.Dir), exitFailure, "not running")
	site.Durafs("unmount", site.Dir).OK()
	if rig.IsMounted(site.Dir) {
		t.Error("still mounted")
	}
}

func TestSystemdHearsOfReadinessAndOfTheStop(t *testing.T) {
	address := fmt.Sprintf("@durafs-test-%d", os.Getpid())
	systemd, err := net.ListenPacket("unixgram", address)
	rig.Must(t, err)
	defer systemd.Close()
	hear := func(want string) {
		t.Helper()
		message := make([]byte, 100)
		rig.Must(t, systemd.SetDeadline(time.Now().Add(rig.Patience)))
		n, _, err := systemd.ReadFrom(message)
		rig.Must(t, err)
		wantText(t, string(message[:n]), want)
	}
	m := rig.Mounted(t, rig.Config{Env: []string{"NOTIFY_SOCKET=" + address}})
	hear("READY=1")
	rig.WantNames(t, m.Dir, "archive")
	m.Stop().OK()
	hear("STOPPING=1")
}

func TestMetricsAndTheLogTellOfAFailedUpload(t *testing.T) {
	site := rig.MountedSite(t, "--metrics-listen", "127.0.0.1:0", "--log-format", "json")
	site.WaitLog("/metrics")
	site.Proxy.Inject(rig.Uploads, faultproxy.Status(http.StatusForbidden))
	site.StartShell(`echo hello | cp /dev/stdin note`).Wait().Fails("permission denied")

	reply, err := http.Get(regexp.MustCompile(`http://[^"]+/metrics`).FindString(site.Log()))
	rig.Must(t, err)
	defer reply.Body.Close()
	page, err := io.ReadAll(reply.Body)
	rig.Must(t, err)
	wantText(t, string(page), "\ndurafs_online 1\n", "\ndurafs_kept_changes 1\n", "\ndurafs_kept_bytes 6\n")

	site.WaitLog("403")
	for line := range strings.Lines(site.Log()) {
		if strings.HasSuffix(line, "\n") && !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
}

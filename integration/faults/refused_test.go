package faults

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/control"
)

const exitUnstored = 4

var refusals = map[int]syscall.Errno{
	http.StatusForbidden:           syscall.EACCES,
	http.StatusConflict:            syscall.EIO,
	http.StatusInsufficientStorage: syscall.ENOSPC,
}

func TestRefusedUpload(t *testing.T) {
	for code, errno := range refusals {
		t.Run(fmt.Sprint(code), func(t *testing.T) {
			rig.WriteModes(t, func(t *testing.T, mode string) {
				s, stored := mountMaster(t, 1000, mode)
				s.Proxy.Inject(rig.Uploads, faultproxy.Status(code))
				for _, name := range []string{"box/master", "box/new"} {
					rig.WantErrno(t, save(t, s, name, "refused"), errno)
					rig.WantBytes(t, "the kept file", s.KeptBytes(s.Path(name)), []byte("refused"))
					if kept := s.Kept(s.Path(name)); !strings.Contains(kept.Reason, fmt.Sprint(code)) {
						t.Errorf("the reason is %q", kept.Reason)
					}
				}
				rig.WantFile(t, s.Path("box/master"), stored)
				rig.WantGone(t, s.Path("box/new"))
				rig.WantNames(t, s.Path("box"), "master")

				for _, command := range []string{"sync", "unmount"} {
					if result := s.Durafs(command, s.Dir); result.Code != exitUnstored {
						t.Errorf("want exit code %d: %v", exitUnstored, result)
					}
				}
				s.Stop()
				s.WantRequests(rig.Uploads, 2, 10)
				s.Space.Want("box/master", stored)
			})
		})
	}
}

// save writes a file, and returns the error of the call that waits for the
// repository: close, or with write-back an fsync before it.
func save(t *testing.T, s *rig.Site, name, content string) error {
	t.Helper()
	file, err := os.Create(s.Path(name))
	rig.Must(t, err)
	defer file.Close()
	rig.Must(t, rig.Second(file.WriteString(content)))
	if s.Status().Mode == "write-back" {
		return file.Sync()
	}
	return file.Close()
}

func TestRefusalReachesEveryKindOfCall(t *testing.T) {
	s, data := mountMaster(t, 1000)
	s.Proxy.Inject(faultproxy.Writes, faultproxy.Status(http.StatusForbidden))
	for _, script := range []string{
		`rm box/master`, `mv box/master moved`, `chmod 600 box/master`, `setfattr -n user.a -v b box/master`,
		`truncate -s 5 box/master`, `ln -s box link`, `cp box/master twin`, `rsync box/master synced`,
	} {
		s.StartShell(script).Wait().Fails("Permission denied")
		rig.WantFile(t, s.Path("box/master"), data)
	}
	if got := s.Sh(`stat -c %a box/master; getfattr -d box/master; ls -A`); got != "644\nbox\n" {
		t.Errorf("the mount shows %q", got)
	}

	s.Proxy.Heal()
	s.RemountAfterKept()
	s.Space.WantIDs("box/master")
	s.Proxy.Inject(rig.Downloads, faultproxy.Status(http.StatusForbidden))
	rig.WantErrno(t, rig.Second(os.ReadFile(s.Path("box/master"))), syscall.EACCES)
}

func TestSourceOfARenameOutlivesAFailedCopy(t *testing.T) {
	s, data := mountMaster(t, 1000)
	const otherSum = "00000000000000000000000000000000"
	s.Proxy.Inject(rig.Copies, faultproxy.Reply(http.StatusCreated, "", "Content-MD5", otherSum, "ETag", otherSum))
	rig.WantErrno(t, os.Rename(s.Path("box/master"), s.Path("moved")), syscall.EIO, syscall.ESTALE)
	s.Space.Want("box/master", data)
	rig.WantFile(t, s.Path("box/master"), data)
}

func TestFailedWriteBackIsReportedByTheFolder(t *testing.T) {
	s, _ := mountMaster(t, 1000, "--write-back")
	s.Proxy.Inject(rig.Uploads, faultproxy.Status(http.StatusForbidden))
	s.Sh(`echo refused > box/new`)
	s.StartShell(`sync box`).Wait().Fails()
	s.Durafs("sync", s.Dir).Fails("box/new")
	if status := s.Durafs("status", s.Dir).Stdout; !strings.Contains(status, "box/new") || !strings.Contains(status, "durafs recover") {
		t.Errorf("the status is:\n%s", status)
	}
}

func TestRecoverNeedsNoMount(t *testing.T) {
	s, stored := mountMaster(t, 1000)
	s.Proxy.Inject(rig.Uploads, faultproxy.Status(http.StatusForbidden))
	ids := map[string]string{}
	for _, name := range []string{"retried", "renamed", "discarded", "box/master"} {
		rig.WantErrno(t, os.WriteFile(s.Path(name), []byte(name), 0o640), syscall.EACCES)
		ids[name] = s.Kept(s.Path(name)).ID
	}
	s.Proxy.Heal()
	s.RemountAfterKept()
	s.Stop()
	s.Space.WantIDs("box/master")

	recoverFiles := func(command string, args ...string) rig.Result {
		return s.Durafs(append([]string{"recover", command, "--state-dir", s.StateDir}, args...)...)
	}
	wantListed := func(count int) {
		t.Helper()
		var listed []control.Transfer
		rig.Must(t, json.Unmarshal([]byte(recoverFiles("list", "--json").Stdout), &listed))
		if len(listed) != count {
			t.Fatalf("listed %+v, want %d", listed, count)
		}
	}
	wantListed(4)
	rig.WantBytes(t, "the export", s.Export(ids["discarded"]), []byte("discarded"))
	recoverFiles("discard", ids["discarded"]).OK()
	recoverFiles("discard", "../lock").Fails("../lock")
	recoverFiles("retry", ids["retried"]).OK()
	recoverFiles("retry", "--as", "box/elsewhere", ids["renamed"]).OK()

	theirs := append(stored, "and more"...)
	s.Space.Put("box/master", theirs)
	recoverFiles("retry", ids["box/master"]).Fails("--overwrite")
	s.Space.Want("box/master", theirs)
	wantListed(1)
	recoverFiles("retry", "--overwrite", ids["box/master"]).OK()

	wantListed(0)
	s.Space.WantIDs("retried", "box/elsewhere", "box/master")
	s.Space.Want("box/elsewhere", []byte("renamed"))
	s.Space.Want("box/master", []byte("box/master"))
	s.Start()
	if mode := s.Sh(`stat -c %a retried`); mode != "640\n" {
		t.Errorf("the mode of a retried file is %q", mode)
	}
}

// A child inherits the descriptor, and is the first to close it as it exits.
func TestWriterHearsOfAnUploadThatItsChildStarted(t *testing.T) {
	s := rig.MountedSite(t)
	const script = `python3 -c '
import os, sys
fd = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT)
os.write(fd, b"written")
if (child := os.fork()) == 0:
    os.closerange(0, 3)
    os._exit(0)
if sys.stdin.readline() == "reap\n":
    os.waitpid(child, 0)
os.close(fd)
' "$1"`
	gate := s.Proxy.Hold(rig.Uploads)
	writer := s.StartShell(script, "slow")
	gate.Wait(1)
	writer.Input([]byte("close\n"))
	rig.GiveItAMoment()
	if writer.Exited() {
		t.Fatalf("close did not wait: %v", writer.Wait())
	}
	gate.Release()
	writer.Wait().OK()
	s.Space.Want("slow", []byte("written"))

	s.Proxy.Inject(rig.Uploads, faultproxy.Status(http.StatusForbidden))
	writer = s.StartShell(script, "refused")
	writer.Input([]byte("reap\n"))
	writer.Wait().Fails("Permission denied")
	rig.WantBytes(t, "the kept file", s.KeptBytes(s.Path("refused")), []byte("written"))
}

package faults

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// Nothing ends by a timeout in these tests, so a call that ignores its signal hangs.
const neverTimeOut = "--timeout=24h"

func TestSignalEndsABlockedReader(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			s, data := mountMaster(t, 100*kiB, neverTimeOut)
			s.Space.Put("other", []byte("other"))
			gate := s.Proxy.Hold(faultproxy.All(rig.Downloads, faultproxy.PathHas("master")))
			victim := s.StartShell(`exec cat box/master`)
			gate.Wait(1)
			bystander := s.StartShell(`exec cat box/master`)
			rig.GiveItAMoment()

			victim.Signal(signal)
			rig.Eventually(t, "the reader has ended", victim.Exited)
			rig.WantFile(t, s.Path("other"), "other")
			s.Sh(`echo new > new`)

			gate.Release()
			rig.WantBytes(t, "the other reader's copy", []byte(bystander.Wait().OK()), data)
		})
	}
}

func TestSignalEndsABlockedLookupOrListing(t *testing.T) {
	for _, script := range []string{`exec stat box/master`, `exec ls box`} {
		s, data := mountMaster(t, 1000, neverTimeOut)
		gate := s.Proxy.Hold(faultproxy.Any)
		victim := s.StartShell(script)
		gate.Wait(1)
		victim.Signal(syscall.SIGTERM)
		rig.Eventually(t, script+" has ended", victim.Exited)
		gate.Release()
		rig.WantNames(t, s.Path("box"), "master")
		rig.WantFile(t, s.Path("box/master"), data)
	}
}

func TestUploadOutlivesItsWriter(t *testing.T) {
	s := rig.MountedSite(t, neverTimeOut)
	gate := s.Proxy.Hold(rig.Uploads)
	writer := s.StartShell(`exec tee file <<< written`)
	gate.Wait(1)
	writer.Signal(syscall.SIGKILL)
	rig.Eventually(t, "the writer has ended", writer.Exited)
	gate.Release()
	rig.Eventually(t, "the file is stored", func() bool { return slices.Contains(s.Space.IDs(), "file") })
	s.Space.Want("file", []byte("written\n"))
	s.WantSettled()
}

// Child processes and Go's runtime signal programs all the time, and few
// programs try close or stat again.
func TestHandledSignalFailsNoCall(t *testing.T) {
	s, _ := mountMaster(t, 100*kiB)
	s.Proxy.Inject(faultproxy.Any, faultproxy.Delay(20*time.Millisecond))
	s.Sh(`python3 -c '
import os, signal, threading, time
def pester() -> None:
    while True:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGURG)
        time.sleep(0.002)
signal.signal(signal.SIGURG, lambda *_: None)
threading.Thread(target=pester, daemon=True).start()
os.stat("box/master")
assert os.listdir("box") == ["master"]
assert len(open("box/master", "rb").read()) == 100 * 1024
fd = os.open("new", os.O_WRONLY | os.O_CREAT)
os.write(fd, b"new")
os.close(fd)
os.rename("new", "renamed")
os.unlink("box/master")
'`)
	s.Space.Want("renamed", []byte("new"))
}

package mountsuite

import (
	"fmt"
	"net/http"
	"os"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

type namedFault struct {
	name  string
	fault faultproxy.Fault
}

var refusals = []namedFault{
	{"500", faultproxy.Status(http.StatusInternalServerError)},
	{"503", faultproxy.Status(http.StatusServiceUnavailable)},
	{"429", faultproxy.Reply(http.StatusTooManyRequests, "slow down", "Retry-After", "0")},
	{"dropped", faultproxy.Drop},
}

// master is the name and content of the nth file of a test.
func master(n int) (string, []byte) {
	return fmt.Sprintf("master-%d.bin", n), rig.Bytes(uint64(n), 4*uploadSize+n)
}

func (target Target) passingFaults(t *testing.T) {
	s, proxy := target.mountByProxy(t)
	var names []string
	for n, c := range append(refusals, namedFault{"cut", faultproxy.CutUpload(1000)}) {
		t.Log("upload:", c.name)
		name, data := master(n)
		rule := proxy.Once(target.upload, c.fault)
		rig.WriteFile(t, s.path(name), data)
		rule.WantHit(t)
		names = append(names, name)
	}

	for n, c := range append(refusals, namedFault{"cut", faultproxy.CutBody(20)}) {
		t.Log("listing and download:", c.name)
		s.RemountCold()
		proxy.Once(faultproxy.Any, c.fault)
		target.wantNames(t, s, names...)
		name, data := master(n)
		rule := proxy.Once(target.download, c.fault)
		rig.WantFile(t, s.path(name), data)
		rule.WantHit(t)
	}
	s.WantSettled()
}

func (target Target) wrongBytes(t *testing.T) {
	s, proxy := target.mountByProxy(t)
	name, data := master(0)
	rig.WriteFile(t, s.path(name), data)
	for _, c := range []namedFault{{"flipped bit", faultproxy.FlipReply(1000)}, {"HTML page", faultproxy.HTMLPage}} {
		t.Log(c.name)
		s.RemountCold()
		_, err := os.Stat(s.path(name))
		rig.Must(t, err)
		rule := proxy.Once(target.download, c.fault)
		rig.WantFileOr(t, s.path(name), data, syscall.EIO, syscall.ESTALE)
		rule.WantHit(t)
		rig.WantFile(t, s.path(name), data)
	}

	t.Log("flipped bit in an upload")
	_, next := master(1)
	rule := proxy.Once(target.upload, faultproxy.FlipUpload(uploadSize))
	if err := os.WriteFile(s.path(name), next, 0o644); err == nil {
		data = next
	} else {
		rig.WantBytes(t, "the kept file", s.KeptBytes(s.path(name)), next)
	}
	rule.WantHit(t)
	s.RemountAfterKept()
	rig.WantFile(t, s.path(name), data)
}

func (target Target) lostReplies(t *testing.T) {
	s, proxy := target.mountByProxy(t)
	_, first := master(0)
	_, second := master(1)
	for _, data := range [][]byte{first, second} {
		rule := proxy.Once(target.upload, faultproxy.LoseReply)
		rig.WriteFile(t, s.path("file"), data)
		rule.WantHit(t)
	}
	rig.WriteFile(t, s.path("doomed"), "doomed")

	// Where names are local, these two need no request.
	proxy.Once(faultproxy.Writes, faultproxy.LoseReply)
	rig.Must(t, os.Rename(s.path("file"), s.path("renamed")))
	proxy.Once(faultproxy.Writes, faultproxy.LoseReply)
	rig.Must(t, os.Remove(s.path("doomed")))

	s.WantSettled()
	s.RemountCold()
	target.wantNames(t, s, "renamed")
	rig.WantFile(t, s.path("renamed"), second)
}

func (target Target) refusedUpload(t *testing.T) {
	s, proxy := target.mountByProxy(t)
	name, stored := master(0)
	_, refused := master(1)
	rig.WriteFile(t, s.path(name), stored)

	proxy.Inject(target.upload, faultproxy.Status(http.StatusForbidden))
	rig.WantErrno(t, os.WriteFile(s.path(name), refused, 0o644), syscall.EACCES)
	rig.WantFile(t, s.path(name), stored)
	rig.WantBytes(t, "the kept file", s.KeptBytes(s.path(name)), refused)

	proxy.Heal()
	s.Durafs("recover", "retry", "--state-dir", s.StateDir, "--all").OK()
	s.RemountCold()
	target.wantNames(t, s, name)
	rig.WantFile(t, s.path(name), refused)
}

func (target Target) outage(t *testing.T) {
	s, proxy := target.mountByProxy(t)
	name, data := master(0)
	rig.WriteFile(t, s.path(name), data)
	s.Unmount()
	rig.Must(t, os.RemoveAll(s.CacheDir))
	s.StartImpatient()

	proxy.Down()
	rig.WantErrno(t, rig.Second(os.ReadFile(s.path(name))), syscall.EIO)
	rig.WantErrno(t, rig.Second(os.ReadDir(s.dir)), syscall.EIO)

	proxy.Heal()
	rig.EventuallyFile(t, s.path(name), data)
}

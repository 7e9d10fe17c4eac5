// Package faults tests a mount against a server, a network and disks that
// misbehave. Tests that run in parallel write only from other processes.
package faults

import (
	"net/http"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
)

const (
	kiB = 1 << 10
	miB = 1 << 20
)

// mountMaster mounts a space that holds box/master, and returns its content.
func mountMaster(t *testing.T, size int, flags ...string) (*rig.Site, []byte) {
	t.Helper()
	s, data := rig.NewSite(t, flags...), rig.Bytes(1, size)
	s.Space.Put("box/master", data)
	s.Start()
	return s, data
}

func TestSuite(t *testing.T) {
	mountsuite.Faults(t, mountsuite.Target{Fresh: func(t *testing.T) rig.Config { return rig.Embedded(t).Config }})
}

// everyOtherTime matches the first, third and so on of each kind of request.
func everyOtherTime() faultproxy.Match {
	odd := map[string]bool{}
	return func(r faultproxy.Request) bool {
		key := r.Method + r.Path + r.Query.Encode()
		odd[key] = !odd[key]
		return odd[key]
	}
}

func TestEveryRequestFailsOnce(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for name, fault := range map[string]faultproxy.Fault{
		"503":                  faultproxy.Status(http.StatusServiceUnavailable),
		"dropped":              faultproxy.Drop,
		"reply lost":           faultproxy.LoseReply,
		"500 after the change": faultproxy.StatusAfter(http.StatusInternalServerError),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig.WriteModes(t, func(t *testing.T, mode string) {
				s, data := mountMaster(t, 100*kiB, mode)
				rule := s.Proxy.Inject(everyOtherTime(), fault)
				s.Sh(`
					echo one > new; echo two >> new; setfattr -n user.a -v b new; cp box/master twin
					mv new twin; mv box crate; cat crate/master > /dev/null; echo brief > brief; sync brief; rm brief`)
				s.WantSettled()
				rule.WantHit(t)
				s.Space.WantIDs("crate/master", "twin")
				s.Space.Want("crate/master", data)
				s.Space.Want("twin", []byte("one\ntwo\n"))
				if got := s.Space.Properties("twin"); got["a"] != "b" {
					t.Errorf("the properties are %q", got)
				}
			})
		})
	}
}

func TestLongReadResumesWhereItStopped(t *testing.T) {
	t.Parallel()
	s, data := mountMaster(t, 3*miB)
	s.Proxy.Inject(rig.Downloads, faultproxy.CutBody(200*kiB))
	rig.WantFile(t, s.Path("box/master"), data)
	// A cut connection may lose what was in flight; starting over would never end.
	if got := s.Proxy.Requests(rig.Downloads).Received(); got > 2*int64(len(data)) {
		t.Errorf("%d bytes were sent for a file of %d", got, len(data))
	}
}

func TestStalledTransfersAreCutAndRetried(t *testing.T) {
	rig.Slow(t) // A stall lasts a third of the timeout.
	t.Parallel()
	s, data := mountMaster(t, 100*kiB)
	s.Space.Put("shelf/file", nil)
	s.Sh(`ls -d shelf box/master`)
	rules := []*faultproxy.Rule{
		s.Proxy.Once(rig.Downloads, faultproxy.StallBody(1000)),
		s.Proxy.Once(rig.Uploads, faultproxy.Stall),
	}
	writer := s.StartShell(`echo stalled > shelf/new`)
	rig.WantFile(t, s.Path("box/master"), data)
	writer.Wait().OK()
	s.Space.Want("shelf/new", []byte("stalled\n"))
	for _, rule := range rules {
		rule.WantHit(t)
	}
}

// DuraStore reports a failure of its storage as 404.
func TestFalseNotFoundIsNotBelieved(t *testing.T) {
	s, data := mountMaster(t, 1000)
	notFound := faultproxy.Status(http.StatusNotFound)
	rule := s.Proxy.Once(faultproxy.All(faultproxy.Method("HEAD"), faultproxy.PathHas("master")), notFound)
	rig.WantFileOr(t, s.Path("box/master"), data, syscall.EIO)
	rule.WantHit(t)

	s.RemountCold()
	s.Proxy.Once(rig.Downloads, notFound)
	rig.WantFileOr(t, s.Path("box/master"), data, syscall.EIO, syscall.ESTALE)
	rig.WantFile(t, s.Path("box/master"), data)

	s.Proxy.Once(rig.Deletes, notFound)
	if os.Remove(s.Path("box/master")) == nil && slices.Contains(s.Space.IDs(), "box/master") {
		t.Error("rm succeeded, and the item is still there")
	}
}

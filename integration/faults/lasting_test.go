package faults

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

func succeeds(t *testing.T, m *rig.Mount, script string) {
	t.Helper()
	rig.Eventually(t, script+" succeeds", func() bool { return m.StartShell(script).Wait().Code == 0 })
}

func TestLastingFaultIsEIO(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for name, fault := range map[string]faultproxy.Fault{
		"500":       faultproxy.Status(http.StatusInternalServerError),
		"503":       faultproxy.Status(http.StatusServiceUnavailable),
		"429":       faultproxy.Reply(http.StatusTooManyRequests, "", "Retry-After", "3600"),
		"dropped":   faultproxy.Drop,
		"stalled":   faultproxy.Stall,
		"HTML page": faultproxy.HTMLPage,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, data := rig.NewSite(t), rig.Bytes(1, 100*kiB)
			for _, id := range []string{"read", "removed", "renamed", "listed/file", "unseen/file"} {
				s.Space.Put(id, data)
			}
			s.StartImpatient()
			succeeds(t, s.Mount, `stat read removed renamed listed unseen`)

			s.Proxy.Inject(faultproxy.Any, fault)
			var calls []*rig.Process
			for _, script := range []string{`cat read`, `rm removed`, `mv renamed moved`, `ls listed`, `stat unseen/file`, `rmdir unseen`} {
				calls = append(calls, s.StartShell(script))
			}
			for _, call := range calls {
				call.Wait().Fails("Input/output error")
			}
			if lines := strings.Count(s.Log(), "\n"); lines > 30 {
				t.Errorf("the log has %d lines", lines)
			}

			s.Proxy.Heal()
			for _, name := range []string{"read", "removed", "listed/file", "unseen/file"} {
				rig.EventuallyFile(t, s.Path(name), data)
			}
			succeeds(t, s.Mount, `test "$(ls listed)" = file`)
			// Nobody can know how far the rename came, so it may still finish.
			succeeds(t, s.Mount, `cmp read renamed || cmp read moved`)
		})
	}
}

func TestBodyThatAlwaysStopsIsNoShortFile(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for name, fault := range map[string]faultproxy.Fault{"cut": faultproxy.CutBody(0), "stalled": faultproxy.StallBody(0)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, data := rig.NewSite(t), rig.Bytes(1, 100*kiB)
			s.Space.Put("master", data)
			s.StartImpatient()
			s.Proxy.Once(rig.Downloads, faultproxy.CutBody(50*kiB))
			s.Proxy.Inject(rig.Downloads, fault)
			rig.WantErrno(t, rig.Second(os.ReadFile(s.Path("master"))), syscall.EIO)
			s.Proxy.Heal()
			rig.EventuallyFile(t, s.Path("master"), data)
		})
	}
}

func TestListingThatBreaksOffIsNoShortFolder(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s := rig.NewSite(t)
	s.Seed("box/%04d", 1500, 0)
	s.StartImpatient()
	s.Proxy.Inject(func(r faultproxy.Request) bool { return strings.HasPrefix(r.Query.Get("marker"), "box/09") }, faultproxy.Drop)
	s.StartShell(`ls box`).Wait().Fails("Input/output error")
	s.StartShell(`ls box`).Wait().Fails("Input/output error")
	s.Proxy.Heal()
	succeeds(t, s.Mount, `test $(ls box | wc -l) = 1500`)
}

func TestOutageFailsCloseAndKeepsTheBytes(t *testing.T) {
	s := rig.NewSite(t)
	s.Space.Put("file", []byte("stored"))
	s.StartImpatient()
	var file *os.File
	rig.Eventually(t, "the file opens", func() bool {
		file, _ = os.Create(s.Path("file"))
		return file != nil
	})
	rig.Must(t, rig.Second(file.WriteString("written")))
	s.Proxy.Down()
	rig.WantErrno(t, file.Close(), syscall.EIO)

	s.Proxy.Heal()
	rig.EventuallyFile(t, s.Path("file"), []byte("stored"))
	rig.WantBytes(t, "the kept file", s.KeptBytes(s.Path("file")), []byte("written"))
}

func TestQueueOutlastsAnOutage(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s := rig.NewSite(t, "--write-back")
	s.StartImpatient()
	s.Proxy.Inject(faultproxy.Writes, faultproxy.Drop)
	succeeds(t, s.Mount, `echo queued > file`)
	s.Durafs("sync", s.Dir).Fails("file")
	s.StartShell(`sync file`).Wait().Fails("Input/output error")
	rig.EventuallyFile(t, s.Path("file"), []byte("queued\n"))

	s.Proxy.Heal()
	rig.Eventually(t, "the file is stored unasked", func() bool { return slices.Contains(s.Space.IDs(), "file") })
	s.Space.Want("file", []byte("queued\n"))
}

func TestUnmountInAnOutageSaysWhatIsLeft(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s := rig.NewSite(t, "--write-back")
	s.StartImpatient()
	s.Proxy.Inject(faultproxy.Writes, faultproxy.Drop)
	succeeds(t, s.Mount, `echo queued > file`)
	if result := s.Durafs("unmount", s.Dir); result.Code != exitUnstored {
		t.Errorf("want exit code %d: %v", exitUnstored, result)
	}
	s.Stop()

	s.Proxy.Heal()
	s.Start()
	s.WantSettled()
	s.Space.Want("file", []byte("queued\n"))
}

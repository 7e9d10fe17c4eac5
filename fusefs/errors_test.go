package fusefs

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/remote"
)

func TestOnlyAConfirmedAbsenceIsENOENT(t *testing.T) {
	for _, c := range []struct {
		err  error
		want syscall.Errno
	}{
		{fmt.Errorf("HEAD: %w", remote.ErrNotFound), syscall.ENOENT},
		{fmt.Errorf("%w: %w", remote.ErrUnavailable, remote.ErrNotFound), syscall.EIO},
		{&os.PathError{Op: "open", Path: "staged", Err: syscall.ENOENT}, syscall.EIO},
		{&os.PathError{Op: "write", Path: "staged", Err: syscall.ENOSPC}, syscall.ENOSPC},
		{fmt.Errorf("dial: %w", syscall.ECONNREFUSED), syscall.EIO},
	} {
		if got := errnoOf(c.err); got != c.want {
			t.Errorf("%v: got %v, want %v", c.err, got, c.want)
		}
	}
}

func TestAnOutageMakesAShortLogThatHidesNoOtherCause(t *testing.T) {
	var out bytes.Buffer
	log := failureLog{logger: slog.New(slog.NewTextHandler(&out, nil))}
	for i := range 1000 {
		log.add("lookup", "maps", fmt.Sprint(i), syscall.EIO, remote.ErrUnavailable)
	}
	log.add("create", "maps", "a\nb", syscall.EINVAL, remote.ErrInvalid)
	if text := out.String(); strings.Count(text, "\n") > 20 || !strings.Contains(text, `path="/maps/a\nb" errno=EINVAL`) {
		t.Errorf("the log is:\n%s", text)
	}
}

func FuzzBlockedSignalsAreNotPending(f *testing.F) {
	f.Add("sh", uint64(1<<8), uint64(1<<1|1<<14), uint64(1<<14))
	f.Add("SigBlk: ff", uint64(1), uint64(0), uint64(0))
	f.Fuzz(func(t *testing.T, name string, thread, process, blocked uint64) {
		status := fmt.Sprintf("Name:\t%s\nSigQ:\t0/9\nSigPnd:\t%016x\nShdPnd:\t%016x\nSigBlk:\t%016x\n", name, thread, process, blocked)
		if got := pendingSignals(status); got != (thread|process)&^blocked {
			t.Errorf("got %x from:\n%s", got, status)
		}
	})
}

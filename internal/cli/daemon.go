package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
)

// daemonMark is in the environment of the process that --daemon starts. That
// process shares the caller's terminal until it is ready, so it asks for a
// password and reports a failure as a mount in the foreground does.
const daemonMark = "DURAFS_IS_DAEMON"

// errReported is a failure whose message has been printed already.
var errReported = errors.New("already reported")

func isDaemon() bool { return os.Getenv(daemonMark) != "" }

// startDaemon runs this command line again in a session of its own, and returns
// once that has mounted or failed.
func startDaemon(ctx context.Context) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	child := exec.Command(program)
	child.Args = os.Args
	child.Env = append(os.Environ(), daemonMark+"=1")
	child.Stdin, child.Stderr = os.Stdin, os.Stderr
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	ready, err := child.StdoutPipe()
	if err != nil {
		return err
	}
	if err := child.Start(); err != nil {
		return err
	}
	stopForwarding := context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })
	defer stopForwarding()
	if word, _ := io.ReadAll(ready); len(word) > 0 {
		return nil
	}
	err = child.Wait()
	if code := child.ProcessState.ExitCode(); code > 0 {
		return withExit(code, errReported)
	}
	return fmt.Errorf("the daemon ended before it had mounted: %w", err)
}

// leaveCaller lets go of the caller's directory and streams, and by that lets
// startDaemon return.
func leaveCaller() error {
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer null.Close()
	if err := errors.Join(os.Chdir("/"), replaceStream(os.Stdin, null)); err != nil {
		return err
	}
	fmt.Println("ready")
	return replaceStream(os.Stdout, null)
}

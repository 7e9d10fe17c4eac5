package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// StartShell runs a bash script in dir, in the background. args are its $1, $2
// and so on. The first command that fails ends it, and durafs is on its PATH.
func StartShell(t testing.TB, dir, script string, args ...string) *Process {
	t.Helper()
	return startShell(t, home(t.TempDir()), dir, script, args)
}

// Shell is [StartShell], and waits for the script to end.
func Shell(t testing.TB, dir, script string, args ...string) Result {
	t.Helper()
	return StartShell(t, dir, script, args...).Wait()
}

func startShell(t testing.TB, env []string, dir, script string, args []string) *Process {
	t.Helper()
	env = append(env, "PATH="+filepath.Dir(Binary(t))+":"+os.Getenv("PATH"))
	script = `set -eu -o pipefail; umask 022; cd "$0"` + "\n" + script
	return Start(t, env, "bash", append([]string{"-c", script, dir}, args...)...)
}

// Durafs runs a durafs command with an empty home folder and no credentials.
func Durafs(t testing.TB, args ...string) Result {
	t.Helper()
	return Start(t, home(t.TempDir()), Binary(t), args...).Wait()
}

func home(dir string) []string {
	return []string{
		"HOME=" + dir, "NETRC=" + filepath.Join(dir, ".netrc"),
		"XDG_CACHE_HOME=", "XDG_CONFIG_HOME=", "XDG_DATA_HOME=", "XDG_STATE_HOME=",
	}
}

// StartWriter has another process open path as ">" does, and write data to it.
// The file is still open when StartWriter returns; Wait closes it.
func StartWriter(t testing.TB, path string, data []byte) *Process {
	t.Helper()
	writer := Start(t, nil, "tee", path)
	writer.Input(data)
	Eventually(t, fmt.Sprintf("%s has %d bytes", path, len(data)), func() bool {
		if writer.Exited() {
			t.Fatal(writer.Wait())
		}
		// Stat alone might still show a stored file of that size.
		info, err := os.Stat(path)
		return len(writer.stdout.String()) == len(data) && err == nil && info.Size() == int64(len(data))
	})
	return writer
}

// Package rig runs durafs for tests and benchmarks as users run it: the real
// binary, in its own process, on the kernel's FUSE. Whatever it starts ends
// with the test, and a data race or panic in it fails the test.
//
// Two rules keep the test process safe:
//   - Never start a program with exec.Cmd.Dir inside a mount, and never touch a
//     mapping of a mounted file. Both block a thread that the Go runtime cannot
//     stop, so a server in the test process stops answering the mount. [Shell]
//     changes folder in the child.
//   - A child inherits and closes every open descriptor, which the mount takes
//     for a close. So start no program, and run no parallel test, while the test
//     holds a file open for writing; or hold it with [StartWriter].
package rig

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"
)

// Binary returns the path of durafs, built from this checkout, and with the
// race detector if the test has it.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := buildOnce()
	if err != nil {
		t.Fatalf("building durafs: %v", err)
	}
	return path
}

// Race reports whether tests and durafs run with the race detector.
func Race() bool {
	build, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// All test packages of a checkout share one binary, which go build leaves alone
// while it is up to date.
var buildOnce = sync.OnceValues(func() (string, error) {
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(module)))
	if err := dependOnSources(root); err != nil {
		return "", err
	}
	race := fmt.Sprintf("-race=%t", Race())
	key := sha256.Sum256([]byte(root + race))
	dir := filepath.Join(os.TempDir(), fmt.Sprintf("durafs-test-%d-%x", os.Getuid(), key[:6]))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()

	binary := filepath.Join(dir, "durafs")
	build := exec.Command("go", "build", race, "-buildvcs=false", "-o", binary, "./cmd/durafs")
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return binary, nil
})

// dependOnSources reads every source folder, so that go test does not reuse a
// cached result after a change to code that the test does not import.
func dependOnSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return nil
	})
}

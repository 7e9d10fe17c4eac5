package bridge

import (
	"encoding/json"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/trialbridge"
)

func inBothDialects(t *testing.T, test func(t *testing.T, dialect string)) {
	for _, dialect := range []string{trialbridge.Draft, trialbridge.Published} {
		t.Run(dialect, func(t *testing.T) { test(t, dialect) })
	}
}

var gateway = []string{"--gateway-listen", "127.0.0.1:0"}

// startBridge gives a Config that sends a batch only when asked to.
func startBridge(t testing.TB, options trialbridge.Options) (*trialbridge.Bridge, rig.Config) {
	options.Dir, options.User, options.Password = t.TempDir(), "ann", "s3cret-pw"
	trial, err := trialbridge.New(options)
	rig.Must(t, err)
	server := httptest.NewServer(trial)
	t.Cleanup(func() {
		server.Close()
		rig.Must(t, trial.Close())
	})
	config := rig.Config{URL: server.URL + trialbridge.Base, User: options.User, Password: options.Password}
	return trial, config.With(gateway...).With("--batch-delay", "1h", "--poll-interval", "20ms", "--restore-wait", "5m")
}

// sampleTree makes a folder "tree" of sampleFiles files, one of them a symlink.
func sampleTree(t testing.TB) string {
	tree := filepath.Join(t.TempDir(), "tree")
	for _, folder := range []string{"maps/1850 é", "empty"} {
		rig.Must(t, os.MkdirAll(filepath.Join(tree, folder), 0o755))
	}
	for i := range 8 {
		rig.WriteFile(t, filepath.Join(tree, "maps/1850 é", fmt.Sprintf("sheet #%d 50%%.tif", i)), rig.Bytes(uint64(i), 1000*i))
	}
	rig.WriteFile(t, filepath.Join(tree, "master.wav"), rig.Bytes(9, 3<<20))
	rig.WriteFile(t, filepath.Join(tree, "latin-\xe9.txt"), "text")
	rig.Must(t, os.Symlink("master.wav", filepath.Join(tree, "link")))
	return tree
}

const sampleFiles = 11

func attribute(t testing.TB, path, name string) string {
	t.Helper()
	value, err := rig.GetXattr(path, "user.durafs."+name)
	rig.Must(t, err)
	return value
}

func want[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func decode[T any](t testing.TB, result rig.Result) (value T) {
	t.Helper()
	rig.Must(t, json.Unmarshal([]byte(result.OK()), &value))
	return value
}

// object keeps the tests to the JSON names that scripts rely on.
type object = map[string]any

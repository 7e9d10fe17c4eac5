// Package model plays random operations on a mount and on a plain folder, with
// faults, remounts and kills in between, and expects the same of both.
package model

import (
	"flag"
	"fmt"
	"os"
	"testing"

	"pgregory.net/rapid"

	"github.com/durafs/durafs/integration/internal/rig"
)

// A flag on the command line, such as -rapid.seed, overrides these.
func TestMain(m *testing.M) {
	set := func(name string, value any) { _ = flag.Set("rapid."+name, fmt.Sprint(value)) }
	set("seed", 1)
	set("checks", runs)
	set("steps", 60)
	set("nofailfile", true)
	os.Exit(m.Run())
}

func TestModel(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		rapid.Check(t, func(run *rapid.T) {
			w := newWorld(runT{t, run}, mode, ttls.Draw(run, "ttl"), chunkSizes.Draw(run, "chunks"))
			run.Repeat(rapid.StateMachineActions(w))
			w.compareThoroughly(run)
		})
	})
}

const smallChunks = "--chunk-size=500kB"

var (
	ttls       = rapid.SampledFrom([]string{"--metadata-ttl=1h", "--metadata-ttl=1ms"})
	chunkSizes = rapid.SampledFrom([]string{"--chunk-size=1GB", smallChunks})
)

func (w *world) compareThoroughly(t *rapid.T) {
	w.Compare(t)
	w.CompareServer(t)
	w.Remount(t)
	w.Compare(t)
}

// runT lets the rig serve one run of rapid, which ends or fails by itself.
type runT struct {
	testing.TB
	run *rapid.T
}

func (t runT) Cleanup(do func())                 { t.run.Cleanup(do) }
func (t runT) Failed() bool                      { return t.run.Failed() }
func (t runT) Fatal(args ...any)                 { t.run.Fatal(args...) }
func (t runT) Fatalf(format string, args ...any) { t.run.Fatalf(format, args...) }
func (t runT) Errorf(format string, args ...any) { t.run.Errorf(format, args...) }
func (t runT) Logf(format string, args ...any)   { t.run.Logf(format, args...) }

func (t runT) TempDir() string {
	dir, err := os.MkdirTemp("", "durafs-model")
	rig.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

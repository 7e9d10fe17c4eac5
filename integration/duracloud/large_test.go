package duracloud

import (
	"strconv"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
)

// BenchmarkFiveGigabytes writes a file through a mount with the default chunk
// size, and reads it back cold. It needs about 11 GB of free disk.
func BenchmarkFiveGigabytes(b *testing.B) {
	const size, memoryLimit = 5_000_000_000, 300 << 20
	// No two lines are alike, so a chunk in the wrong place would show.
	const content = `head -c "$1" <(seq -f %01000.0f 99999999)`
	m := rig.Mounted(b, rig.Embedded(b).With("--cache-size", "1GiB"))
	timed := func(direction, script string) {
		start := time.Now()
		process := m.StartShell(script, strconv.Itoa(size))
		for !process.Exited() {
			time.Sleep(50 * time.Millisecond)
		}
		process.Wait().OK()
		b.ReportMetric(size/1e6/time.Since(start).Seconds(), direction+"-MB/s")
		b.ReportMetric(float64(m.PeakMemory())/(1<<20), direction+"-peak-MiB")
		if m.PeakMemory() > memoryLimit {
			b.Errorf("%s: the daemon had %d MiB", direction, m.PeakMemory()>>20)
		}
	}
	for b.Loop() {
		timed("up", content+` >large`)
		m.RemountCold()
		timed("down", content+` | cmp - large`)
		m.Sh(`test "$(getfattr --only-values -n user.durafs.chunks large)" = 5; rm large`)
	}
}

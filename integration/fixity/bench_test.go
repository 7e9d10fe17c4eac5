package fixity

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

const roundTrip = 20 * time.Millisecond

// BenchmarkVerify reads 1 GiB in files of 4 MiB.
func BenchmarkVerify(b *testing.B) {
	const files, size = 256, 4 << 20
	s := rig.NewSite(b)
	s.Seed("file-%03d", files, size)
	s.Start()
	s.Proxy.Inject(faultproxy.Any, faultproxy.Delay(roundTrip))
	b.SetBytes(files * size)
	for b.Loop() {
		s.Durafs("verify", s.Dir).OK()
	}
	b.ReportMetric(float64(s.PeakMemory()>>20), "peak-MiB")
}

// BenchmarkAgainst compares 10,000 files of 256 KiB, beside md5sum on both cores.
func BenchmarkAgainst(b *testing.B) {
	const files, size = 10_000, 256 << 10
	s, local := rig.NewSite(b), b.TempDir()
	s.Seed("file-%05d", files, size)
	for n := range files {
		rig.WriteFile(b, filepath.Join(local, fmt.Sprintf("file-%05d", n)), rig.Bytes(uint64(n), size))
	}
	s.Start()
	against := func(b *testing.B) {
		for b.Loop() {
			s.Durafs("verify", "--against", local, s.Dir).OK()
		}
	}
	b.Run("md5sum", func(b *testing.B) {
		for b.Loop() {
			rig.Shell(b, local, `ls | xargs -P "$(nproc)" -n 500 md5sum > /dev/null`).OK()
		}
	})
	b.Run("loopback", against)
	s.Proxy.Inject(faultproxy.Any, faultproxy.Delay(roundTrip))
	b.Run("20ms", against)
}

package bridge

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/trialbridge"
)

// BenchmarkSmallFiles deposits and restores 10,000 files of 4 KiB, with the default flags.
func BenchmarkSmallFiles(b *testing.B) {
	const files, handful, memoryLimit = 10_000, 5, 300 << 20
	tree := b.TempDir()
	for i := range files {
		folder := filepath.Join(tree, fmt.Sprint(i/100))
		rig.Must(b, os.MkdirAll(folder, 0o755))
		rig.WriteFile(b, filepath.Join(folder, fmt.Sprintf("page-%05d.xml", i)), rig.Bytes(uint64(i), 4<<10))
	}
	for _, dialect := range []string{trialbridge.Draft, trialbridge.Published} {
		b.Run(dialect, func(b *testing.B) {
			for b.Loop() {
				trial, config := startBridge(b, trialbridge.Options{Dialect: dialect})
				config.Flags = gateway
				m := rig.Mounted(b, config)
				timed := func(unit, script string) {
					start := time.Now()
					m.Sh(script, tree)
					b.ReportMetric(time.Since(start).Seconds(), unit)
				}
				timed("s-deposit", `cp -r "$1" tree; durafs sync .`)
				peak := m.PeakMemory()
				m.RemountCold()
				timed("s-restore", `durafs bridge restore ./tree; diff -r "$1" tree`)
				peak = max(peak, m.PeakMemory())
				m.Unmount()

				counts := trial.Counts()
				b.ReportMetric(float64(counts.Deposits), "deposits")
				b.ReportMetric(float64(counts.Restores), "restores")
				b.ReportMetric(float64(peak>>20), "MiB-peak")
				if counts.Ingested != files || counts.Deposits > handful || counts.Restores != 1 || peak > memoryLimit {
					b.Errorf("%+v, with %d MiB", counts, peak>>20)
				}
			}
		})
	}
}

package bench

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
)

// BenchmarkScale needs 20 GiB of disk, and runs on plain loopback.
func BenchmarkScale(b *testing.B) {
	if !strings.Contains(flag.Lookup("test.bench").Value.String(), "Scale") {
		b.Skip("runs only when -bench names it")
	}
	baseline := func(outcome) (string, bool) { return "", true }
	runRows(b, []contender{durafs}, []row{
		{name: "ls-100k", title: "`ls -f` of 100,000 files", stored: numbered("pages", 100_000, 0), direct: true, work: listHuge, goal: baseline},
		{name: "ls-1M", title: "`ls -f` of 1,000,000 files", stored: numbered("pages", 1_000_000, 0), direct: true, work: listHuge,
			goal: func(o outcome) (string, bool) {
				text, met := linear("ls-100k")(o)
				return fmt.Sprintf("%s; under 45 s; first name within 1 s: %.2f", text, o.detail), met && o.elapsed < 45*time.Second && o.detail < 1
			}},
		{name: "read-512M", title: "Read 512 MiB, cold", stored: master, direct: true, work: readInOrder, goal: baseline},
		{name: "read-5G", title: "Read 5 GiB, cold", stored: numbered("masters", 1, 5*gib), direct: true, work: readInOrder, goal: linear("read-512M")},
		{name: "trip-512M", title: "Write 512 MiB, remount, read it back", direct: true, work: roundTrip(512 * mib), goal: baseline},
		{name: "trip-5G", title: "The same with 5 GiB, in chunks", direct: true, work: roundTrip(5 * gib), goal: linear("trip-512M")},
	})
}

// linear compares with a row of a tenth of the work, and allows a tenth for noise.
func linear(smaller string) goal {
	return func(o outcome) (string, bool) {
		growth := o.over(o.all.median(smaller, durafs.name))
		return fmt.Sprintf("≤ 11 times that: %.1f", growth), growth <= 11
	}
}

func listHuge(t *trial) {
	var first float64
	var others int
	var began time.Time
	t.measure(func() {
		began = time.Now()
		_, err := fmt.Sscan(t.sh(`ls -f pages | { read -r _; date +%s.%N; wc -l; }`), &first, &others)
		rig.Must(t, err)
	})
	t.detail = first - float64(began.UnixMicro())/1e6
	if names := others + 1 - len([]string{".", ".."}); names != t.stored.count {
		t.Fatalf("ls printed %d names, want %d", names, t.stored.count)
	}
}

func roundTrip(size int64) func(*trial) {
	return func(t *trial) {
		film := numbered("films", 1, size)
		t.measure(func() {
			rig.Must(t, t.write(film.name(0), film.content(0)).Close())
			t.remountCold()
			t.wantContent(film.name(0), film.content(0))
		})
	}
}

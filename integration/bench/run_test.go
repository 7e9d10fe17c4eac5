package bench

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
)

var (
	runs       = flag.Int("runs", 3, "how often to measure each row")
	enough     = flag.Duration("enough", 15*time.Second, "repeat a mount no more in a row once it has taken this long there")
	trace      = flag.Bool("requests", false, "print each request")
	extraFlags = flag.String("durafs-flags", "", "more flags for durafs mount")
)

func TestMain(m *testing.M) {
	// A row repeats itself, on a new mount each time.
	if err := flag.Set("test.benchtime", "1x"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// row is one piece of work.
type row struct {
	// name selects it with -bench.
	name, title string
	stored      files
	// direct leaves out the simulated link.
	direct bool
	// flags go to durafs.
	flags []string
	// work calls measure once, and checks the outcome.
	work func(*trial)
	goal goal
}

// sample is what one run cost.
type sample struct {
	elapsed, cpu              time.Duration
	requests, content, memory int64
	// unfinished is work that was stopped for taking too long.
	unfinished bool
	// detail is a figure that only the row's goal understands.
	detail float64
}

// trial is one run of a row on one mount.
type trial struct {
	*testing.B
	*site
	*mount
	sample
	stored files
	// daemon is nil while nothing is mounted.
	daemon     *rig.Process
	pastCPU    time.Duration
	pastMemory int64
}

// runRows takes the contenders in turns, so that noise falls on all alike.
func runRows(b *testing.B, contenders []contender, rows []row) {
	all := results{}
	for _, row := range rows {
		b.Run(row.name, func(b *testing.B) {
			spent := map[string]time.Duration{}
			for range *runs {
				for _, c := range contenders {
					if spent[c.name] < *enough {
						b.Run(c.name, func(b *testing.B) {
							cost, took := runTrial(b, row, c)
							all.add(row.name, c.name, cost)
							spent[c.name] += took
						})
					}
				}
			}
		})
	}
	fmt.Print(all.markdown(rows, contenders))
}

// runTrial also says how long the work took, with its preparation.
func runTrial(b *testing.B, row row, c contender) (sample, time.Duration) {
	t := &trial{B: b, stored: row.stored, site: c.serve(b, row.stored, row.direct)}
	t.mount = c.prepare(b, t.url, row.flags)
	t.daemon = t.start()
	began := time.Now()
	row.work(t)
	took := time.Since(began)
	t.stop()
	b.ReportMetric(float64(t.elapsed), "ns/op")
	b.ReportMetric(float64(t.requests), "requests")
	return t.sample, took
}

// unmount notes what the daemon has cost so far.
func (t *trial) unmount() {
	t.pastCPU, t.pastMemory = t.cpuTime(), t.peakMemory()
	t.stop()
	t.daemon = nil
}

func (t *trial) remount() {
	t.unmount()
	t.daemon = t.start()
}

func (t *trial) remountCold() {
	t.unmount()
	rig.Must(t, os.RemoveAll(t.cache))
	t.daemon = t.start()
}

// measure times work, and also counts what the mount goes on to do afterwards.
func (t *trial) measure(work func()) {
	t.drain()
	runtime.GC()
	syscall.Sync()
	requests, content, cpu := t.link.requests.Load(), t.link.content.Load(), t.cpuTime()
	began := time.Now()
	work()
	t.elapsed = time.Since(began)
	t.drain()
	t.cpu, t.memory = t.cpuTime()-cpu, t.peakMemory()
	t.requests, t.content = t.link.requests.Load()-requests, t.link.content.Load()-content
}

func (t *trial) peakMemory() int64 { return max(t.pastMemory, t.daemon.PeakMemory()) }

func (t *trial) cpuTime() time.Duration {
	if t.daemon == nil {
		return t.pastCPU
	}
	stat := string(rig.ReadFile(t, fmt.Sprintf("/proc/%d/stat", t.daemon.PID())))
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')'):])
	var user, system time.Duration
	_, err := fmt.Sscan(fields[12]+" "+fields[13], &user, &system)
	rig.Must(t, err)
	return t.pastCPU + (user+system)*10*time.Millisecond
}

// sh runs a script in the mount, and returns its output without outer blanks.
func (t *trial) sh(script string, args ...string) string {
	t.Helper()
	return strings.TrimSpace(rig.Shell(t, t.dir, script, args...).OK())
}

// measureSh is measure for a script that must print want.
func (t *trial) measureSh(want any, script string, args ...string) {
	t.Helper()
	var got string
	t.measure(func() { got = t.sh(script, args...) })
	if got != fmt.Sprint(want) {
		t.Fatalf("%s printed %q, want %q", script, got, fmt.Sprint(want))
	}
}

// waitStored returns once the server has all of wanted.
func (t *trial) waitStored(wanted files) {
	deadline := time.Now().Add(10 * time.Minute)
	for i := range wanted.count {
		for ; t.size(wanted.name(i)) != wanted.size; time.Sleep(2 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%s was never stored\n%s", wanted.name(i), t.daemon.Output())
			}
		}
	}
}

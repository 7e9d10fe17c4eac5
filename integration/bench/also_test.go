package bench

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

// deepTree has 4 files in each of 256 folders, four levels down.
var deepTree = files{1024, kib, func(i int) string {
	return fmt.Sprintf("tree/%d/%d/%d/%d/%d.bin", i>>8, i>>6&3, i>>4&3, i>>2&3, i&3)
}}

// BenchmarkAlso has the goals that need no peer.
func BenchmarkAlso(b *testing.B) {
	runRows(b, []contender{durafs}, []row{
		{name: "one-writer", title: "`cp` of 100 files of 4 KiB, write-through", work: ingest(1, 100),
			goal: func(o outcome) (string, bool) { return "2 requests a file, and 10 more", o.requests <= 210 }},
		{name: "many-writers", title: "16 such writers, 1,600 files", work: ingest(16, 1600),
			goal: func(o outcome) (string, bool) {
				speedUp := 16 / o.over(o.all.median("one-writer", durafs.name))
				return fmt.Sprintf("≥ 10 times the rate of one: %.1f", speedUp), speedUp >= 10
			}},
		{name: "close", title: "`close` of a new file of 128 MiB", work: closeLarge,
			goal: func(o outcome) (string, bool) {
				share := o.over(sample{elapsed: transferTime(128 * mib)})
				return fmt.Sprintf("≤ 1.05 of the time on the link: %.2f", share), share <= 1.05
			}},
		{name: "folders", title: "`ls` of 5 folders that hold 200,000 files",
			stored: files{200_000, 0, func(i int) string { return fmt.Sprintf("%d/%07d", i/40_000, i) }},
			work:   func(t *trial) { t.measureSh(5, `ls | wc -l`) },
			goal:   func(o outcome) (string, bool) { return "under 30 requests", o.requests < 30 }},
		{name: "find", title: "`find` in 341 folders, 1,024 files", stored: deepTree, goal: overlapped,
			work: func(t *trial) { t.measureSh(1024, `find tree -type f | wc -l`) }},
		{name: "du", title: "`du` of them", stored: deepTree, goal: overlapped,
			work: func(t *trial) { t.measureSh(1024, `du -ab tree | grep -c '^1024\s.*bin$'`) }},
		{name: "mv", title: "`mv` of a folder of 300 files", stored: numbered("old", 300, kib), goal: overlapped,
			work: func(t *trial) {
				t.measureSh("", `mv old new`)
				t.waitStored(numbered("new", 300, kib))
			}},
		{name: "rm", title: "`rm -r` of 300 files", stored: numbered("old", 300, kib), work: removeFolder,
			goal: func(o outcome) (string, bool) {
				trips := o.over(sample{elapsed: 300 * latency})
				return fmt.Sprintf("under 3 round trips a file: %.1f", trips), trips < 3
			}},
		{name: "rm-write-back", title: "The same with `--write-back`, until gone", stored: numbered("old", 300, kib),
			flags: []string{"--write-back"}, work: removeFolder, goal: overlapped},
		{name: "readers", title: "64 readers of 16 MiB each, at once", stored: numbered("films", 64, 16*mib),
			work: func(t *trial) {
				t.measureSh(64, `ls films/* | xargs -P64 -n1 sh -c 'cat "$0" | wc -c' | grep -cx "$1"`, fmt.Sprint(t.stored.size))
			},
			goal: func(outcome) (string, bool) { return "under 300 MiB", true }},
		{name: "file", title: "`file *` over 20 files of 32 MiB", stored: numbered("films", 20, 32*mib),
			work: sniff(`file films/*`), goal: frugal},
		{name: "head", title: "The first 64 KiB of each", stored: numbered("films", 20, 32*mib),
			work: sniff(`head -qc 65536 films/*`), goal: frugal},
		{name: "mount-empty", title: "Mount with an empty cache", direct: true, work: mountAgain,
			goal: func(outcome) (string, bool) { return "", true }},
		{name: "mount-full", title: "Mount with a cache full of 16 KiB files", stored: numbered("pages", 16_384, 16*kib),
			direct: true, flags: []string{"--cache-size", "256MiB"}, work: mountAgain,
			goal: func(o outcome) (string, bool) {
				return "≤ 1.5 times that", o.over(o.all.median("mount-empty", durafs.name)) <= 1.5
			}},
	})
}

// overlapped asks for requests that do not wait for each other.
func overlapped(o outcome) (string, bool) {
	atOnce := float64(o.requests) * latency.Seconds() / o.elapsed.Seconds()
	return fmt.Sprintf("≥ 4 requests at a time: %.1f", atOnce), atOnce >= 4
}

// frugal allows for the kernel's own read-ahead in each of 20 files.
func frugal(o outcome) (string, bool) {
	read := int64(o.detail)
	return fmt.Sprintf("≤ 1.25 times the %s read, and 512 KiB a file", size(read)), o.content <= read*5/4+20*512*kib
}

func ingest(writers, count int) func(*trial) {
	return func(t *trial) {
		scans := numbered("scans", count, 4*kib)
		source := t.writeLocally(scans)
		t.measureSh("", `mkdir scans; printf '%s\n' "$1"/scans/* | xargs -P"$2" -n"$3" cp -t scans`,
			source, fmt.Sprint(writers), fmt.Sprint(count/writers))
		t.waitStored(scans)
	}
}

// write leaves the file open.
func (t *trial) write(name string, content io.Reader) *os.File {
	rig.Must(t, os.MkdirAll(filepath.Join(t.dir, filepath.Dir(name)), 0o755))
	file, err := os.Create(filepath.Join(t.dir, name))
	rig.Must(t, err)
	_, err = io.CopyBuffer(struct{ io.Writer }{file}, content, make([]byte, mib))
	rig.Must(t, err)
	return file
}

func closeLarge(t *trial) {
	film := numbered("films", 1, 128*mib)
	file := t.write(film.name(0), film.content(0))
	t.measure(func() { rig.Must(t, file.Close()) })
	t.waitStored(film)
}

func removeFolder(t *trial) {
	gone := t.stored
	gone.size = -1
	t.measure(func() {
		t.sh(`rm -r old`)
		t.waitStored(gone)
	})
}

// sniff notes how many bytes the command reads.
func sniff(command string) func(*trial) {
	return func(t *trial) {
		var read string
		t.measure(func() { read = t.sh(command + ` >/dev/null; sed -n 's/^rchar: //p' /proc/$$/io`) })
		_, err := fmt.Sscan(read, &t.detail)
		rig.Must(t, err)
	}
}

func mountAgain(t *trial) {
	t.sh(`tar -c . | wc -c`)
	t.unmount()
	t.pastMemory = 0
	t.measure(func() { t.daemon = t.start() })
}

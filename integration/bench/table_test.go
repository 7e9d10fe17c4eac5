package bench

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

var master = numbered("masters", 1, 512*mib)

func BenchmarkTable(b *testing.B) {
	runRows(b, []contender{durafs, rclone, s3fs}, []row{
		{name: "read", title: "Read 512 MiB in order, cold", stored: master, work: readInOrder,
			goal: func(o outcome) (string, bool) { return "ratio ≤ 1", o.over(o.bestPeer()) <= 1 }},
		{name: "cached", title: "The same after a remount", stored: master, work: readCached,
			goal: func(o outcome) (string, bool) {
				return "ratio ≤ 1, no content", o.over(o.bestPeer()) <= 1 && o.content == 0
			}},
		{name: "random", title: "100 random 4 KiB reads of it, cold", stored: master, work: readAtRandom,
			goal: func(o outcome) (string, bool) {
				return "ratio ≤ 1, under 32 MiB", o.over(o.bestPeer()) <= 1 && o.content < 32*mib
			}},
		{name: "tar", title: "`tar` of 500 files of 16 KiB, cold", stored: numbered("pages", 500, 16*kib), work: tarFolder,
			goal: func(o outcome) (string, bool) { return "ratio ≤ 0.1", o.over(o.bestPeer()) <= 0.1 }},
		{name: "ls", title: "`ls -l` of 1,000 files, cold", stored: numbered("pages", 1000, kib), work: listLong,
			goal: func(o outcome) (string, bool) { return "ratio ≤ 1", o.over(o.bestPeer()) <= 1 }},
		{name: "rsync", title: "`rsync -rt` of 300 files of 4 KiB until stored", flags: []string{"--write-back"}, work: rsyncIn,
			goal: func(o outcome) (string, bool) {
				return "ratio ≤ 1, a third of rclone", o.over(o.bestPeer()) <= 1 && o.over(o.all.median(o.row, rclone.name)) <= 1.0/3
			}},
		{name: "cp", title: "`cp` of 512 MiB inside the mount until stored", stored: master, work: copyInside,
			goal: func(o outcome) (string, bool) {
				return "ratio ≤ 0.2, no content", o.over(o.bestPeer()) <= 0.2 && o.content == 0
			}},
	})
}

const catFile = `cat "$1" >/dev/null`

func readInOrder(t *trial) {
	t.measureSh("", catFile, t.stored.name(0))
	t.wantContent(t.stored.name(0), t.stored.content(0))
}

func readCached(t *trial) {
	t.sh(catFile, t.stored.name(0))
	t.remount()
	readInOrder(t)
}

// wantContent reads a file of the mount in order.
func (t *trial) wantContent(name string, want *io.SectionReader) {
	file, err := os.Open(filepath.Join(t.dir, name))
	rig.Must(t, err)
	defer file.Close()
	for offset := int64(0); offset < want.Size(); offset += mib {
		t.wantRange(file, want, offset, min(mib, want.Size()-offset))
	}
}

var gotBuffer, wantBuffer [mib]byte

func (t *trial) wantRange(file *os.File, want io.ReaderAt, offset, length int64) {
	_, err := file.ReadAt(gotBuffer[:length], offset)
	rig.Must(t, err)
	_, _ = want.ReadAt(wantBuffer[:length], offset)
	rig.WantBytes(t, file.Name(), gotBuffer[:length], wantBuffer[:length])
}

func readAtRandom(t *trial) {
	places := rand.New(rand.NewPCG(1, 2))
	t.measure(func() {
		file, err := os.Open(filepath.Join(t.dir, t.stored.name(0)))
		rig.Must(t, err)
		defer file.Close()
		for range 100 {
			t.wantRange(file, t.stored.content(0), places.Int64N(t.stored.size/(4*kib))*4*kib, 4*kib)
		}
	})
}

func tarFolder(t *trial) {
	t.measureSh(int64(t.stored.count)*t.stored.size, `tar -c pages | tar -xO | wc -c`)
}

func listLong(t *trial) {
	t.measureSh(t.stored.count, `TZ=UTC ls -l --time-style=long-iso pages | grep -c "$1"`, modified.Format("2006-01-02 15:04"))
}

// writeLocally makes files on local disk, and returns the folder above them.
func (t *trial) writeLocally(local files) string {
	dir := t.TempDir()
	for i := range local.count {
		data, err := io.ReadAll(local.content(i))
		rig.Must(t, err)
		rig.WriteFile(t, filepath.Join(dir, local.name(i)), data)
		rig.Must(t, os.Chtimes(filepath.Join(dir, local.name(i)), modified, modified))
	}
	return dir
}

func rsyncIn(t *trial) {
	scans := numbered("scans", 300, 4*kib)
	source := t.writeLocally(scans)
	t.measure(func() {
		// s3fs would take minutes.
		t.unfinished = t.sh(`timeout "$2" rsync -rt "$1"/scans . || { (($? == 124)) && echo late; }`, source, fmt.Sprint(enough.Seconds())) == "late"
		if !t.unfinished {
			t.waitStored(scans)
		}
	})
}

func copyInside(t *trial) {
	copied := files{1, t.stored.size, func(int) string { return "masters/copy.bin" }}
	t.measure(func() {
		t.sh(`cp "$1" "$2"`, t.stored.name(0), copied.name(0))
		t.waitStored(copied)
	})
}

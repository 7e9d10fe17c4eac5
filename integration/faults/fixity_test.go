package faults

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// eachFile visits the regular files below dir.
func eachFile(t *testing.T, dir string, visit func(path string, data []byte)) {
	t.Helper()
	rig.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			visit(path, rig.ReadFile(t, path))
		}
		return err
	}))
}

// mountRotten mounts a store in whose own copy of "master" one bit has changed.
func mountRotten(t *testing.T, size int) (*rig.Mount, *rig.Space) {
	space, data := rig.Embedded(t), rig.Bytes(1, size)
	space.Put("master", data)
	rotten := 0
	eachFile(t, space.DataDir, func(path string, stored []byte) {
		if bytes.Equal(stored, data) {
			stored[size/3] ^= 1
			rig.WriteFile(t, path, stored)
			rotten++
		}
	})
	if rotten != 1 {
		t.Fatalf("the store has %d files with the item's bytes", rotten)
	}
	return rig.Mounted(t, space.Config), space
}

func TestRottenItemIsNeverReadWhole(t *testing.T) {
	for name, size := range map[string]int{"small": 60 * kiB, "large": 3*miB + 1} {
		t.Run(name, func(t *testing.T) {
			m, _ := mountRotten(t, size)
			for _, script := range []string{
				`cp master "$1"`,
				`cat master > "$1"`,
				`dd if=master of="$1" bs=4k`,
				`dd if=master of="$1" bs=1M iflag=direct`,
				// Bytes that partial reads left in the kernel's cache must not slip by.
				`tail -c 10 master > "$1" || true; cat master > "$1"`,
				`tac master > "$1" || true; cat master > "$1"`,
				`{ tail -c 10 master || true; cat <&3; } 3< master > "$1"`,
				`cat master > /dev/null & cat master > "$1" || wait $!`,
			} {
				m.StartShell(script, filepath.Join(t.TempDir(), "copy")).Wait().Fails("Input/output error")
			}
			m.WaitLog("master")
		})
	}
}

// A new checksum would hide the damage for ever.
func TestRottenItemIsNotStoredAnew(t *testing.T) {
	m, space := mountRotten(t, 3*miB)
	sum, err := rig.GetXattr(m.Path("master"), "user.durafs.md5")
	rig.Must(t, err)
	for _, script := range []string{
		`echo more | tee -a master`,
		`echo patch | dd of=master conv=notrunc`,
		`truncate -s 2M master`,
	} {
		m.StartShell(script).Wait().Fails("Input/output error")
	}
	m.RemountAfterKept()
	rig.WantXattr(t, m.Path("master"), "user.durafs.md5", sum)
	space.WantIDs("master")
}

func TestFlippedBitIsNotRemembered(t *testing.T) {
	s, data := mountMaster(t, 3*miB)
	rule := s.Proxy.Once(rig.Downloads, faultproxy.FlipReply(100))
	// A partial read cannot be checked, and leaves the wrong byte in the caches.
	s.Sh(`head -c 1000 box/master > /dev/null`)
	rule.WantHit(t)
	rig.WantFileOr(t, s.Path("box/master"), data, syscall.EIO)
	rig.WantFile(t, s.Path("box/master"), data)
	s.Remount()
	rig.WantFile(t, s.Path("box/master"), data)
}

func TestServerThatIgnoresRanges(t *testing.T) {
	s, data := mountMaster(t, 5*miB)
	s.Proxy.Inject(rig.Downloads, faultproxy.IgnoreRange)
	if got := s.Sh(`tail -c 100 box/master`); got != string(data[len(data)-100:]) {
		t.Errorf("the tail is %q", got)
	}
	rig.WantFile(t, s.Path("box/master"), data)
}

func TestWebPageIsNotTakenForPartOfAFile(t *testing.T) {
	s, data := mountMaster(t, 5*miB)
	rule := s.Proxy.Once(rig.Downloads, faultproxy.HTMLPage)
	if result := s.StartShell(`head -c 50 box/master`).Wait(); result.Code != 0 {
		result.Fails("Input/output error")
	} else if result.Stdout != string(data[:50]) {
		t.Errorf("the head is %q", result.Stdout)
	}
	rule.WantHit(t)
}

func TestSpoiledCacheIsFetchedAgain(t *testing.T) {
	for name, spoil := range map[string]func(path string, data []byte) error{
		"altered": func(path string, data []byte) error {
			for i := len(data) / 2; i < len(data); i += 100 * kiB {
				data[i] ^= 1
			}
			return os.WriteFile(path, data, 0o600)
		},
		"shortened": func(path string, data []byte) error { return os.Truncate(path, int64(len(data)/2)) },
		"deleted":   func(path string, _ []byte) error { return os.Remove(path) },
	} {
		t.Run(name, func(t *testing.T) {
			s, data := mountMaster(t, 3*miB)
			spoilAll := func() {
				eachFile(t, s.CacheDir, func(path string, data []byte) { rig.Must(t, spoil(path, data)) })
				s.Proxy.Reset()
			}
			// Direct reads go round the kernel's cache, and partial ones get no digest.
			wantRight := func() {
				t.Helper()
				rig.WantBytes(t, "the middle", []byte(s.Sh(`dd if=box/master bs=1M skip=1 count=1 iflag=direct`)), data[miB:2*miB])
				rig.WantFile(t, s.Path("box/master"), data)
			}
			wantRight()
			s.Unmount()
			spoilAll()
			s.Start()
			wantRight()
			s.WantRequests(rig.Downloads, 1, 100)

			s.Remount()
			s.Sh(`head -c 1 box/master`)
			spoilAll()
			wantRight()
		})
	}
}

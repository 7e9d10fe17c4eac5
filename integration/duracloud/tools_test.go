package duracloud

import (
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// toolZone is not the machine's, so that a time read in the wrong zone shows.
const toolZone = "Asia/Kathmandu"

var (
	modified = time.Date(2023, 11, 14, 22, 13, 47, 789e6, time.UTC)
	holdings = map[string][]byte{
		"notes.txt": []byte("text"), "maps/a+b é;1%.tif": rig.Bytes(1, 5000), "empty": nil, "video/reel 1.mkv": rig.Bytes(2, 25_000),
	}
)

func installTools(t *testing.T) {
	for _, name := range []string{"sync", "retrieve", "chunk", "stitch"} {
		process := rig.Start(t, nil, "server/tool", name)
		awaitJava(t, process, process.Exited)
		process.Wait().OK()
	}
}

// tool runs one of DuraCloud's programs on the space at address, in a folder of its own.
func tool(t *testing.T, address, name string, args ...string) string {
	t.Helper()
	program, err := filepath.Abs("server/tool")
	rig.Must(t, err)
	space, err := url.Parse(address)
	rig.Must(t, err)
	work := t.TempDir()
	login := []string{"-h", space.Hostname(), "-r", space.Port(), "-s", path.Base(space.Path)}
	switch name {
	case "chunk":
		login = []string{"-c", space.Host}
	case "sync", "retrieve":
		login = append(login, "-w", work)
	}
	args = append(append([]string{"-C", work, program, name, "-u", admin, "-p", password}, login...), args...)
	process := rig.Start(t, []string{"TZ=" + toolZone}, "env", args...)
	awaitJava(t, process, process.Exited)
	return process.Wait().OK()
}

func writeHoldings(t *testing.T) string {
	dir := t.TempDir()
	for name, data := range holdings {
		rig.WriteFile(t, filepath.Join(dir, name), data)
		rig.Must(t, os.Chtimes(filepath.Join(dir, name), modified, modified))
	}
	return dir
}

// wantHoldings compares times to the second, which is all that the tools keep.
func wantHoldings(t *testing.T, dir string) {
	t.Helper()
	for name, data := range holdings {
		rig.WantFile(t, filepath.Join(dir, name), data)
		info, err := os.Stat(filepath.Join(dir, name))
		if rig.Must(t, err); info.ModTime().Unix() != modified.Unix() {
			t.Errorf("%s was modified at %v", name, info.ModTime())
		}
	}
}

func mountForTools(t *testing.T, config rig.Config) *rig.Mount {
	return rig.Mounted(t, config.With("--sync-tool-timezone", toolZone, "--chunk-size", "10kB"))
}

func testWhatToolsUpload(t *testing.T, space *rig.Space) {
	source := writeHoldings(t)
	tool(t, space.URL, "sync", "-c", source, "-x", "-j")
	m := mountForTools(t, space.Config)
	wantHoldings(t, m.Dir)
	m.Sh(`test "$(getfattr --only-values -n user.creator notes.txt)" = curator`)

	// The chunker itself fails on a path that is not ASCII.
	disk, dir := rig.Bytes(3, 35_000), t.TempDir()
	rig.WriteFile(t, filepath.Join(dir, "disk 1.img"), disk)
	tool(t, space.URL, "chunk", "-a", dir, path.Base(space.URL), "10K")
	m.RemountCold()
	rig.WantNames(t, m.Dir, "disk 1.img", "empty", "maps", "notes.txt", "video")
	rig.WantFile(t, m.Path("disk 1.img"), disk)
	m.Sh(`test "$(getfattr --only-values -n user.durafs.chunks disk*)" = 4; mv disk* renamed`)
	m.RemountCold()
	rig.WantFile(t, m.Path("renamed"), disk)
}

func testWhatToolsRetrieve(t *testing.T, space *rig.Space) {
	const reel = "video/reel 1.mkv"
	proxy := faultproxy.New(t, space.URL)
	m := mountForTools(t, space.At(proxy.URL))
	m.Sh(`rsync -rt "$1"/ .`, writeHoldings(t))

	retrieved := t.TempDir()
	tool(t, space.URL, "retrieve", "-c", retrieved)
	wantHoldings(t, retrieved)

	// An overwrite that stops half way leaves a chunk under a spare ID.
	proxy.Inject(faultproxy.HasHeader("x-dura-meta-copy-source"), faultproxy.Status(403))
	m.Sh(`printf X | dd of="$1" bs=1 seek=12000 conv=notrunc`, reel)
	if ids := space.IDs(); !strings.Contains(strings.Join(ids, " "), "00001") {
		t.Fatalf("no spare ID in %q", ids)
	}
	stitched := t.TempDir()
	tool(t, space.URL, "stitch", "-m", reel+".dura-manifest", "-d", stitched)
	want := append([]byte(nil), holdings[reel]...)
	want[12000] = 'X'
	rig.WantFile(t, filepath.Join(stitched, reel), want)
}

func testSyncToolFindsNothingToUpload(t *testing.T, space *rig.Space) {
	source := writeHoldings(t)
	mountForTools(t, space.Config).Sh(`rsync -rt "$1"/ .`, source)
	proxy := faultproxy.New(t, space.URL)
	tool(t, proxy.URL, "sync", "-c", source, "-x")
	if len(proxy.Requests(faultproxy.PathHas("reel 1.mkv.dura-manifest"))) == 0 {
		t.Error("the Sync Tool did not look at the chunked file")
	}
	if writes := proxy.Requests(faultproxy.Writes); len(writes) > 0 {
		t.Errorf("the Sync Tool wrote:\n%s", writes)
	}
}

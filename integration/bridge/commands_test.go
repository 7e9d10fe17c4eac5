package bridge

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/trialbridge"
)

// serve runs "durafs serve --type bridge".
func serve(t *testing.T, dialect string) rig.Config {
	env := []string{"HOME=" + t.TempDir(), "DURAFS_USER=ann", "DURAFS_PASSWORD=s3cret-pw"}
	server := rig.Start(t, env, rig.Binary(t), "serve", "--type", "bridge", "--dialect", dialect, "--delay", "10ms", "--listen", "127.0.0.1:0", t.TempDir())
	servedAt := regexp.MustCompile(`(http://127\.0\.0\.1:\d+/bridge)\n`)
	rig.Eventually(t, "durafs serve prints its URL", func() bool { return server.Exited() || servedAt.MatchString(server.Output()) })
	if server.Exited() {
		t.Fatal(server.Wait())
	}
	return rig.Config{URL: servedAt.FindStringSubmatch(server.Output())[1], User: "ann", Password: "s3cret-pw"}
}

// machine runs "durafs bridge" with a home folder of its own, and no mount.
func machine(t *testing.T, config rig.Config) func(args ...string) rig.Result {
	m := rig.New(t, config)
	return func(args ...string) rig.Result {
		return m.Durafs(slices.Concat([]string{"bridge"}, args, []string{"--poll-interval", "20ms"})...)
	}
}

func TestCommandsNeedNoMount(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		config, tree := serve(t, dialect), sampleTree(t)
		url, first, second := config.URL, machine(t, config), machine(t, config)
		want(t, "the dialect", decode[object](t, first("version", "--json", url))["dialect"], any(dialect))
		first("deposit", tree, url).Fails("--gateway-listen")
		deposit := append([]string{"deposit", "--json", "--into", "2026", tree, url}, gateway...)
		want(t, "files", decode[object](t, first(deposit...))["files"], any(float64(sampleFiles)))
		want(t, "unchanged files", decode[object](t, first(deposit...))["unchanged"], any(float64(sampleFiles)))
		want(t, "jobs", first("list", "--json", url).OK(), "[]\n")

		// The export is saved as PowerShell would.
		export, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(first("export", url).OK(), "\n", "\r\n"))
		rig.Must(t, err)
		saved, out := filepath.Join(t.TempDir(), "catalogue"), t.TempDir()
		rig.WriteFile(t, saved, export)
		second("import", url, saved).OK()
		second("restore", "--to", out, url, "2026/tree").OK()
		rig.Shell(t, out, `diff -r --no-dereference "$1" tree`, tree).OK()
		rig.WriteFile(t, filepath.Join(out, "master.wav"), "mine")
		second("restore", "--to", out, url, "2026/tree/master.wav").Fails("already exists")
		rig.WantFile(t, filepath.Join(out, "master.wav"), "mine")

		want(t, "an audit of the ingest", strings.Contains(second("audit", url, "2026/tree/link").OK(), "ingest"), true)
		second("purge", url, "2026/tree/maps").Fails("--allow-purge")
		second("purge", "--allow-purge", url).Fails("root")
		second("purge", "--allow-purge", url, "2026/tree/maps").OK()
		want(t, "files left", len(decode[[]object](t, second("status", "--json", url))), 3)
		second("status", url, "nothing").Fails("no file, folder or job")
	})
}

func TestCommandsReachARunningMount(t *testing.T) {
	space := rig.Embedded(t)
	space.Put("maps/a.tif", rig.Bytes(1, 200_000), "creator", "Ann")
	space.Put("maps/old/b.tif", []byte("b"))
	source := rig.Mounted(t, space.Config)
	ingests := newGate(trialbridge.Ingest, 0)
	trial, config := startBridge(t, trialbridge.Options{Before: ingests.before})
	m := rig.Mounted(t, config)
	rig.WantNames(t, m.Dir)

	m.Durafs("bridge", "version", source.Dir).Fails("no Bridge")
	m.Durafs("bridge", "deposit", m.Dir, m.Dir).Fails("overlaps")
	m.Durafs("bridge", "register", m.Dir).OK()
	m.Durafs("bridge", "deposit", "--no-wait", source.Path("maps"), m.Dir).OK()
	ingests.await(t)
	id := decode[[]object](t, m.Durafs("bridge", "list", "--json", m.Dir))[0]["id"].(string)
	job := decode[[]object](t, m.Durafs("bridge", "status", "--json", "--state-dir", m.StateDir, m.URL, id))[0]
	want(t, "the status", job["status"], "DEPOSIT_STAGED")
	m.Durafs("bridge", "abort", m.Dir, id).OK()
	close(ingests.open)
	m.Durafs("bridge", "restart", m.Dir, id).OK()
	want(t, "files ingested", trial.Counts().Ingested, 2)

	rig.WantNames(t, m.Dir, "maps")
	m.Sh(`diff -r "$1" maps`, source.Path("maps"))
	want(t, "the property", m.Sh(`getfattr --only-values -n user.creator maps/a.tif`), "Ann")
	m.Sh(`cd maps; durafs bridge purge --allow-purge ./a.tif`)
	rig.Eventually(t, "the purged file is gone", func() bool {
		_, err := os.Stat(m.Path("maps/a.tif"))
		return os.IsNotExist(err)
	})
	rig.WantNames(t, m.Path("maps"), "old")
}

func TestDepositMayBeLargerThanTheLocalDisk(t *testing.T) {
	const files = 60
	trial, config := startBridge(t, trialbridge.Options{})
	source := t.TempDir()
	for i := range files {
		rig.WriteFile(t, filepath.Join(source, strconv.Itoa(i)), rig.Bytes(uint64(i), 256<<10))
	}
	machine(t, config)(append([]string{"deposit", "--state-dir", rig.Tmpfs(t, "10m"), source, config.URL}, gateway...)...).OK()
	want(t, "files ingested", trial.Counts().Ingested, files)
}

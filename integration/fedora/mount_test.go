package fedora

import (
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote/fedora"
)

var mountCases = []testCase{
	{"RestoreOldVersion", 4, 6, testRestoreOldVersion},
	{"PastOfDeletedFiles", 6, 6, testPastOfDeletedFiles},
	{"SaveByRename", 4, 6, testSaveByRename},
}

func testRestoreOldVersion(t *testing.T, c container) {
	m := rig.Mounted(t, c.config())
	m.Sh("mkdir box; echo first > box/letter.txt")
	c.keepVersion("box/letter.txt")
	then := moment()
	m.Sh("echo second > box/letter.txt; touch box/later")

	past := rig.Mounted(t, c.config("--at", then.Format(time.RFC3339)))
	rig.WantNames(t, past.Path("box"), "letter.txt")
	rig.WantFile(t, past.Path("box/letter.txt"), "first\n")
	rig.WantErrno(t, os.Mkdir(past.Path("new"), 0o755), syscall.EROFS)

	rig.WantNames(t, m.Path("box"), "later", "letter.txt")
	rig.WantNames(t, m.Path("box/.versions"), "later", "letter.txt")
	versions := rig.Names(t, m.Path("box/.versions/letter.txt"))
	var first string
	for _, stamp := range versions {
		if stamp <= then.UTC().Format("20060102150405") {
			first = m.Path("box/.versions/letter.txt", stamp)
		}
	}
	rig.WantErrno(t, os.Remove(first), syscall.EROFS)
	m.Sh(`cp "$1" box/letter.txt`, first)
	c.wantContent("box/letter.txt", "first\n")
}

// testPastOfDeletedFiles works in the repository's root, which is versioned in
// a way of its own.
func testPastOfDeletedFiles(t *testing.T, c container) {
	name := path.Base(c.url)
	root := container{t, c.server, c.server.url}
	moment()
	root.put(name+".txt", "ours")
	c.put("theirs", "theirs")
	then := moment()
	c.must("DELETE", "theirs", "")
	rig.Must(t, open(t, root).remove(name+".txt"))

	past := rig.Mounted(t, c.config("--at", then.Format(time.RFC3339)))
	rig.Names(t, past.Dir)
	rig.WantFile(t, past.Path("theirs"), "theirs")
	if names := connect(t, root, fedora.Options{At: then}).names(""); !slices.Contains(names, name+".txt") {
		t.Errorf("the root of the past lists %q", names)
	}
}

// testSaveByRename saves as rsync and as sed do.
func testSaveByRename(t *testing.T, c container) {
	c.put("letter.txt", "first\n")
	c.insert("letter.txt/fcr:metadata", `<> <http://purl.org/dc/elements/1.1/title> "A letter"`)
	c.keepVersion("letter.txt")
	moment()
	proxy := faultproxy.New(t, c.url)
	m := rig.Mounted(t, c.config().At(proxy.URL))
	source := t.TempDir() + "/letter.txt"
	rig.WriteFile(t, source, "second\n")

	// The mount waits only a few seconds for the rename, so a slow save is repeated.
	rig.Eventually(t, "a prompt save", func() bool {
		proxy.Reset()
		start := time.Now()
		m.Sh(`rsync -tI "$1" .`, source)
		return time.Since(start) < 4*time.Second
	})
	writes := proxy.Requests(faultproxy.Method("PUT", "POST", "DELETE", "MOVE"))
	if len(writes) > 1 || strings.Contains(writes.String(), ".letter") {
		t.Errorf("rsync's save took these writes:\n%v", writes)
	}
	c.wantContent("letter.txt", "second\n")
	m.Sh("sed -i s/second/third/ letter.txt")
	c.wantContent("letter.txt", "third\n")
	rig.WantNames(t, m.Dir, "letter.txt")
	rig.WantXattr(t, m.Path("letter.txt"), "user.dc.title", "A letter")
	rig.WantFile(t, m.Path(".versions/letter.txt", rig.Names(t, m.Path(".versions/letter.txt"))[0]), "first\n")
}

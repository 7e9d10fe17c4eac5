package mountsuite

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

// SampleTree makes a local tree with each kind of entry that the target holds.
func SampleTree(t *testing.T, target Target) string {
	t.Helper()
	tree := t.TempDir()
	rig.WriteFile(t, filepath.Join(tree, "master.tif"), rig.Bytes(1, 2<<20+17))
	for _, name := range []string{"100% a+b;c #1 & d.txt", "caf\u00e9 "} {
		if !target.refuses(name) {
			rig.WriteFile(t, filepath.Join(tree, name), name)
		}
	}
	script := `
		: > empty; echo notes > notes.txt; echo hidden > .hidden; echo true > run.sh; echo mine > private
		`
	if !target.Flat {
		script += `
			mkdir -p box/deep/er vacant box/vacant/too; echo one > box/one.txt; echo two > box/deep/er/two.txt
			chmod 750 box/deep
			`
	}
	if !target.NoSymlinks {
		script += `ln -s notes.txt link; ln -s '../no such/é' dangling` + "\n"
	}
	first, second := target.xattrNames()
	if !target.NoXattrs {
		script += `setfattr -n "$1" -v 'A title' notes.txt; setfattr -n "$2" -v 'Café, "quoted"' notes.txt master.tif` + "\n"
	}
	rig.Shell(t, tree, script+`
		chmod 755 run.sh .; chmod 600 private; chmod 444 master.tif
		find . -exec touch -h -d '2001-02-03 04:05:06.123456789' {} +
		touch -d '1969-07-20 20:17:40' notes.txt`, first, second).OK()
	return tree
}

func (target Target) rsyncTwice(t *testing.T) {
	tree, s := SampleTree(t, target), target.mount(t)
	// A window of -1 compares times to the nanosecond. The folder itself may be a
	// root, which has no attributes of its own, so only what it holds is copied.
	const rsync = `shopt -s dotglob; rsync -aXi --modify-window=-1 "$1"/* .`
	rig.Shell(t, s.dir, rsync, tree).OK()

	s.RemountCold()
	if again := rig.Shell(t, s.dir, rsync, tree).OK(); again != "" {
		t.Errorf("a second rsync has work to do:\n%s", again)
	}
	target.wantNames(t, s, rig.Names(t, tree)...)
	rig.Shell(t, tree, `shopt -s dotglob; for name in *; do diff -r --no-dereference "$name" "$1/$name"; done`, s.dir).OK()

	if target.LocalNames {
		return
	}
	// Another machine has neither the cache nor the state directory.
	s.Unmount()
	rig.Must(t, os.RemoveAll(s.CacheDir))
	rig.Must(t, os.RemoveAll(s.StateDir))
	s.Start()
	rig.Shell(t, s.dir, `diff -r --no-dereference "$1" .`, tree).OK()
	if target.LocalStat {
		return
	}
	const describe = `find . ! -type d -printf '%p %y %m %U:%G %s %T@ %l\n' | sort`
	if got, want := rig.Shell(t, s.dir, describe).OK(), rig.Shell(t, tree, describe).OK(); got != want {
		t.Errorf("another machine sees\n%s\nwant\n%s", got, want)
	}
}

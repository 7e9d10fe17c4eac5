package mountsuite

import (
	"path/filepath"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

// everyday runs alike on a mount and on a local disk. $1 holds two versions of a scan.
const everyday = `
	cp -a "$1/scan" copied; cp copied twin; cmp "$1/scan" twin
	mv twin moved; echo old > victim; mv moved victim
	tar -C "$1" -c scan | tar -x
	rsync -t --inplace --no-whole-file "$1/rescan" scan
	printf 'one\ntwo\n' > edited; sed -i s/two/three/ edited
	echo first > log; echo second >> log; echo third >> log
	echo a longer text > shrunk; echo short > shrunk
	echo draft > saved; echo final > .saved.swp; mv saved saved~; mv .saved.swp saved; rm saved~
	cp "$1/scan" patched; printf XYZ | dd of=patched bs=1 seek=70000 conv=notrunc status=none
	cp "$1/scan" cut; truncate -s 1000 cut; truncate -s 5000 cut
	touch touched; echo doomed > doomed; rm doomed
	`

const everydayFolders = `
	mkdir -p a/b/c; echo deep > a/b/c/file; cp -a a copy; mv a renamed; mv renamed/b/c/file renamed/up
	mkdir brief; rmdir brief; cp -r copy trash; rm -r trash
	! rmdir copy 2>/dev/null || exit 1
	`

func (target Target) tools(t *testing.T) {
	source, local, s := t.TempDir(), t.TempDir(), target.mount(t)
	scan := rig.Bytes(2, 300_000)
	rig.WriteFile(t, filepath.Join(source, "scan"), scan)
	copy(scan[100_000:], "a change")
	rig.WriteFile(t, filepath.Join(source, "rescan"), scan[:250_000])
	script := everyday
	if !target.Flat {
		script += everydayFolders
	}
	rig.Shell(t, local, script, source).OK()
	rig.Shell(t, s.dir, script, source).OK()

	compare := func() {
		t.Helper()
		target.wantNames(t, s, rig.Names(t, local)...)
		// tar fails if a file or folder changes while it is read.
		rig.Shell(t, local, `tar -C "$1" -c * | tar -C "$2" -x; diff -r . "$2"`, s.dir, t.TempDir()).OK()
	}
	compare()
	s.RemountCold()
	compare()
}

// Package mount tests durafs as users meet it: real tools on a real mount of a
// healthy DuraStore.
package mount

import (
	"testing"

	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
)

const (
	kiB = 1 << 10
	miB = 1 << 20
)

func TestSuite(t *testing.T) {
	mountsuite.Files(t, mountsuite.Target{
		Fresh: func(t *testing.T) rig.Config { return rig.Embedded(t).Config },
	})
}

func TestSuiteWithWriteBack(t *testing.T) {
	rig.Slow(t)
	mountsuite.Files(t, mountsuite.Target{
		Fresh:     func(t *testing.T) rig.Config { return rig.Embedded(t).With("--write-back") },
		WriteBack: true,
	})
}

func TestMountWithoutURLKeepsFiles(t *testing.T) {
	m := rig.Mounted(t, rig.Config{})
	rig.WantNames(t, m.Dir, "archive")
	tree := mountsuite.SampleTree(t, mountsuite.Target{})
	m.Sh(`rsync -aX "$1"/ archive/tree`, tree)
	m.RemountCold()
	if again := m.Sh(`diff -r --no-dereference "$1" archive/tree; rsync -aXi "$1"/ archive/tree`, tree); again != "" {
		t.Errorf("a second rsync has work to do:\n%s", again)
	}
}

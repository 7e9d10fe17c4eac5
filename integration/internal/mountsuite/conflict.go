package mountsuite

import (
	"os"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

func (target Target) twoWriters(t *testing.T) {
	config := target.Fresh(t)
	slow, quick := target.site(rig.Mounted(t, config)), target.site(rig.Mounted(t, config))
	rig.WriteFile(t, slow.path("shared"), "original")

	for _, name := range []string{"shared", "new"} {
		file, err := os.Create(slow.path(name))
		rig.Must(t, err)
		_, err = file.WriteString("the slow writer's " + name)
		rig.Must(t, err)
		rig.WriteFile(t, quick.path(name), "the quick writer's "+name)
		rig.PassConflictWindow()
		rig.WantErrno(t, file.Close(), syscall.ESTALE)

		rig.WantFile(t, slow.path(name), "the quick writer's "+name)
		rig.WantBytes(t, "the kept file", slow.KeptBytes(slow.path(name)), []byte("the slow writer's "+name))
	}

	quick.RemountCold()
	rig.WantNames(t, quick.dir, "new", "shared")
	rig.WantFile(t, quick.path("shared"), "the quick writer's shared")
	rig.WantFile(t, quick.path("new"), "the quick writer's new")
}

package mountsuite

import (
	"maps"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

func (target Target) xattrs(t *testing.T) {
	s := target.mount(t)
	first, second := target.xattrNames()
	const awkward = `Café "au" {lait} <b> %zz \n ' ; }`
	file := s.path("described")
	rig.WriteFile(t, file, "first version")
	// Some repositories describe a new file by themselves.
	want := rig.Xattrs(t, file)
	check := func(after string) {
		t.Helper()
		for _, when := range []string{"", " and a remount"} {
			if when != "" {
				s.RemountCold()
			}
			if got := rig.Xattrs(t, file); !maps.Equal(got, want) {
				t.Fatalf("after %s%s the xattrs are %q, want %q", after, when, got, want)
			}
		}
	}

	want[first], want[second] = "A plain title", awkward
	rig.Must(t, rig.SetXattr(file, first, want[first]))
	rig.Must(t, rig.SetXattr(file, second, awkward))
	check("setting them")

	delete(want, second)
	rig.Must(t, rig.RemoveXattr(file, second))
	rig.WriteFile(t, file, "second version")
	check("a removal and an overwrite")

	rig.Shell(t, s.dir, `mv described renamed`).OK()
	file = s.path("renamed")
	check("a rename")
	rig.WantFile(t, file, "second version")
}

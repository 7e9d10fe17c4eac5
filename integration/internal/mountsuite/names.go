package mountsuite

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

// OddNames are names that URLs, XML or Unicode tend to alter or confuse.
var OddNames = []string{
	"a b", "a+b", "a%20b", "a%b", "a;b", "a", "A", "a#b", "a&b=c", "a.", "a ", " a", "-rf", "...",
	"caf\u00e9", "cafe\u0301", "目録 📼.tif", `<it's "x">`, "a:b,c@[1]*", strings.Repeat("n", 200),
}

func (target Target) refuses(name string) bool {
	return target.Refuses != nil && target.Refuses(name)
}

func (target Target) oddNames(t *testing.T) {
	s := target.mount(t)
	var stored []string
	for _, name := range OddNames {
		if target.refuses(name) {
			_, err := os.Create(s.path(name))
			rig.WantErrno(t, err, syscall.EINVAL, syscall.ENAMETOOLONG)
			continue
		}
		rig.WriteFile(t, s.path(name), "this is "+name)
		stored = append(stored, name)
	}

	s.RemountCold()
	target.wantNames(t, s, stored...)
	for _, name := range stored {
		rig.WantFile(t, s.path(name), "this is "+name)
	}
	for _, name := range stored {
		rig.Must(t, os.Rename(s.path(name), s.path("moved "+name)))
	}

	s.RemountCold()
	for _, name := range stored {
		rig.WantGone(t, s.path(name))
		rig.WantFile(t, s.path("moved "+name), "this is "+name)
		rig.Must(t, os.Remove(s.path("moved "+name)))
	}
	s.RemountCold()
	target.wantNames(t, s)
}

// wantNames allows for the repository's own names, where ours are only local.
func (target Target) wantNames(t *testing.T, s site, names ...string) {
	t.Helper()
	if !target.LocalNames {
		rig.WantNames(t, s.dir, names...)
		return
	}
	listed := "/" + strings.Join(rig.Names(t, s.dir), "/") + "/"
	for _, name := range names {
		if !strings.Contains(listed, "/"+name+"/") {
			t.Errorf("%q is not listed", name)
		}
	}
}

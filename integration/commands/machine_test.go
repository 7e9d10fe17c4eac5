package commands_test

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

// onOwnMachine runs the supplied script as root, in namespaces that end with
// it. testdata/machine.sh says what it finds there.
func onOwnMachine(t *testing.T, supplied string, args ...string) {
	t.Helper()
	testdata, err := filepath.Abs("testdata")
	rig.Must(t, err)
	rig.Shell(t, supplied, `
		exec unshare --mount --propagation private --pid --kill-child --mount-proc \
			bash -c 'source "$1/machine.sh"; source /run/in/script "${@:2}"' machine "$@"`,
		append([]string{testdata}, args...)...).OK()
}

func supply(t *testing.T, script string) string {
	dir := t.TempDir()
	rig.WriteFile(t, dir+"/script", rig.ReadFile(t, "testdata/"+script))
	return dir
}

func TestOrdinaryUsers(t *testing.T) {
	dir := supply(t, "users.sh")
	rig.Must(t, os.Symlink(rig.Binary(t), dir+"/durafs"))
	onOwnMachine(t, dir)
}

func TestTheDebianPackageInstallsAndMounts(t *testing.T) {
	if testing.Short() {
		t.Skip("it downloads and builds the packager")
	}
	dir := supply(t, "package.sh")
	rig.Start(t, nil, "make", "-C", "../..", "dist", "VERSION=0.0.1", "DIST="+dir, "ARCHES="+runtime.GOARCH).Wait().OK()
	if rpms, _ := filepath.Glob(dir + "/durafs-0.0.1-*.rpm"); len(rpms) != 1 {
		t.Errorf("the .rpm packages are %q", rpms)
	}
	site := rig.NewSite(t)
	onOwnMachine(t, dir, site.URL, site.User, site.Password)
	site.Space.Want("note", []byte("from fstab\n"))
}

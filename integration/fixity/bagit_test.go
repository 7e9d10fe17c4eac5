package fixity

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
)

func TestBagItMakesABagInPlace(t *testing.T) {
	if testing.Short() {
		t.Skip("installs bagit.py")
	}
	install := exec.Command("./install-bagit")
	install.Stderr = os.Stderr
	installed, err := install.Output()
	rig.Must(t, err)
	bagit := strings.TrimSpace(string(installed))

	rig.WriteModes(t, func(t *testing.T, flag string) {
		s := rig.MountedSite(t, flag)
		for i, name := range []string{"master.tif", "box/100% caf\u00e9.txt", "box/deep/empty"} {
			rig.WriteFile(t, s.Path("bag", name), rig.Bytes(uint64(i), (2-i)*400_000))
		}
		s.Sh(`"$1" --md5 --sha256 --contact-name Archive bag`, bagit)

		s.RemountCold()
		s.Sh(`"$1" --validate bag
			for manifest in bag/*manifest-*.txt; do durafs verify --manifest "$manifest"; done
			durafs manifest --bagit --algorithm sha512 bag/data > bag/manifest-sha512.txt
			sed -i s/%25/%/ bag/manifest-sha512.txt
			"$1" --validate bag`, bagit)

		s.Space.Put("bag/data/master.tif", rig.Bytes(9, 800_000))
		s.RemountCold()
		rig.Shell(t, s.Dir, `"$1" --validate bag`, bagit).Fails("master.tif")
		wantVerdicts(t, s.Mount, exitDamage, map[string]string{"bag/data/master.tif": "different"}, "--manifest", s.Path("bag/manifest-sha256.txt"))
	})
}

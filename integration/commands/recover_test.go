package commands_test

import (
	"encoding/json"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/control"
)

// siteKeeping has a kept file of each name, which holds that name.
func siteKeeping(t *testing.T, names ...string) (*rig.Site, []string) {
	t.Helper()
	site := rig.MountedSite(t)
	site.Proxy.Inject(rig.Uploads, faultproxy.Status(http.StatusForbidden))
	var ids []string
	for _, name := range names {
		site.StartShell(`printf %s "$1" | cp /dev/stdin "$1"`, name).Wait().Fails("permission denied")
		ids = append(ids, site.Kept(site.Path(name)).ID)
	}
	site.Proxy.Heal()
	return site, ids
}

func recoverIn(site *rig.Site, args ...string) rig.Result {
	return site.Durafs(append([]string{"recover", "--state-dir", site.StateDir}, args...)...)
}

func TestRecover(t *testing.T) {
	for name, prepare := range map[string]func(*testing.T, *rig.Site){
		"beside the mount": func(*testing.T, *rig.Site) {},
		"without a mount": func(t *testing.T, site *rig.Site) {
			wantOneLine(t, site.Durafs("unmount", site.Dir), exitUnstored, "4 changes not stored", "durafs recover")
			if result := site.Daemon().Wait(); result.Code != exitUnstored || rig.IsMounted(site.Dir) {
				t.Fatal(result)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			site, ids := siteKeeping(t, "plain", "taken", "replaced", "junk")
			wantText(t, site.Durafs("status", site.Dir).OK(), "4 changes", ids[0]+"  plain", "403", "durafs recover")
			site.Space.Put("taken", []byte("theirs"))
			site.Space.Put("replaced", []byte("theirs"))
			prepare(t, site)

			wantText(t, recoverIn(site).OK(), ids[0], "plain", "403", "durafs recover retry")
			var listed []control.Transfer
			rig.Must(t, json.Unmarshal([]byte(recoverIn(site, "list", "--json").OK()), &listed))
			if len(listed) != 4 || listed[1].ID != ids[1] || listed[1].Path != "taken" || listed[1].Size != 5 {
				t.Fatalf("listed %+v", listed)
			}
			checkExports(t, site, ids)

			wantText(t, recoverIn(site, "discard", ids[3]).OK(), "discarded "+ids[3])
			if result := recoverIn(site, "retry", "--all"); result.Code != exitUnstored || !strings.Contains(result.Stdout, "stored "+ids[0]) {
				t.Fatal(result)
			}
			site.Space.Want("replaced", []byte("theirs"))
			wantOneLine(t, recoverIn(site, "retry", "--as", "../out", ids[1]), exitUsage, "names no file")
			recoverIn(site, "retry", "--as", "taken.mine", ids[1]).OK()
			recoverIn(site, "retry", "--overwrite", ids[2]).OK()

			site.Space.WantIDs("plain", "taken", "taken.mine", "replaced")
			for id, content := range map[string]string{"plain": "plain", "taken": "theirs", "taken.mine": "taken", "replaced": "replaced"} {
				site.Space.Want(id, []byte(content))
			}
			wantText(t, recoverIn(site).OK(), "Nothing is kept.")
			wantText(t, recoverIn(site, "--json").OK(), "[]")
			wantOneLine(t, recoverIn(site, "discard", ids[0]), exitFailure, "nothing is kept under")
		})
	}
}

func checkExports(t *testing.T, site *rig.Site, ids []string) {
	t.Helper()
	dir := t.TempDir()
	wantText(t, recoverIn(site, "export", ids[0], "-").OK(), "plain")
	recoverIn(site, "export", ids[1], dir+"/plain").OK()
	wantOneLine(t, recoverIn(site, "export", ids[0], dir+"/plain"), exitFailure, "already exists")
	recoverIn(site, "export", "--all", dir).OK()
	rig.WantNames(t, dir, "junk", "plain", "plain."+ids[0], "replaced", "taken")
	rig.WantFile(t, dir+"/plain", "taken")
	rig.WantFile(t, dir+"/plain."+ids[0], "plain")
}

func TestWhatAKilledMountQueuedIsStoredWithoutAMount(t *testing.T) {
	site := rig.MountedSite(t, "--write-back")
	site.Proxy.Inject(rig.Uploads, faultproxy.Stall)
	site.Sh(`echo hello > note`)
	site.Kill()
	site.Proxy.Heal()

	wantOneLine(t, site.Durafs("unmount", site.Dir), exitUnstored, "1 change not stored", site.StateDir)
	wantText(t, recoverIn(site).OK(), "note", "queued")
	id, _, _ := strings.Cut(filepath.Base(site.Journaled()[0]), ".")
	wantOneLine(t, recoverIn(site, "discard", id), exitFailure, "queued, not kept")
	recoverIn(site, "retry", "--all").OK()
	site.Space.Want("note", []byte("hello\n"))
}

func TestDiscardNeedsNeitherRepositoryNorPassword(t *testing.T) {
	site, ids := siteKeeping(t, "junk")
	site.Stop()
	site.Proxy.Reset()
	site.Password = ""
	recoverIn(site, "discard", ids[0]).OK()
	site.WantRequests(faultproxy.Any, 0, 0)
	if left := site.Journaled(); len(left) > 0 {
		t.Errorf("still there: %q", left)
	}
}

func TestSyncAndStatusFollowAnUpload(t *testing.T) {
	site := rig.MountedSite(t, "--write-back")
	watch := site.StartShell(`cd; exec durafs status --watch "$1"`, site.Dir)
	shows := func(text string) {
		t.Helper()
		rig.Eventually(t, "status shows "+text, func() bool { return strings.Contains(watch.Output(), text) })
	}
	shows("all stored")
	uploads := site.Proxy.Hold(rig.Uploads)
	site.Sh(`echo hello > note`)
	shows("of 6 B  note")
	sync := site.StartShell(`durafs sync .`)
	uploads.Release()
	sync.Wait().OK()
	site.Space.Want("note", []byte("hello\n"))
	wantText(t, site.Durafs("status", "--json", site.Path("note")).OK(), `"mode": "write-back"`, `"kept": []`)
	watch.Signal(syscall.SIGINT)
	watch.Wait().OK()

	site.Proxy.Inject(rig.Uploads, faultproxy.Status(http.StatusInsufficientStorage))
	site.Sh(`echo hello > refused`)
	wantOneLine(t, site.Durafs("sync", site.Dir), exitUnstored, "refused")
	site.Durafs("sync", site.Path("note")).OK()
}

func TestAMountWithPinsStartsWhileItsKindCannotBeDetected(t *testing.T) {
	site := rig.MountedSite(t)
	site.Space.Put("maps/a", []byte("pinned"))
	site.Durafs("pin", site.Path("maps")).OK()
	wantText(t, site.Durafs("status", site.Dir).OK(), "1 pin", "maps")
	site.Unmount()

	site.Proxy.Down()
	site.Start()
	rig.WantFile(t, site.Path("maps/a"), "pinned")
	wantText(t, site.Durafs("status", site.Dir).OK(), "OFFLINE")
	site.Durafs("unpin", site.Path("maps")).OK()
	if pins := site.Status().Pins; len(pins) > 0 {
		t.Errorf("still pinned: %q", pins)
	}
}

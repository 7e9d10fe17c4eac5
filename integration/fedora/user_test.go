package fedora

import (
	"errors"
	"net/http"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
)

// The ordinary user of these cases can commit a transaction, but not abort one.
var userCases = []testCase{
	{"TransactionThatCannotEnd", 6, 6, testTransactionThatCannotEnd},
	{"UnreadableChild", 6, 6, testUnreadableChild},
	{"MisreadNames", 6, 6, testMisreadNames},
	{"RenameKeepsAccessRules", 6, 6, testRenameKeepsAccessRules},
	{"RmdirRaceWithoutTransaction", 6, 6, testRmdirRaceWithoutTransaction},
	{"RenameWithoutTransaction", 6, 6, testRenameWithoutTransaction},
}

func testTransactionThatCannotEnd(t *testing.T, c container) {
	c.put("file", "content")
	wantError(t, open(t, c).move("file", "moved"), errors.ErrUnsupported)
	c.put("file", "not locked")
}

func testUnreadableChild(t *testing.T, c container) {
	for _, name := range []string{"a", "secret", "z"} {
		c.put(name, name)
	}
	c.must("PUT", "a%20folder", "")
	c.allow("secret", "Append")
	s := open(t, c)
	children := s.list("")
	if len(children) != 4 || !children["a"].Described || !children["z"].Described || children["a folder"].Kind != remote.Folder {
		t.Errorf("the listing is %+v", children)
	}
	wantError(t, rig.Second(s.Stat(t.Context(), "secret", remote.File)), remote.ErrDenied)
}

func testRenameKeepsAccessRules(t *testing.T, c container) {
	for _, name := range []string{"unreadable", "readable"} {
		c.must("PUT", name, "")
		c.put(name+"/file", "content")
	}
	c.allow("unreadable/file", "Read", "Write")
	c.allow("readable/file", "Read", "Write", "Control")
	s := open(t, c)
	wantError(t, s.move("readable", "moved"), remote.ErrRefused)
	wantError(t, s.move("unreadable", "moved"), remote.ErrDenied)
	// For such names the server reports a missing ACL as a fault.
	for name, escaped := range map[string]string{"a b": "a%20b", "a%b": "a%25b"} {
		c.put("readable/"+escaped, "content")
		c.put("unreadable/"+escaped, "content")
		c.allow("unreadable/"+escaped, "Read", "Write")
		wantError(t, s.move("readable/"+name, "moved"), errors.ErrUnsupported)
		file := remote.Entry{Path: "unreadable/" + name, Kind: remote.File, Version: s.stat("readable/" + name).Version}
		wantError(t, rig.Second(s.Store.(remote.Mover).Move(t.Context(), file, remote.Target{Path: "moved"})), remote.ErrDenied)
	}

	// This server gives no ordinary user a transaction, so the proxy plays one.
	c.server.as = admin
	s = open(t, c)
	childRules := faultproxy.All(faultproxy.PathHas("/fcr:acl"), faultproxy.Not(faultproxy.PathHas("unreadable/fcr:acl")))
	s.proxy.Inject(childRules, faultproxy.Status(http.StatusForbidden))
	wantError(t, s.move("unreadable", "moved"), remote.ErrDenied)
	s.wantNames("", "readable", "unreadable")
	c.wantStatus("unreadable/file/fcr:acl", http.StatusOK)
}

func testRmdirRaceWithoutTransaction(t *testing.T, c container) {
	s := open(t, c)
	s.mkdir("folder")
	wantError(t, s.during(deletesFolder, func() { c.put("folder/late", "content") }, func() error {
		return s.RemoveFolder(t.Context(), "folder")
	}), remote.ErrNotEmpty)
	rig.Must(t, s.remove("folder/late"))
	rig.Must(t, s.RemoveFolder(t.Context(), "folder"))
}

func testRenameWithoutTransaction(t *testing.T, c container) {
	c.must("PUT", "old", "")
	c.must("PUT", "old/a%20file", "content", "Content-Type", "image/tiff", "Content-Disposition", `attachment; filename="scan 1.tif"`)
	c.must("PUT", "linked", "")
	c.insert("linked", `<> <http://pcdm.org/models#hasMember> <`+c.url+`/linked/page>`)
	wantError(t, open(t, c).move("linked", "moved"), remote.ErrRefused)
	c.insert("old", `<> <http://purl.org/dc/terms/title> "folder"`)
	c.insert("old/a%20file/fcr:metadata", `<> <http://purl.org/dc/terms/title> "Karte"@de, "map"@en`)
	m := rig.Mounted(t, c.config())
	m.Sh("mv old new")
	rig.WantNames(t, m.Dir, "linked", "new")
	c.wantStatus("old", http.StatusGone)
	c.wantContent("new/a%20file", "content")
	c.wantTriples("new", `"folder"`)
	c.wantTriples("new/a%20file/fcr:metadata", `"Karte"@de`, `"map"@en`, `"image/tiff"`, `"scan 1.tif"`)
}

package fedora

import (
	"net/http"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora"
)

var historyCases = []testCase{
	{"HistorySurvivesDeletion", 6, 6, testHistorySurvivesDeletion},
	{"HistoryBlocksDeletion", 4, 5, testHistoryBlocksDeletion},
	{"Purge", 4, 6, testPurge},
	{"Past", 4, 6, testPast},
}

func testHistorySurvivesDeletion(t *testing.T, c container) {
	s := open(t, c)
	s.create("file", "first")
	moment()
	rig.Must(t, s.remove("file"))
	first := ".versions/file/" + s.names(".versions/file")[0]
	s.wantFile(first, "first")

	wantError(t, s.Check(t.Context(), remote.Plan{Path: "file", Kind: remote.Folder}), remote.ErrRefused)
	wantError(t, rig.Second(s.MakeFolder(t.Context(), "file")), remote.ErrRefused)
	s.create("file", "second")
	s.wantFile(first, "first")
	if purges := s.proxy.Requests(faultproxy.PathHas("fcr:tombstone")); len(purges) > 0 {
		t.Errorf("purged:\n%v", purges)
	}
}

func testHistoryBlocksDeletion(t *testing.T, c container) {
	s := open(t, c)
	s.create("file", "first")
	c.keepVersion("file")
	wantError(t, s.remove("file"), remote.ErrRefused)
	if c.server.major == 5 {
		s.create("described", "x")
		c.keepVersion("described/fcr:metadata")
		wantError(t, s.remove("described"), remote.ErrRefused)
	}
	rig.Must(t, s.move("file", "moved"))
	s.wantFile(".versions/moved/"+s.names(".versions/moved")[0], "first")
}

func testPurge(t *testing.T, c container) {
	c.put("earlier", "x")
	c.must("DELETE", "earlier", "")
	c.put("file", "x")
	c.keepVersion("file")
	s := connect(t, c, fedora.Options{PurgeTombstones: true})
	rig.Must(t, s.remove("file"))
	c.wantStatus("file", http.StatusNotFound)
	s.wantGone(".versions/file")
	s.mkdir("file")
	s.mkdir("earlier")
}

func testPast(t *testing.T, c container) {
	s := open(t, c)
	moment() // The first version of the root then lists none of these.
	s.mkdir("folder")
	s.mkdir("emptied")
	for _, path := range []string{"same", "folder/changed", "emptied/deleted"} {
		s.create(path, "then")
	}
	c.put("a/b/deep", "then")
	rig.Must(t, s.setXattrs("folder/changed", map[string]string{"dc.title": "then"}))
	c.keepVersion("folder/changed")
	then := moment()

	s.replace("folder/changed", "now")
	rig.Must(t, s.setXattrs("folder/changed", map[string]string{"dc.title": "now"}))
	s.create("folder/later", "now")
	s.mkdir("later")
	if c.server.major == 6 {
		rig.Must(t, s.remove("emptied/deleted"))
		rig.Must(t, s.RemoveFolder(t.Context(), "emptied"))
	}

	past := connect(t, c, fedora.Options{At: then})
	past.wantNames("", "a", "emptied", "folder", "same")
	past.wantNames("folder", "changed")
	past.wantNames("emptied", "deleted")
	past.wantNames("a/b", "deep")
	for _, path := range []string{"same", "folder/changed", "emptied/deleted", "a/b/deep"} {
		past.wantFile(path, "then")
	}
	past.wantXattrs("folder/changed", map[string]string{"dc.title": "then"})
	past.wantGone("folder/later")
	wantError(t, past.tryCreate("new", "x"), remote.ErrReadOnly)
}

package dspace

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/dspace"
)

func TestDetect(t *testing.T) {
	s := newSite(t)
	for address, expected := range map[string]bool{
		s.url: true, s.url + "/api/": true, s.rootURL(): true, strings.TrimSuffix(s.url, "/server"): true,
		strings.TrimSuffix(s.url, "server") + "durastore": false, s.url + "/what/is/this": false,
	} {
		found, err := dspace.Detect(t.Context(), remote.Config{URL: address})
		rig.Must(t, err)
		want(t, address, found, expected)
	}
}

func TestTheTreeIsNamedByTitle(t *testing.T) {
	s := newSite(t)
	s.create("/core/communities?parent="+s.community.UUID, "Branch")
	s.addFile(s.bundle, "north.txt", "cold")
	c := s.connectTo(s.url, nobody, dspace.Options{})
	top := s.community.Name
	want(t, "the community's UUID", c.list("")[top].ID, s.community.UUID)
	c.wantNames(top, "Branch", "Maps")
	c.wantNames(top+"/Maps", "Atlas")
	c.wantNames(top+"/"+atlas, "ORIGINAL")
	c.wantNames(top+"/"+original, "north.txt")
	want(t, "content", c.read(top+"/"+original+"/north.txt"), "cold")
	c.wantGone(top + "/Maps/atlas")
	c.wantGone(top + "/" + original + "/north.txt/below")
	want(t, "read-only without a login", c.Traits().ReadOnly, true)
}

func TestAHandleOrUUIDIsTheRoot(t *testing.T) {
	s := newSite(t)
	host := strings.TrimSuffix(s.url, "/server")
	for _, address := range []string{
		s.url + "/handle/" + s.item.Handle, s.url + "/" + s.item.UUID, s.url + "/api" + s.item.path(),
		host + "/handle/" + s.item.Handle, host + "/items/" + s.item.UUID,
	} {
		s.connectTo(address, nobody, dspace.Options{}).wantNames("", "ORIGINAL")
	}
	store, err := dspace.New(remote.Config{URL: s.url + "/handle/123456789/0x"}, dspace.Options{})
	rig.Must(t, err)
	defer store.Close()
	wantError(t, store.Connect(t.Context()), remote.ErrNotFound)
}

func TestAwkwardTitles(t *testing.T) {
	s := newSite(t)
	long := strings.Repeat("é", 200)
	twin := s.addItem(s.collection, "Atlas")
	names := []string{tagged("Atlas", s.item, ""), tagged("Atlas", twin, "")}
	for title, stem := range map[string]string{"": "untitled", "Either/Or": "Either_Or", "..": "..", long: long[:216], names[0]: names[0]} {
		names = append(names, tagged(stem, s.addItem(s.collection, title), ""))
	}
	for _, title := range []string{"AND", "[a TO b]", `a "q" (x) : * ? \ && 100% 目録,equals`, "two\nlines"} {
		names = append(names, s.addItem(s.collection, title).Name)
	}
	listed := s.connect(nobody)
	listed.wantNames("Maps", names...)
	for name, entry := range listed.list("Maps") {
		want(t, "a cold lookup of "+name, s.connect(nobody).stat("Maps/"+name).ID, entry.ID)
	}
	listed.wantGone(atlas)

	s.call(http.MethodDelete, twin.path(), nil, nil)
	want(t, "the tagged name once its twin is gone", listed.stat("Maps/"+names[0]).ID, s.item.UUID)
}

func TestAwkwardFileNames(t *testing.T) {
	s := newSite(t)
	first, second := s.addFile(s.bundle, "scan.txt", "one"), s.addFile(s.bundle, "scan.txt", "two")
	slashed := s.addFile(s.bundle, "../up.txt", "three")
	s.addFile(s.bundle, "line\nfeed", "four")
	c := s.connect(admin)
	c.wantNames(original, tagged("scan", first, ".txt"), tagged("scan", second, ".txt"), tagged(".._up", slashed, ".txt"), "line\nfeed")
	want(t, "the second twin", c.read(original+"/"+tagged("scan", second, ".txt")), "two")

	c.proxy.Reset()
	if _, err := c.open(c.stat(original + "/line\nfeed")); err == nil || !strings.Contains(err.Error(), "line feed") {
		t.Fatalf("opening a file that the server cannot serve: %v", err)
	}
	c.wantRequests(downloads, 1, 1)
	rig.Must(t, c.move(original+"/line\nfeed", original+"/mended"))

	wantError(t, c.put(original+"/scan.txt", "a third"), remote.ErrChanged)
	wantError(t, c.put(original+"/"+tagged("scan", first, ".txt"), "new"), remote.ErrRefused)
	s.addBundle(s.item, "OTHER")
	wantError(t, c.move(original+"/"+tagged("scan", first, ".txt"), atlas+"/OTHER/"+tagged("scan", first, ".txt")), remote.ErrRefused)
	twins := []remote.Entry{c.stat(original + "/" + tagged("scan", first, ".txt")), c.stat(original + "/" + tagged("scan", second, ".txt"))}
	for _, twin := range twins {
		rig.Must(t, c.Remove(c.ctx, twin))
	}
	s.wantFiles(s.bundle, "../up.txt=three", "mended=four")
}

func TestHandlesAndUUIDsReachObjects(t *testing.T) {
	s := newSite(t)
	file := s.addFile(s.bundle, "north.txt", "cold")
	s.addFile(s.addBundle(s.item, "OTHER"), "1", "named like a number")
	last := s.addFile(s.bundle, "south.txt", "warm")
	private := s.addItem(s.collection, "Private")
	s.restrict(private, s.addGroup(), reading)

	c := s.connect(nobody)
	c.wantNames("", "Maps")
	for _, folder := range []string{".handle", ".uuid", ".handle/123456789"} {
		c.wantNames(folder)
	}
	byHandle := ".handle/" + s.item.Handle
	c.wantNames(byHandle, "ORIGINAL", "OTHER")
	for path, expected := range map[string]string{
		".uuid/" + file.UUID: "cold", ".uuid/" + s.bundle.UUID + "/north.txt": "cold", byHandle + "/ORIGINAL/north.txt": "cold",
		byHandle + "/north.txt": "cold", fmt.Sprint(byHandle, "/", last.SequenceID): "warm", byHandle + "/1": "named like a number",
	} {
		want(t, path, c.read(path), expected)
		want(t, "MayHide "+path, c.Store.(remote.Hider).MayHide(path), true)
	}
	for _, path := range []string{byHandle + "/absent", byHandle + "/99", ".handle/123456789/0x", ".uuid/x", ".uuid/00000000-0000-4000-8000-000000000000"} {
		c.wantGone(path)
	}
	wantError(t, rig.Second(c.Stat(c.ctx, ".handle/"+private.Handle, remote.Unknown)), remote.ErrDenied)
}

// addItems fills the collection up to count items, and returns their names.
func (s *site) addItems(count int) []string {
	names := []string{s.item.Name}
	for len(names) < count {
		names = append(names, s.addItem(s.collection, fmt.Sprint("Sheet ", len(names))).Name)
	}
	return names
}

func TestALargeCollectionListsWhole(t *testing.T) {
	s := newSite(t)
	names := s.addItems(130)
	c := s.connect(nobody)
	c.stat("Maps/Sheet 129")
	c.wantRequests(searches, 1, 1)
	c.proxy.Reset()
	c.wantNames("Maps", names...)
	c.wantRequests(faultproxy.Any, 2, 2)

	// Between two pages an item goes, and each later one shifts forward.
	gate := c.proxy.Hold(func(r faultproxy.Request) bool { return r.Query.Get("page") == "1" })
	done := make(chan error)
	seen := 0
	go func() { done <- c.List(c.ctx, "Maps", func(remote.Entry) error { seen++; return nil }) }()
	gate.Wait(1)
	s.call(http.MethodDelete, s.item.path(), nil, nil)
	gate.Release()
	rig.Must(t, <-done)
	want(t, "items listed", seen, 129)
}

func TestALoweredSearchCapSkipsNothing(t *testing.T) {
	for _, count := range []int{25, 60, 130} {
		s := newStandIn(t, standin.Options{SearchCap: 25})
		s.connect(nobody).wantNames("Maps", s.addItems(count)...)
	}
}

func TestEmbeddedListsGoBeyondTwenty(t *testing.T) {
	s := newSite(t)
	collections, bundles, files := []string{"Maps"}, []string{"ORIGINAL"}, []string(nil)
	for i := range 22 {
		collections = append(collections, s.addCollection(fmt.Sprint("Series ", i)).Name)
		bundles = append(bundles, s.addBundle(s.item, fmt.Sprint("B", i)).Name)
		files = append(files, s.addFile(s.bundle, fmt.Sprint(i, ".txt"), "x").Name)
	}
	c := s.connect(nobody)
	c.wantNames("", collections...)
	c.wantNames(original, files...)
	c.wantNames(atlas, bundles...)
	c.wantNames(original, files...)
}

func TestAnItemAndItsBundlesCostOneRequest(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "a.txt", "a")
	s.addBundle(s.item, "EMPTY")
	c := s.connectPatiently(admin)
	c.wantNames("Maps", "Atlas")
	c.proxy.Reset()
	c.wantNames(atlas, "EMPTY", "ORIGINAL")
	c.wantNames(original, "a.txt")
	c.wantNames(atlas + "/EMPTY")
	c.wantRequests(faultproxy.Any, 1, 1)

	c.list(atlas)
	rig.Must(t, c.put(original+"/b.txt", "b"))
	c.wantNames(original, "a.txt", "b.txt")

	// No listing is older than what Stat has already shown.
	c.list(atlas)
	s.addFile(s.bundle, "c.txt", "c")
	c.stat(original + "/c.txt")
	c.wantNames(original, "a.txt", "b.txt", "c.txt")
}

func TestADeadTokenShortensNothing(t *testing.T) {
	t.Run("proven by each reply", func(t *testing.T) { testDeadToken(t, newSite(t)) })
	t.Run("proven by asking", func(t *testing.T) { testDeadToken(t, newStandIn(t, standin.Options{KeepsCSRF: true})) })
}

func testDeadToken(t *testing.T, s *site) {
	user := s.addUser()
	staff := s.addGroup(user)
	closed, restricted := s.addBundle(s.item, "CLOSED"), s.addFile(s.bundle, "restricted.txt", "secret")
	for _, o := range []object{s.addCollection("Closed"), s.addItem(s.collection, "Private"), closed, restricted} {
		s.restrict(o, staff, reading)
	}
	s.connect(nobody).wantNames("Maps", "Atlas")
	c := s.connect(user)
	file := c.stat(original + "/restricted.txt")
	for _, check := range []func(){
		func() { c.wantNames("", "Closed", "Maps") },
		func() { c.wantNames("Maps", "Atlas", "Private") },
		func() { c.wantNames(atlas, "CLOSED", "ORIGINAL") },
		func() { c.stat("Maps/Private") },
		func() { want(t, "content", c.readPart(file, 0, 6), "secret") },
	} {
		s.endSessions(user)
		check()
	}
	c.wantRequests(faultproxy.PathHas("/authn/logout"), 0, 0)
}

func TestABorrowedTokenFailsOnceItIsDead(t *testing.T) {
	s := newSite(t)
	user := s.addUser()
	store, err := dspace.New(remote.Config{URL: s.rootURL(), Header: http.Header{"Authorization": {s.logIn(user.Name)}}}, dspace.Options{})
	rig.Must(t, err)
	defer store.Close()
	rig.Must(t, rig.Second(store.Stat(t.Context(), atlas, remote.Folder)))
	s.endSessions(user)
	wantError(t, store.List(t.Context(), "Maps", func(remote.Entry) error { return nil }), remote.ErrLogin)
}

func TestAnotherClientsChangesToFolders(t *testing.T) {
	s := newSite(t)
	s.addItem(s.addCollection("Elsewhere"), "Not a map")
	c := s.connect(nobody)
	c.wantNames(original)

	s.patch(s.item, "replace", "/metadata/dc.title/0/value", "Old atlas")
	s.addFile(s.addBundle(s.addItem(s.collection, "Atlas"), "ORIGINAL"), "new.txt", "x")
	c.wantNames(original, "new.txt")

	// The server would search the whole repository for a deleted scope.
	s.call(http.MethodDelete, s.collection.path(), nil, nil)
	wantError(t, c.List(c.ctx, "Maps", func(remote.Entry) error { return nil }), remote.ErrNotFound)
}

func TestSearchTroubleIsNoEmptyFolder(t *testing.T) {
	c := newSite(t).connect(nobody)
	c.proxy.Once(searches, faultproxy.Status(http.StatusBadRequest))
	c.proxy.Once(searches, faultproxy.Reply(http.StatusOK, "{}", "Content-Type", "application/json"))
	c.proxy.Once(searches, faultproxy.Reply(http.StatusNotFound, "<html>", "Content-Type", "text/html"))
	c.wantNames("Maps", "Atlas")

	c.proxy.Once(faultproxy.PathHas("/core/items"), faultproxy.Reply(http.StatusNotFound, "404 page not found", "Content-Type", "text/plain"))
	c.wantNames(atlas, "ORIGINAL")

	// A site without the title filter still finds an item by name.
	c.proxy.Inject(func(r faultproxy.Request) bool { return r.Query.Has("f.title") }, faultproxy.Status(http.StatusBadRequest))
	c.stat(atlas)
}

func TestShowHiddenListsWithdrawnItems(t *testing.T) {
	s := newSite(t)
	s.patch(s.addItem(s.collection, "Withdrawn"), "replace", "/withdrawn", true)
	s.connect(admin).wantNames("Maps", "Atlas")
	s.connectTo(s.rootURL(), admin, dspace.Options{ShowHidden: true}).wantNames("Maps", "Atlas", "Withdrawn")
}

func TestCRISHidesFiles(t *testing.T) {
	for _, cris := range []bool{true, false} {
		s := newStandIn(t, standin.Options{CRIS: cris})
		s.addValues(s.addFile(s.bundle, "shown.txt", "a"), "bitstream.hide", value{Value: "no"})
		s.addValues(s.addFile(s.bundle, "hidden.txt", "b"), "bitstream.hide", value{Value: "true"})
		all := s.connectTo(s.rootURL(), admin, dspace.Options{ShowHidden: true})
		all.wantNames(original, "hidden.txt", "shown.txt")
		all.wantRequests(faultproxy.PathHas("byItemId"), 1, 1)
		c := s.connect(admin)
		if !cris {
			c.wantNames(original, "hidden.txt", "shown.txt")
			continue
		}
		c.wantNames(original, "shown.txt")
		c.wantRequests(faultproxy.PathHas("showableByItem"), 1, 1)
		c.wantGone(".handle/" + s.item.Handle + "/hidden.txt")
		wantError(t, c.put(original+"/hidden.txt", "other"), remote.ErrChanged)
		rig.Must(t, all.put(original+"/hidden.txt", "new"))
		rig.Must(t, c.Remove(c.ctx, c.stat(original+"/shown.txt")))
		c.wantNames(original)
		wantError(t, c.RemoveFolder(c.ctx, original), remote.ErrNotEmpty)
	}
}

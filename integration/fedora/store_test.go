package fedora

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora"
)

var storeCases = []testCase{
	{"Detect", 4, 6, testDetect},
	{"MisreadNames", 4, 6, testMisreadNames},
	{"LongNames", 4, 6, testLongNames},
	{"AnyFileStaysAFile", 4, 6, testAnyFileStaysAFile},
	{"OneRequestLists", 4, 6, testOneRequestLists},
	{"DeepChildren", 4, 6, testDeepChildren},
	{"Properties", 4, 6, testProperties},
	{"OverwriteKeepsDescription", 4, 6, testOverwriteKeepsDescription},
	{"MkdirChangesNothing", 4, 6, testMkdirChangesNothing},
	{"RmdirRace", 4, 6, testRmdirRace},
	{"CreateRace", 4, 6, testCreateRace},
	{"ReuseRace", 4, 6, testReuseRace},
	{"MoveKeepsAll", 4, 6, testMoveKeepsAll},
	{"OneConnection", 6, 6, testOneConnection},
	{"DamagedListing", 4, 6, testDamagedListing},
	{"FailedMoveChangesNothing", 6, 6, testFailedMoveChangesNothing},
	{"ArchivalGroup", 6, 6, testArchivalGroup},
}

func testDetect(t *testing.T, c container) {
	config := c.storeConfig()
	for _, config.URL = range []string{c.url, c.server.url, c.server.url + "/"} {
		if found, err := fedora.Detect(t.Context(), config); !found || err != nil {
			t.Errorf("Detect gave %v and the error %v for %s", found, err, config.URL)
		}
		store, err := fedora.New(config, fedora.Options{})
		rig.Must(t, err)
		rig.Must(t, rig.Second(store.Stat(t.Context(), "", remote.Unknown)))
		rig.Must(t, store.Close())
	}
}

func testMisreadNames(t *testing.T, c container) {
	s := open(t, c)
	names := []string{
		"a", "aA", "a b", "a+b", "a#b", "a;b", "a%41", "a%20b", "a%2Fb", "100%", "a[1]", "a ", " a", "a\n", "a\\b", "a*|?", "{a}b", "a\uffffb",
		"a\xff", "fcr:metadata", "fcr:tombstone", "xfcr:acl", "tx:1", "jcr:content", "fedora:x", "12:30:45", ".fcrepo", "fcr-root",
		"a~fcr-desc", "a~x23b", "a~h0123456789abcdef",
	}
	for _, name := range names {
		s.create(name, "for "+name)
	}
	s.wantNames("", names...)
	for _, name := range names {
		s.wantFile(name, "for "+name)
	}
	c.wantContent("a%20b", "for a b")
	c.wantContent("a~x23b", "for a#b")

	c.put(".versions", "from another client")
	for _, name := range open(t, c).names("") {
		if !slices.Contains(names, name) {
			open(t, c).wantFile(name, "from another client")
			return
		}
	}
	t.Error("a resource called .versions is not shown")
}

// testLongNames lengthens a path until it is refused. All before must work.
func testLongNames(t *testing.T, c container) {
	s := open(t, c)
	for folder, depth := strings.Repeat("録", 8), 0; depth < 14; folder, depth = folder+"/"+strings.Repeat("録", 8), depth+1 {
		if err := s.Check(t.Context(), remote.Plan{Path: folder + "/f", Kind: remote.File}); err != nil {
			wantError(t, err, remote.ErrNameTooLong)
			break
		}
		s.mkdir(folder)
		s.create(folder+"/f", "deep")
		s.wantFile(folder+"/f", "deep")
	}
	s.create(strings.Repeat("n", 243), "long")
	if err := s.tryCreate(strings.Repeat("n", 244), "longer"); c.server.major == 6 {
		wantError(t, err, remote.ErrNameTooLong)
	} else {
		rig.Must(t, err)
	}
}

func testAnyFileStaysAFile(t *testing.T, c container) {
	s := open(t, c)
	for name, mediaType := range map[string]string{"a.ttl": "text/turtle", "a.nt": "application/n-triples", "a.ru": "application/sparql-update"} {
		for _, data := range []string{"", `<> <http://purl.org/dc/terms/title> "x" .`} {
			name := fmt.Sprint(len(data), name)
			attributes := remote.Attributes{Xattrs: map[string]string{remote.MediaTypeXattr: mediaType}}
			rig.Must(t, rig.Second(s.Put(t.Context(), remote.Target{Path: name, Attributes: attributes}, content(data))))
			c.wantContent(name, data)
			s.wantXattrs(name, attributes.Xattrs)
			wantError(t, s.List(t.Context(), name, nil), remote.ErrNotFound)
		}
	}
	wantError(t, s.setXattrs("0a.ttl", map[string]string{remote.MediaTypeXattr: `message/external-body; access-type=URL; URL="x:y"`}), remote.ErrInvalid)
}

func testOneRequestLists(t *testing.T, c container) {
	for i := range 5 {
		c.put(fmt.Sprint("f", i), strings.Repeat("x", i))
	}
	c.must("PUT", "folder", "")
	c.put("folder/inner", "x")
	s := open(t, c)
	s.proxy.Reset()
	children := s.list("")
	if requests := s.proxy.Requests(faultproxy.Any); len(requests) != 1 || len(children) != 6 {
		t.Fatalf("%d children took these requests:\n%v", len(children), requests)
	}
	for name, child := range children {
		if alone := s.stat(name); !child.Described || child.Version != alone.Version || child.Size != alone.Size || !child.Stored.Equal(alone.Stored) {
			t.Errorf("listed as %+v, and alone as %+v", child, alone)
		}
	}
	s.proxy.Reset()
	rig.Must(t, rig.Second(s.read(children["f4"], 1)))
	if requests := s.proxy.Requests(faultproxy.Any); c.server.major == 6 && len(requests) != 1 {
		t.Errorf("a read took these requests:\n%v", requests)
	}
}

func testDeepChildren(t *testing.T, c container) {
	for _, path := range []string{"ab/cd/same", "ab/ef/same", "same"} {
		c.put(path, path)
	}
	open(t, c).wantNames("ab/cd", "same")
	s := open(t, c)
	if got := s.stat("ab/ef"); got.Kind != remote.Folder {
		t.Fatalf("got %+v, want a folder", got)
	}
	s.wantNames("", "ab", "same")
	s.wantNames("ab", "cd", "ef")
	s.wantGone("ab/gh")
	s.wantFile("ab/ef/same", "ab/ef/same")
	wantError(t, rig.Second(s.MakeFolder(t.Context(), "ab/cd")), remote.ErrExists)
	wantError(t, s.RemoveFolder(t.Context(), "ab/cd"), remote.ErrNotEmpty)

	s.create("ab/cd/new", "new")
	s.wantNames("ab/cd", "new", "same")
	rig.Must(t, s.remove("ab/ef/same"))
	rig.Must(t, s.RemoveFolder(t.Context(), "ab/ef"))
	s.wantNames("ab", "cd")
}

func testProperties(t *testing.T, c container) {
	s := open(t, c)
	s.create("file", "x")
	s.mkdir("folder")
	xattrs := map[string]string{
		"dc.title":                    `"} ; DELETE { <> ?p ?o } WHERE { ?s ?p ?o } # \u0022 \\u0022 é📼` + "\r\n\t",
		"dc.subject":                  `rdf: "1999"^^<http://www.w3.org/2001/XMLSchema#gYear>, "Karte"@de, "map"@en, <http://example.org/maps>`,
		"rdf.type":                    "rdf: <http://pcdm.org/models#File>",
		"http://example.org/ns#shelf": " B 12 ",
		"empty":                       "",
		"123 odd/name.":               "\x00\x18^^\x18\xff",
	}
	for path, description := range map[string]string{"file": "file/fcr:metadata", "folder": "folder"} {
		rig.Must(t, s.setXattrs(path, xattrs))
		s.wantXattrs(path, xattrs)
		if listed := s.list("")[path].Attributes.Xattrs; !maps.Equal(listed, xattrs) {
			t.Errorf("%s is listed with %q", path, listed)
		}
		c.wantTriples(description, `<http://purl.org/dc/elements/1.1/subject> "Karte"@de`, `<http://example.org/ns#shelf> " B 12 "`)

		wantError(t, s.setXattrs(path, map[string]string{"fedora.created": "today"}), remote.ErrRefused)
		wantError(t, s.setXattrs(path, map[string]string{"premis.hasSize": "1"}), remote.ErrRefused)
		wantError(t, s.setXattrs(path, map[string]string{"http://example.org/ns#123": "1"}), remote.ErrInvalid)
		if s.stat(path).Facts["fedora.created"] == "" {
			t.Errorf("%s shows no time of creation", path)
		}
		rig.Must(t, s.setXattrs(path, nil))
		s.wantXattrs(path, nil)
	}
}

func testOverwriteKeepsDescription(t *testing.T, c container) {
	c.must("PUT", "master", "old", "Content-Type", "image/x-scan", "Content-Disposition", `attachment; filename="scan 1.raw"`)
	s := open(t, c)
	base := s.stat("master")
	c.insert("master/fcr:metadata", `<> <http://purl.org/dc/terms/title> "meanwhile"`)
	attributes := remote.Attributes{Modified: base.Stored, LinkTarget: "new"}
	rig.Must(t, rig.Second(s.Put(t.Context(), remote.Target{Path: "master", Base: &base, Attributes: attributes}, content("new"))))
	c.wantTriples("master/fcr:metadata", `"image/x-scan"`, `"scan 1.raw"`, `"meanwhile"`)

	c.put("master", "from another client")
	if got := s.stat("master").Attributes; !got.Modified.IsZero() || got.LinkTarget != "" {
		t.Errorf("new content has the attributes of the old: %+v", got)
	}
}

func testMkdirChangesNothing(t *testing.T, c container) {
	s := open(t, c)
	creates := faultproxy.Method("PUT", "POST")
	wantError(t, s.during(creates, func() { c.put("file", "content") }, func() error {
		return rig.Second(s.MakeFolder(t.Context(), "file"))
	}), remote.ErrExists)
	wantError(t, s.during(creates, func() {
		c.must("PUT", "folder", `<> <http://purl.org/dc/terms/title> "kept" .`, "Content-Type", "text/turtle")
	}, func() error {
		return rig.Second(s.MakeFolder(t.Context(), "folder"))
	}), remote.ErrExists)
	c.wantContent("file", "content")
	c.wantTriples("folder", `"kept"`)
	s.wantNames("", "file", "folder")
}

var deletesFolder = faultproxy.All(faultproxy.Method("DELETE"), faultproxy.PathHas("folder"))

func testRmdirRace(t *testing.T, c container) {
	s := open(t, c)
	s.mkdir("folder")
	wantError(t, s.during(deletesFolder, func() { c.put("folder/late", "content") }, func() error {
		return s.RemoveFolder(t.Context(), "folder")
	}), remote.ErrNotEmpty)
	c.wantContent("folder/late", "content")
}

func testCreateRace(t *testing.T, c container) {
	s := open(t, c)
	wantError(t, s.during(faultproxy.Writes, func() { c.put("file", "theirs") }, func() error {
		return s.tryCreate("file", "ours")
	}), remote.ErrChanged)
	c.wantContent("file", "theirs")
	s.wantNames("", "file")
}

// testReuseRace has two clients take one deleted name at once.
func testReuseRace(t *testing.T, c container) {
	s := open(t, c)
	c.put("file", "first")
	c.must("DELETE", "file", "")
	wantError(t, s.during(faultproxy.Method("PUT", "DELETE"), func() { open(t, c).create("file", "theirs") }, func() error {
		return s.tryCreate("file", "ours")
	}), remote.ErrChanged)
	c.wantContent("file", "theirs")
}

func testMoveKeepsAll(t *testing.T, c container) {
	c.must("PUT", "old", "")
	c.put("old/file", "content")
	c.put("old/a/b/deep%C3%A9", "deep")
	c.insert("old", `<> <http://pcdm.org/models#hasFile> <`+c.url+`/old/file>; <http://purl.org/dc/terms/creator> <#me> . <#me> <http://xmlns.com/foaf/0.1/name> "N"`)
	c.insert("old/file/fcr:metadata", `<> <http://purl.org/dc/terms/title> "Karte"@de, "map"@en`)
	if c.server.major > 4 {
		c.allow("old/file", "Read", "Write", "Control")
	}
	s := open(t, c)
	switch c.server.major {
	case 6:
		wantError(t, s.move("old", "new"), remote.ErrRefused)
		s = connect(t, c, fedora.Options{PurgeTombstones: true})
	case 5:
		wantError(t, s.move("old/file", "old/file~"), remote.ErrRefused)
	}
	s.create("renamed", "deleted")
	rig.Must(t, s.remove("renamed"))
	s.mkdir("new")
	rig.Must(t, s.RemoveFolder(t.Context(), "new"))

	rig.Must(t, s.move("old", "new"))
	c.wantContent("new/a/b/deep%C3%A9", "deep")
	c.wantTriples("new", "/new/file>", `/new#me> <http://xmlns.com/foaf/0.1/name> "N"`)
	rig.Must(t, s.move("new/file", "renamed"))
	c.wantContent("renamed", "content")
	c.wantTriples("renamed/fcr:metadata", `"Karte"@de`, `"map"@en`)
	if c.server.major > 4 {
		c.wantTriples("renamed/fcr:acl", "accessTo> <"+c.url+"/renamed>")
	}
	rig.Must(t, s.move("new", "old"))
	s.wantNames("", "renamed", "old")
}

func testOneConnection(t *testing.T, c container) {
	c.put("old", "content")
	config := c.storeConfig()
	config.Connections = 1
	store, err := fedora.New(config, fedora.Options{})
	rig.Must(t, err)
	defer store.Close()
	rig.Must(t, client{Store: store, t: t}.move("old", "new"))
	c.wantContent("new", "content")
}

func testDamagedListing(t *testing.T, c container) {
	c.put("file", "content")
	s := open(t, c)
	s.proxy.Inject(func(r faultproxy.Request) bool { return strings.Contains(r.Header.Get("Prefer"), "Embed") }, faultproxy.CutBody(100))
	s.wantNames("", "file")
}

func testFailedMoveChangesNothing(t *testing.T, c container) {
	s := open(t, c)
	s.mkdir("old")
	s.create("old/a", "a")
	s.create("old/b", "b")
	for _, fault := range []faultproxy.Fault{faultproxy.Status(http.StatusPreconditionFailed), faultproxy.FlipUpload(0)} {
		rule := s.proxy.Inject(faultproxy.All(faultproxy.Method("PUT"), faultproxy.PathHas("new/b")), fault)
		if err := s.move("old", "new"); err == nil {
			t.Fatal("the move succeeded")
		}
		rule.Remove()
		s.wantNames("", "old")
		s.wantNames("old", "a", "b")
	}
	s.proxy.Once(faultproxy.All(faultproxy.Method("PUT"), faultproxy.PathHas("fcr:tx")), faultproxy.LoseReply)
	rig.Must(t, s.move("old", "new"))
	s.wantFile("new/b", "b")
}

func testArchivalGroup(t *testing.T, c container) {
	const groupType = "<http://fedora.info/definitions/v4/repository#ArchivalGroup>"
	c.must("PUT", "group", "", "Link", groupType+`; rel="type"`)
	s := open(t, c)
	var writers sync.WaitGroup
	for _, name := range []string{"a", "b", "c", "d"} {
		writers.Go(func() {
			if err := s.tryCreate("group/"+name, name); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	if puts := s.proxy.Requests(faultproxy.Method("PUT")); len(puts) != 4 {
		t.Errorf("four files took these uploads:\n%v", puts)
	}
	purging := connect(t, c, fedora.Options{PurgeTombstones: true})
	rig.Must(t, purging.remove("group/a"))
	purging.create("group/a", "again")
	s.mkdir("group/folder")
	rig.Must(t, s.move("group/b", "group/folder/b"))
	rig.Must(t, s.move("group", "renamed"))
	s.wantNames("renamed", "a", "c", "d", "folder")
	s.wantFile("renamed/folder/b", "b")
	if links := c.must("HEAD", "renamed", "").header.Values("Link"); !strings.Contains(strings.Join(links, ","), groupType) {
		t.Errorf("the renamed group has the links %q", links)
	}
}

package dspace

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
)

func TestParallelUploadsAllArrive(t *testing.T) {
	s := newSite(t)
	c := s.connect(admin)
	var group errgroup.Group
	for i := range 8 {
		group.Go(func() error {
			return rig.Second(c.Put(c.ctx, remote.Target{Path: fmt.Sprint(original, "/", i)}, content("x")))
		})
	}
	rig.Must(t, group.Wait())
	want(t, "files", len(s.files(s.bundle)), 8)
	c.wantRequests(uploads, 8, 8)
}

// addCatalogued makes a file that is first of two, primary, described and retyped.
func (s *site) addCatalogued(c *client) object {
	file := s.addFile(s.bundle, "map.txt", "old")
	s.addFile(s.bundle, "notes.txt", "n")
	s.call(http.MethodPost, s.bundle.path()+"/primaryBitstream", file, nil)
	rig.Must(s.t, c.setXattr(original+"/map.txt", "mime_type", "text/xml"))
	s.addValues(file, "dc.subject", value{Value: "Karten", Language: "de"}, value{Value: "Maps", Language: "en"})
	s.addValues(file, "dc.format", value{Value: "TEI"})
	return s.get(file)
}

func (s *site) wantCatalogued(old object) {
	s.t.Helper()
	s.wantFiles(s.bundle, "map.txt=new", "notes.txt=n")
	now := s.file(s.bundle, "map.txt")
	want(s.t, "metadata", now.Metadata, old.Metadata)
	want(s.t, "format", s.mediaType(now), "text/xml")
	var primary object
	s.call(http.MethodGet, s.bundle.path()+"/primaryBitstream", nil, &primary)
	want(s.t, "the primary file", primary.UUID, now.UUID)
}

func TestAnOverwriteKeepsTheCatalogue(t *testing.T) {
	s := newSite(t)
	c := s.connect(admin)
	old := s.addCatalogued(c)
	rig.Must(t, c.put(original+"/map.txt", "new"))
	s.wantCatalogued(old)
}

func TestASaveByRenameKeepsTheCatalogue(t *testing.T) {
	s := newSite(t)
	c := s.connect(admin)
	old := s.addCatalogued(c)
	rig.Must(t, c.put(original+"/map.txt.tmp", "new"))
	rig.Must(t, c.move(original+"/map.txt.tmp", original+"/map.txt"))
	s.wantCatalogued(old)
}

func TestAMoveKeepsTheFile(t *testing.T) {
	s := newSite(t)
	file := s.addFile(s.bundle, "map.part", "m")
	other := s.addBundle(s.addItem(s.collection, "Globe"), "ORIGINAL")
	c := s.connect(s.addUserWith("ADMIN", s.collection))
	rig.Must(t, c.move(original+"/map.part", "Maps/Globe/ORIGINAL/ map.txt"))
	s.wantFiles(s.bundle)
	want(t, "UUID", s.file(other, " map.txt").UUID, file.UUID)
	want(t, "a format that was unknown", s.mediaType(file), "text/plain")
	c.wantRequests(uploads, 0, 0)
	wantError(t, c.move("Maps/Globe/ORIGINAL/ map.txt", atlas+"/map.txt"), remote.ErrRefused)
}

func TestADamagedUploadNeverGetsItsName(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "map.txt", "old")
	c := s.connect(admin)
	flip := c.proxy.Inject(uploads, faultproxy.FlipUpload(2000))
	wantError(t, c.put(original+"/map.txt", strings.Repeat("x", 4000)), remote.ErrDamaged)
	flip.WantHit(t)
	c.wantRequests(faultproxy.Method(http.MethodPatch), 0, 0)
	s.wantFiles(s.bundle, "map.txt=old")
}

func TestAWriterWhoIsOvertakenStepsBack(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "map.txt", "old")
	slow := s.connect(admin)
	to, gate, done := slow.target(original+"/map.txt"), slow.proxy.Hold(faultproxy.Method(http.MethodPatch)), make(chan error)
	go func() { done <- rig.Second(slow.Put(slow.ctx, to, content("slow"))) }()
	gate.Wait(1)
	slow.wantNames(original, "map.txt")
	rig.Must(t, s.connect(admin).put(original+"/map.txt", "quick"))
	gate.Release()
	wantError(t, <-done, remote.ErrChanged)
	s.wantFiles(s.bundle, "map.txt=quick")
}

func TestACancelledOverwriteKeepsTheNewVersion(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "map.txt", "old")
	c := s.connect(admin)
	ctx, cancel := context.WithCancel(c.ctx)
	to, done := c.target(original+"/map.txt"), make(chan error)
	gate := c.proxy.Hold(faultproxy.All(faultproxy.Method(http.MethodDelete), faultproxy.PathHas(to.Base.ID)))
	go func() { done <- rig.Second(c.Put(ctx, to, content("new"))) }()
	gate.Wait(1)
	cancel()
	wantError(t, <-done, context.Canceled)
	c.wantRequests(faultproxy.Method(http.MethodDelete), 1, 1)
}

func TestAFileOverTheLimitIsTooLarge(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "map.txt", "old")
	for _, size := range []int{uploadLimit + 1, 8 * uploadLimit} {
		c := s.connect(admin)
		wantError(t, c.put(original+"/map.txt", strings.Repeat("x", size)), remote.ErrTooLarge)
		wantError(t, c.Check(c.ctx, remote.Plan{Path: original + "/next", Kind: remote.File, Size: int64(size)}), remote.ErrTooLarge)
	}
	s.wantFiles(s.bundle, "map.txt=old")
}

func TestCheckRefusesEarly(t *testing.T) {
	s := newSite(t)
	c := s.connect(admin)
	for path, expected := range map[string]error{
		"file": remote.ErrRefused, "Maps/file": remote.ErrRefused, atlas + "/file": remote.ErrRefused, ".uuid/file": remote.ErrRefused,
		original + "/a\nb": remote.ErrInvalid, original + "/\xff": remote.ErrInvalid, original + "/.durafs-upload-a": remote.ErrInvalid,
		original + "/" + strings.Repeat("n", 256): remote.ErrNameTooLong, original + "/fine": nil,
	} {
		wantError(t, c.Check(c.ctx, remote.Plan{Path: path, Kind: remote.File}), expected)
	}
	wantError(t, c.Check(c.ctx, remote.Plan{Path: original + "/folder", Kind: remote.Folder}), remote.ErrRefused)
	wantError(t, c.Check(c.ctx, remote.Plan{Path: "Maps/blank ", Kind: remote.Folder}), remote.ErrInvalid)
	c.proxy.Reset()
	rig.Must(t, c.Check(c.ctx, remote.Plan{Path: original + "/another", Kind: remote.File}))
	c.wantRequests(faultproxy.Any, 0, 0)

	plan := remote.Plan{Path: original + "/file", Kind: remote.File}
	wantError(t, s.connect(s.addUser()).Check(c.ctx, plan), remote.ErrDenied)
	wantError(t, s.connect(nobody).Check(c.ctx, plan), remote.ErrReadOnly)
}

func TestWritesSurviveADeadTokenAndANewCSRFToken(t *testing.T) {
	s := newSite(t)
	user := s.addUserWith("ADMIN", s.collection)
	c := s.connect(user)
	gate, done := c.proxy.Hold(uploads), make(chan error)
	refusal := c.proxy.Once(faultproxy.Method(http.MethodPatch),
		faultproxy.Reply(http.StatusForbidden, `{"message":"Invalid CSRF token"}`, "DSPACE-XSRF-TOKEN", "next"))
	go func() { done <- rig.Second(c.Put(c.ctx, remote.Target{Path: original + "/a"}, content("a"))) }()
	gate.Wait(1)
	s.endSessions(user)
	gate.Release()
	rig.Must(t, <-done)
	refusal.WantHit(t)
	s.wantFiles(s.bundle, "a=a")
}

func TestManyFilesGoInOneRequest(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"a", "b", "c", "stays"} {
		s.addFile(s.bundle, name, name)
	}
	c := s.connect(s.addUserWith("ADMIN", s.collection))
	files := c.list(original)
	c.proxy.Once(changes, faultproxy.LoseReply)
	rig.Must(t, c.Store.(remote.BulkRemover).RemoveAll(c.ctx, []remote.Entry{files["a"], files["b"], files["c"]}))
	c.wantRequests(changes, 1, 1)
	s.wantFiles(s.bundle, "stays=stays")
}

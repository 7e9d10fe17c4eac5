package dspace

import (
	"net/http"
	"slices"
	"testing"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/dspace"
)

func TestFoldersAreMadeAndRemovedAtEachLevel(t *testing.T) {
	s := newSite(t)
	c, reader := s.connectTo(s.url, admin, dspace.Options{}), s.connectTo(s.url, nobody, dspace.Options{})
	top := s.community.Name + " annex"
	paths := []string{top, top + "/Films", top + "/Films/Reel 1", top + "/Films/Reel 1/ORIGINAL"}
	for i, kind := range []string{"community", "collection", "item", "bundle"} {
		c.proxy.Once(changes, faultproxy.LoseReply)
		made, err := c.MakeFolder(c.ctx, paths[i])
		rig.Must(t, err)
		want(t, "type", made.Facts["durafs.type"], kind)
		want(t, "as others see it", reader.stat(paths[i]).ID, made.ID)
		wantError(t, rig.Second(c.MakeFolder(c.ctx, paths[i])), remote.ErrExists)
	}
	for i, path := range slices.Backward(paths) {
		if i > 0 {
			wantError(t, c.RemoveFolder(c.ctx, paths[i-1]), remote.ErrNotEmpty)
		}
		rig.Must(t, c.RemoveFolder(c.ctx, path))
		reader.wantGone(path)
	}
}

func TestFoldersNeedRights(t *testing.T) {
	s := newSite(t)
	c := s.connect(s.addUserWith("ADMIN", s.community))
	wantError(t, rig.Second(c.MakeFolder(c.ctx, "Maps/Item")), remote.ErrDenied)
	for _, path := range []string{atlas + "/EXTRA", "Films"} {
		rig.Must(t, rig.Second(c.MakeFolder(c.ctx, path)))
	}
	rig.Must(t, c.RemoveFolder(c.ctx, atlas+"/EXTRA"))
	wantError(t, c.RemoveFolder(c.ctx, "Films"), remote.ErrRefused)
}

func TestRmdirTakesNoHiddenContent(t *testing.T) {
	s := newSite(t)
	for name, hide := range map[string]func(in object){
		"Withdrawn": func(in object) { s.patch(s.addItem(in, "Hidden"), "replace", "/withdrawn", true) },
		"Unlisted":  func(in object) { s.patch(s.addItem(in, "Hidden"), "replace", "/discoverable", false) },
		"Draft": func(in object) {
			s.call(http.MethodPost, "/submission/workspaceitems?owningCollection="+in.UUID, fields{}, nil)
		},
	} {
		hide(s.addCollection(name))
		c := s.connect(admin)
		c.wantNames(name)
		wantError(t, c.RemoveFolder(c.ctx, name), remote.ErrNotEmpty)
	}

	s.restrict(s.bundle, s.addGroup(), reading)
	c := s.connect(s.addUserWith("WRITE REMOVE DELETE", s.item, s.collection))
	c.wantNames(atlas)
	wantError(t, c.RemoveFolder(c.ctx, atlas), remote.ErrNotEmpty)
}

func TestRmdirDistrustsAnIncompleteIndex(t *testing.T) {
	s := newStandIn(t, standin.Options{})
	s.standIn.Unindex(s.item.UUID)
	c := s.connect(admin)
	c.wantNames("Maps")
	wantError(t, c.RemoveFolder(c.ctx, "Maps"), remote.ErrRefused)
}

func TestNothingIsDeletedThroughAMapping(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "a", "a")
	s.addBundle(s.item, "EMPTY")
	featured := s.addCollection("Featured")
	for _, item := range []object{s.item, s.addItem(s.collection, "Bare")} {
		s.call(http.MethodPost, item.path()+"/mappedCollections", featured, nil)
	}
	c := s.connect(admin)
	c.wantNames("Featured", "Atlas", "Bare")
	wantError(t, c.Remove(c.ctx, c.stat("Featured/Atlas/ORIGINAL/a")), remote.ErrRefused)
	wantError(t, c.RemoveFolder(c.ctx, "Featured/Atlas/EMPTY"), remote.ErrRefused)
	wantError(t, c.RemoveFolder(c.ctx, "Featured/Bare"), remote.ErrNotEmpty)
	wantError(t, c.RemoveFolder(c.ctx, "Maps/Bare"), remote.ErrNotEmpty)
	c.wantRequests(changes, 0, 0)
	rig.Must(t, c.Remove(c.ctx, c.stat(original+"/a")))
}

func TestFoldersAreRenamedAndItemsMoved(t *testing.T) {
	s := newSite(t)
	file := s.addEmbargoed("thesis.txt")
	s.addCollection("Films")
	s.addItem(s.collection, "Taken")
	before := s.rules(file, s.bundle, s.item)
	c := s.connect(admin)
	wantError(t, c.moveEntry(c.stat(atlas), remote.Target{Path: "Maps/Taken"}), remote.ErrExists)
	wantError(t, c.move(original, "Maps/Taken/ORIGINAL"), remote.ErrRefused)
	wantError(t, c.move("Films", "Maps/Films"), remote.ErrRefused)

	rig.Must(t, c.move(original, atlas+"/MASTERS"))
	rig.Must(t, c.move(atlas, "Films/Globe"))
	rig.Must(t, c.move("Films", "Cinema"))
	c.wantNames("Maps", "Taken")
	c.wantGone(atlas + "/MASTERS")
	want(t, "UUID", c.stat("Cinema/Globe/MASTERS/thesis.txt").ID, file.UUID)
	want(t, "policies", s.rules(file, s.bundle, s.item), before)
}

package dspace

import (
	"encoding/json"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
)

const author = "dc.contributor.author"

func TestAnEditKeepsOrderLanguageAndAuthority(t *testing.T) {
	onEachVersion(t, func(t *testing.T, s *site) {
		first, second := value{"Mercator, G.", "la", "viaf-1"}, value{"Ortelius, A.", "nl", "viaf-2"}
		s.addValues(s.item, author, first, second)
		c := s.connect(admin)
		want(t, "xattr", c.stat(atlas).Attributes.Xattrs[author], "Mercator, G.||Ortelius, A.")

		rig.Must(t, c.setXattr(atlas, author, "Ortelius, A.||Blaeu, J.||Mercator, G."))
		rig.Must(t, c.setXattr(atlas, author, "Ortelius, A.||Blaeu, J.||Hondius, J."))
		encoded, err := c.Store.(remote.FactFinder).Fact(c.ctx, c.stat(atlas), "durafs.metadata")
		rig.Must(t, err)
		var now map[string][]value
		rig.Must(t, json.Unmarshal([]byte(encoded), &now))
		want(t, "authors", now[author], []value{second, {Value: "Blaeu, J."}, {Value: "Hondius, J.", Language: "la"}})
	})
}

func TestEveryKindOfObjectHasMetadata(t *testing.T) {
	s := newSite(t)
	file := s.addFile(s.bundle, "a.txt", "a")
	c := s.connect(admin)
	for path, o := range map[string]object{"": s.community, "Maps": s.collection, atlas: s.item, original: s.bundle, original + "/a.txt": file} {
		c.proxy.Once(changes, faultproxy.LoseReply)
		rig.Must(t, c.setXattr(path, "dc.description", `["two\nlines","a||b"]`))
		want(t, o.Type, s.get(o).Metadata["dc.description"], []value{{Value: "two\nlines"}, {Value: "a||b"}})
		rig.Must(t, c.setXattr(path, "dc.description", ""))
		want(t, o.Type, s.get(o).Metadata, o.Metadata)
	}
}

func TestBadMetadataErasesNothing(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "a.txt", "a")
	c := s.connect(admin)
	for _, bad := range [][2]string{
		{"dc.titel", "typo"}, {"comment", "x"}, {"dc.title/0", "x"}, {"dc.subject", " padded"}, {"dc.subject", "a||"},
		{"dc.subject", "\x01"}, {"dc.subject", "\xff"}, {"mime_type", "no/such"},
	} {
		wantError(t, c.setXattr(atlas, bad[0], bad[1]), remote.ErrInvalid)
		wantError(t, c.setXattr(original+"/a.txt", bad[0], bad[1]), remote.ErrInvalid)
	}
	wantError(t, c.setXattr(atlas, "dc.title", ""), remote.ErrRefused)
	c.wantRequests(changes, 0, 0)
}

func TestANewTitleRenames(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "a.txt", "a")
	s.addItem(s.collection, "Taken")
	c := s.connectPatiently(admin)
	want(t, "a file's title", c.stat(original + "/a.txt").Facts["dc.title"], "a.txt")
	rig.Must(t, c.setXattr(original+"/a.txt", "dc.title", "b.txt"))
	c.wantNames(original, "b.txt")
	wantError(t, c.setXattr(atlas, "dc.title", "Taken"), remote.ErrExists)
	rig.Must(t, c.setXattr(atlas, "dc.title", "North/South"))
	c.wantNames("Maps", "Taken", tagged("North_South", s.item, ""))

	// The mount shows the old names for a while, so they go on working.
	rig.Must(t, c.setXattr(atlas, "dc.subject", "Maps"))
	rig.Must(t, c.Remove(c.ctx, c.stat(original+"/a.txt")))
	s.wantFiles(s.bundle)
}

func TestTheMediaTypeIsTheFormat(t *testing.T) {
	s := newSite(t)
	file := s.addFile(s.bundle, "a.txt", "a")
	c := s.connect(admin)
	for _, step := range [][2]string{{"image/tiff", "image/tiff"}, {"", "text/plain"}} {
		rig.Must(t, c.setXattr(original+"/a.txt", "mime_type", step[0]))
		entry := c.stat(original + "/a.txt")
		want(t, "types", []string{entry.Attributes.Xattrs["mime_type"], entry.MediaType, s.mediaType(file)}, []string{step[0], step[1], step[1]})
	}
}

package dspace

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
)

// mount mounts the site's community, behind a proxy.
func (s *site) mount(user object, flags ...string) (*rig.Mount, *faultproxy.Proxy) {
	proxy := faultproxy.New(s.t, s.rootURL())
	config := rig.Config{URL: proxy.URL, Flags: flags}
	if user.Name != "" {
		config.User, config.Password = user.Name, standin.Password
	}
	return rig.Mounted(s.t, config), proxy
}

func TestMountSuite(t *testing.T) {
	rig.Slow(t)
	mountsuite.Run(t, mountsuite.Target{
		Fresh: func(t *testing.T) rig.Config {
			return rig.Config{URL: newSite(t).rootURL(), User: standin.Admin, Password: standin.Password}
		},
		Folder: original,
		Flat:   true, NoSymlinks: true, LocalStat: true,
		Xattrs: textFields,
		Upload: uploads,
		// The first byte alone is asked for at open, and is thrown away.
		Download: faultproxy.All(downloads, func(r faultproxy.Request) bool { return r.Header.Get("Range") != "bytes=0-0" }),
	})
}

func TestMountedForThePublic(t *testing.T) {
	s := newSite(t)
	file := s.addFile(s.bundle, "map.tif", "large")
	s.addFile(s.addBundle(s.item, "THUMBNAIL"), "map.tif.jpg", "small")
	s.addFile(s.bundle, "paper.pdf", onePagePDF())
	s.addEmbargoed("thesis.txt")
	m, proxy := s.mount(nobody)

	rig.WantNames(t, m.Dir, "Maps")
	rig.WantNames(t, m.Path(original), "map.tif", "paper.pdf", "thesis.txt")
	for _, path := range []string{original + "/map.tif", ".uuid/" + file.UUID, ".handle/" + s.item.Handle + "/map.tif", ".handle/" + s.item.Handle + "/1"} {
		rig.WantFile(t, m.Path(path), "large")
	}
	want(t, "the thumbnail", m.Sh(`cat "$(getfattr --only-values -n user.durafs.thumbnail "$1")"`, original+"/map.tif"), "small")
	rig.WantXattr(t, m.Path(atlas), "user.dc.title", "Atlas")
	rig.WantXattr(t, m.Path(original, "map.tif"), "user.dc.title", "map.tif")
	rig.WantXattr(t, m.Path(original, "map.tif"), "user.mime_type", "image/tiff")

	copied := t.TempDir() + "/paper.pdf"
	m.Sh(`ls -l "$1"; cp "$1" "$2"; cat "$1" | cmp - "$2"`, original+"/paper.pdf", copied)
	wantCoveredPDF(t, string(rig.ReadFile(t, copied)))

	rig.WantErrno(t, rig.Second(os.ReadFile(m.Path(original, "thesis.txt"))), syscall.EACCES)
	rig.WantErrno(t, os.WriteFile(m.Path(original, "new"), nil, 0o644), syscall.EROFS)
	want(t, "counted downloads", proxy.Requests(faultproxy.All(downloads, faultproxy.Not(faultproxy.HasHeader("Range")))), nil)
}

func TestMountedForStaff(t *testing.T) {
	s := newSite(t)
	m, _ := s.mount(admin)
	m.Sh(`mkdir -p Films/Reel/ORIGINAL Films/Reel/OTHER
		cd Films/Reel
		setfattr -n user.dc.subject -v 'Sea||Ships' .
		echo one > ORIGINAL/a.txt
		cp ORIGINAL/a.txt ORIGINAL/b.txt
		setfattr -n user.mime_type -v text/xml ORIGINAL/b.txt
		setfattr -n user.dc.description -v kept ORIGINAL/b.txt
		echo two > ORIGINAL/b.txt
		mv ORIGINAL/b.txt OTHER/c.txt
		rm ORIGINAL/a.txt
		rmdir ORIGINAL
		cd ../..
		mv Films/Reel Maps/Voyage`)
	c := s.connect(nobody)
	c.wantNames("Maps/Voyage", "OTHER")
	want(t, "subjects", c.stat("Maps/Voyage").Attributes.Xattrs["dc.subject"], "Sea||Ships")
	want(t, "content", c.read("Maps/Voyage/OTHER/c.txt"), "two\n")
	want(t, "xattrs", c.stat("Maps/Voyage/OTHER/c.txt").Attributes.Xattrs, map[string]string{"dc.description": "kept", "mime_type": "text/xml"})

	rig.WantErrno(t, rig.SetXattr(m.Path(atlas), "user.dc.titel", "typo"), syscall.EINVAL)
	rig.WantErrno(t, os.WriteFile(m.Path(atlas, "loose.txt"), nil, 0o644), syscall.EPERM)
	rig.WantErrno(t, os.Mkdir(m.Path(original, "folder"), 0o755), syscall.EPERM)
	want(t, "metadata", s.get(s.item).Metadata, s.item.Metadata)

	rig.Must(t, rig.SetXattr(m.Path("Maps/Voyage/OTHER/c.txt"), "user.dc.title", "d.txt"))
	rig.Must(t, rig.SetXattr(m.Path("Maps/Voyage"), "user.dc.title", "Journey"))
	c.wantNames("Maps/Journey/OTHER", "d.txt")
	m.Remount()
	m.Sh(`rm -r Films Maps/Journey`)
	c.wantNames("", "Maps")
	c.wantNames("Maps", "Atlas")
}

func TestMountedACopyKeepsItsOwnIdentity(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "a.txt", "a")
	s.addValues(s.item, "dc.subject", value{Value: "Maps"})
	m, _ := s.mount(admin)
	m.Sh(`cp -a Maps/Atlas Maps/Copy; cp -a Maps/Copy/ORIGINAL/{a,b}.txt`)
	c := s.connect(nobody)
	c.wantNames("Maps/Copy/ORIGINAL", "a.txt", "b.txt")
	copied := c.stat("Maps/Copy")
	want(t, "xattrs", copied.Attributes.Xattrs, map[string]string{"dc.title": "Copy", "dc.subject": "Maps"})
	if uri := copied.Facts["dc.identifier.uri"]; !strings.HasSuffix(uri, "/"+copied.Facts["durafs.handle"]) {
		t.Errorf("the copy has the identifier %q", uri)
	}
}

func TestMountedToolsKeepAnEmbargo(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := newSite(t)
		file, other := s.addEmbargoed("thesis.txt"), s.addBundle(s.item, "OTHER")
		s.addValues(file, "dc.subject", value{Value: "Karten", Language: "de"})
		rules, metadata := s.rules(file), s.get(file).Metadata
		m, _ := s.mount(s.addUserWith("ADMIN", s.collection), mode)
		source := t.TempDir() + "/thesis.txt"
		rig.WriteFile(t, source, "first")
		for _, script := range []string{`rsync -a "$1" ORIGINAL/`, `sed -i s/first/second/ ORIGINAL/thesis.txt`, `echo . >> ORIGINAL/thesis.txt; mv ORIGINAL/thesis.txt OTHER/`} {
			m.Sh("cd "+atlas+"; "+script, source)
			m.Sync()
		}
		s.wantFiles(s.bundle)
		s.wantFiles(other, "thesis.txt=second.\n")
		now := s.file(other, "thesis.txt")
		want(t, "policies", s.rules(now), rules)
		want(t, "metadata", now.Metadata, metadata)
	})
}

func TestMountedAFileOverTheLimitIsKept(t *testing.T) {
	s := newSite(t)
	m, _ := s.mount(admin)
	large := rig.Bytes(1, uploadLimit+1)
	rig.WantErrno(t, os.WriteFile(m.Path(original, "large.tif"), large, 0o644), syscall.EFBIG)
	rig.WantBytes(t, "the kept file", m.KeptBytes(m.Path(original, "large.tif")), large)
	s.wantFiles(s.bundle)
}

func TestMountedWriteBackDeletesInBulk(t *testing.T) {
	s := newSite(t)
	const count = 12
	for i := range count {
		s.addFile(s.bundle, fmt.Sprint(i), "x")
	}
	m, proxy := s.mount(admin, "--write-back")
	// While the first deletes wait, the others gather.
	gate := proxy.Hold(changes)
	m.Sh(`rm "$1"/*`, original)
	gate.Release()
	m.Sync()
	s.wantFiles(s.bundle)
	if requests := proxy.Requests(changes); len(requests) >= count {
		t.Errorf("one request for each file:\n%s", requests)
	}
}

func TestMountedWalksCostFewRequests(t *testing.T) {
	s := newSite(t)
	const count = 8
	s.addFilledItems(count)
	m, proxy := s.mount(admin, "--metadata-ttl", "1h")
	rig.Must(t, rig.Second(os.Stat(m.Path("Maps"))))
	m.Sh(`ls -l Maps`)
	want(t, "searches for ls -l", len(proxy.Requests(searches)), 1)
	want(t, "requests for items", len(proxy.Requests(faultproxy.PathHas("/core/items"))), 0)
	proxy.Reset()
	want(t, "files", strings.Count(m.Sh(`find Maps -type f -ls`), "\n"), count)
	if requests := proxy.Requests(faultproxy.Any); len(requests) > count {
		t.Errorf("more than one request for each item:\n%s", requests)
	}
}

// addFilledItems fills the collection up to count items of one file each.
func (s *site) addFilledItems(count int) []object {
	items := []object{s.item}
	s.addFile(s.bundle, "sheet.txt", "x")
	for len(items) < count {
		item := s.addItem(s.collection, fmt.Sprint("Sheet ", len(items)))
		s.addFile(s.addBundle(item, "ORIGINAL"), "sheet.txt", "x")
		items = append(items, item)
	}
	return items
}

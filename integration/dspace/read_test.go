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
)

// onePagePDF is a valid PDF, to which the real server can add its cover.
func onePagePDF() string {
	pdf, table := "%PDF-1.4\n", "xref\n0 4\n0000000000 65535 f \n"
	for i, body := range []string{"/Type/Catalog/Pages 2 0 R", "/Type/Pages/Kids[3 0 R]/Count 1", "/Type/Page/Parent 2 0 R/MediaBox[0 0 200 200]"} {
		table += fmt.Sprintf("%010d 00000 n \n", len(pdf))
		pdf += fmt.Sprintf("%d 0 obj\n<<%s>>\nendobj\n", i+1, body)
	}
	return fmt.Sprintf("%s%strailer\n<</Size 4/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n", pdf, table, len(pdf))
}

func wantCoveredPDF(t testing.TB, pdf string) {
	t.Helper()
	if !strings.HasPrefix(pdf, "%PDF-") || !strings.HasSuffix(strings.TrimSpace(pdf), "%%EOF") || len(pdf) <= len(onePagePDF()) {
		t.Fatalf("%d bytes that are no whole PDF with a cover page", len(pdf))
	}
}

// onEachVersion runs test on the suite's server, and on stand-ins for others.
func onEachVersion(t *testing.T, test func(*testing.T, *site)) {
	t.Run("9", func(t *testing.T) { test(t, newSite(t)) })
	for name, options := range map[string]standin.Options{"7.6": {Major: 7}, "10": {Major: 10}, "CRIS": {CRIS: true}} {
		t.Run(name, func(t *testing.T) { test(t, newStandIn(t, options)) })
	}
}

func TestReadsAreNoDownloadsInTheStatistics(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "north.txt", "cold and far")
	s.addFile(s.bundle, "paper.pdf", onePagePDF())
	s.addFile(s.bundle, "empty", "")
	c := s.connect(nobody)
	want(t, "whole", c.read(original+"/north.txt"), "cold and far")
	want(t, "part", c.readPart(c.stat(original+"/north.txt"), 5, 3), "and")
	c.read(original + "/paper.pdf")
	rig.Must(t, rig.Second(c.open(c.stat(original+"/empty"))))
	c.wantRequests(faultproxy.All(downloads, faultproxy.Not(faultproxy.HasHeader("Range"))), 0, 0)
}

func TestACoverPageReadsWholeAndAlike(t *testing.T) {
	onEachVersion(t, func(t *testing.T, s *site) {
		s.addFile(s.bundle, "paper.pdf", onePagePDF())
		want(t, "an administrator's copy", s.connect(admin).read(original+"/paper.pdf"), onePagePDF())

		c := s.connect(nobody)
		stored := c.stat(original + "/paper.pdf")
		wantError(t, rig.Second(c.Read(c.ctx, stored, 0, stored.Size)), remote.ErrDenied)
		cut := c.proxy.Once(func(r faultproxy.Request) bool { return r.Header.Get("Range") == "bytes=0-" }, faultproxy.CutBody(100))
		file, err := c.open(stored)
		rig.Must(t, err)
		cut.WantHit(t)
		c.proxy.Reset()
		pdf := c.readPart(file, 0, 50) + c.readPart(file, 50, file.Size-50)
		wantCoveredPDF(t, pdf)
		want(t, "digests", file.Digests, content(pdf).Digests)
		c.wantRequests(faultproxy.Any, 0, 0)
	})
}

func TestAnEmbargoedFileIsListedAndDenied(t *testing.T) {
	s := newSite(t)
	file := s.addFile(s.bundle, "thesis.txt", "not yet")
	s.restrict(file, s.everybody, embargo)
	for _, user := range []object{nobody, s.addUser()} {
		c := s.connect(user)
		wantError(t, rig.Second(c.open(c.list(original)["thesis.txt"])), remote.ErrDenied)
	}

	c := s.connect(nobody)
	entry := c.stat(original + "/thesis.txt")
	s.call(http.MethodDelete, file.path(), nil, nil)
	wantError(t, rig.Second(c.Read(c.ctx, entry, 0, 1)), remote.ErrChanged)
}

func TestAThumbnailIsReachable(t *testing.T) {
	s := newSite(t)
	s.addFile(s.bundle, "map.tif", "large")
	s.addFile(s.bundle, "other.tif", "large")
	s.addFile(s.addBundle(s.item, "THUMBNAIL"), "map.tif.jpg", "small")
	c := s.connect(nobody)
	facts := c.Store.(remote.FactFinder)
	path, err := facts.Fact(c.ctx, c.stat(original+"/map.tif"), "durafs.thumbnail")
	rig.Must(t, err)
	want(t, "the thumbnail", c.read(path), "small")
	wantError(t, rig.Second(facts.Fact(c.ctx, c.stat(original+"/other.tif"), "durafs.thumbnail")), remote.ErrNotFound)
}

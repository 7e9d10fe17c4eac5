package dspace

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/dspace"
)

// watch sits between a client and the site. After every change it makes sure
// that the public can read no file of some bundles.
type watch struct {
	*client
	// changesLeft counts down to the moment when the client is as good as dead.
	changesLeft atomic.Int64
}

func (s *site) connectWatched(user object, bundles ...object) *watch {
	w := &watch{}
	w.changesLeft.Store(1 << 30)
	target, err := url.Parse(strings.TrimSuffix(s.url, "/server"))
	rig.Must(s.t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(response *http.Response) error {
		if !changes(faultproxy.Request{Method: response.Request.Method, Path: response.Request.URL.Path}) {
			return nil
		}
		w.changesLeft.Add(-1)
		for _, bundle := range bundles {
			for _, file := range s.files(bundle) {
				if s.isPublic(file) {
					s.t.Errorf("%q is public after %s %s", file.Name, response.Request.Method, response.Request.URL.Path)
				}
			}
		}
		return nil
	}
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if w.changesLeft.Load() <= 0 {
			writer.WriteHeader(http.StatusTeapot) // which nobody retries
			return
		}
		proxy.ServeHTTP(writer, request)
	}))
	s.t.Cleanup(server.Close)
	w.client = s.connectTo(server.URL+"/server/uuid/"+s.community.UUID, user, dspace.Options{})
	return w
}

func (s *site) addEmbargoed(name string) object {
	file := s.addFile(s.bundle, name, "old")
	s.restrict(file, s.everybody, embargo)
	s.allow(file, s.addGroup(), reading)
	return file
}

func TestAnOverwriteCarriesPolicies(t *testing.T) {
	onEachVersion(t, func(t *testing.T, s *site) {
		old := s.addEmbargoed("thesis.txt")
		s.allow(old, s.addUser(), policy{Action: "WRITE"})
		before := s.rules(old, s.bundle, s.item)
		rig.Must(t, s.connectWatched(admin, s.bundle).put(original+"/thesis.txt", "new"))
		s.wantFiles(s.bundle, "thesis.txt=new")
		want(t, "policies", s.rules(s.file(s.bundle, "thesis.txt"), s.bundle, s.item), before)
	})
}

func TestAMoveCarriesPolicies(t *testing.T) {
	onEachVersion(t, func(t *testing.T, s *site) {
		file, globe := s.addEmbargoed("thesis.txt"), s.addItem(s.collection, "Globe")
		other := s.addBundle(globe, "ORIGINAL")
		before := s.rules(file, other, globe)
		rig.Must(t, s.connectWatched(admin, s.bundle, other).move(original+"/thesis.txt", "Maps/Globe/ORIGINAL/moved.txt"))
		s.wantFiles(other, "moved.txt=old")
		want(t, "policies", s.rules(file, other, globe), before)
	})
}

func TestASaveByRenameCarriesPolicies(t *testing.T) {
	s := newSite(t)
	before := s.rules(s.addEmbargoed("thesis.txt"))
	saved := s.addFile(s.bundle, "thesis.tmp", "new")
	rig.Must(t, s.connect(s.addUserWith("ADMIN", s.collection)).move(original+"/thesis.tmp", original+"/thesis.txt"))
	s.wantFiles(s.bundle, "thesis.txt=new")
	want(t, "policies", s.rules(saved), before)
}

func TestAPublicFileMovedToAClosedBundleIsClosed(t *testing.T) {
	s := newSite(t)
	file, closed := s.addFile(s.bundle, "a", "a"), s.addBundle(s.item, "CLOSED")
	s.restrict(closed, s.addGroup(), reading)
	rig.Must(t, s.connect(admin).move(original+"/a", atlas+"/CLOSED/a"))
	want(t, "policies", s.rules(file), s.rules(closed))
}

func TestANewFileIsNoMorePublicThanItsPlace(t *testing.T) {
	for name, restrict := range map[string]func(*site) (object, object, policy){
		"private item":     func(s *site) (object, object, policy) { return s.item, s.addGroup(), reading },
		"embargoed item":   func(s *site) (object, object, policy) { return s.item, s.everybody, embargo },
		"private bundle":   func(s *site) (object, object, policy) { return s.bundle, s.addGroup(), reading },
		"embargoed bundle": func(s *site) (object, object, policy) { return s.bundle, s.everybody, embargo },
	} {
		t.Run(name, func(t *testing.T) {
			onEachVersion(t, func(t *testing.T, s *site) {
				closed, who, rule := restrict(s)
				s.restrict(closed, who, rule)
				before := s.rules(s.bundle, s.item)
				rig.Must(t, s.connectWatched(admin, s.bundle).put(original+"/new.txt", "new"))
				readers := s.policies(s.file(s.bundle, "new.txt"))
				want(t, "policies", len(readers), 1)
				want(t, "reader", readers[0].Embedded["group"].UUID+readers[0].Start, who.UUID+rule.Start)
				want(t, "the surroundings", s.rules(s.bundle, s.item), before)
			})
		})
	}
}

func TestANewFileGetsTheCollectionsDefault(t *testing.T) {
	onEachVersion(t, func(t *testing.T, s *site) {
		c := s.connect(admin)
		rig.Must(t, c.put(original+"/open.txt", "x"))
		want(t, "public", s.isPublic(s.file(s.bundle, "open.txt")), true)
		c.wantRequests(faultproxy.All(changes, faultproxy.PathHas("/authz/")), 0, 0)

		staff, other := s.addGroup(), s.addBundle(s.item, "OTHER")
		s.restrict(s.collection, staff, policy{Action: "DEFAULT_BITSTREAM_READ"})
		rig.Must(t, s.connectWatched(admin, other).put(atlas+"/OTHER/staff.txt", "x"))
		want(t, "reader", s.policies(s.file(other, "staff.txt"))[0].Embedded["group"].UUID, staff.UUID)
	})
}

func TestARestrictedBundleOfVersion10StaysSo(t *testing.T) {
	s := newStandIn(t, standin.Options{Major: 10})
	text := s.addBundle(s.item, "TEXT")
	rig.Must(t, s.connectWatched(admin, text).put(atlas+"/TEXT/full.txt", "x"))
	want(t, "policies", s.rules(s.file(text, "full.txt")), nil)
}

func TestAUserWhoCannotSeePoliciesIsRefusedBeforeAByteIsSent(t *testing.T) {
	s := newSite(t)
	other := s.addBundle(s.item, "OTHER")
	editor := s.addUserWith("READ ADD WRITE REMOVE", s.item, s.bundle, other)
	c := s.connect(editor)
	rig.Must(t, c.put(original+"/open.txt", "x"))
	rig.Must(t, c.move(original+"/open.txt", original+"/renamed.txt"))

	c.proxy.Reset()
	wantError(t, c.put(original+"/renamed.txt", "y"), remote.ErrRefused)
	wantError(t, c.move(original+"/renamed.txt", atlas+"/OTHER/renamed.txt"), remote.ErrRefused)
	s.restrict(other, editor, reading)
	wantError(t, c.put(atlas+"/OTHER/new.txt", "y"), remote.ErrRefused)
	s.restrict(s.item, editor, reading)
	wantError(t, c.put(original+"/new.txt", "y"), remote.ErrRefused)
	c.wantRequests(changes, 0, 0)
}

func TestAnAdministratorOfTheItemAloneCanOverwrite(t *testing.T) {
	s := newSite(t)
	old := s.addFile(s.bundle, "thesis.txt", "old")
	s.restrict(old, s.everybody, embargo)
	before := s.rules(old)
	rig.Must(t, s.connectWatched(s.addUserWith("ADMIN", s.item), s.bundle).put(original+"/thesis.txt", "new"))
	want(t, "policies", s.rules(s.file(s.bundle, "thesis.txt")), before)
}

func TestAUserWhoCannotChangePoliciesIsRefusedBeforeAByteIsSent(t *testing.T) {
	s := newStandIn(t, standin.Options{Major: 7})
	s.addEmbargoed("thesis.txt")
	s.restrict(s.addFile(s.bundle, "open.txt", "old"), s.everybody, policy{Action: "READ", Name: "openaccess"})
	c := s.connect(s.addUserWith("ADMIN", s.collection))
	wantError(t, c.put(original+"/thesis.txt", "new"), remote.ErrRefused)
	c.wantRequests(uploads, 0, 0)
	rig.Must(t, c.put(original+"/open.txt", "new"))
	s.wantFiles(s.bundle, "thesis.txt=old", "open.txt=new")
}

func TestAnUploadThatArrivesLateIsNotPublic(t *testing.T) {
	s := newSite(t)
	s.addEmbargoed("thesis.txt")
	c := s.connect(admin)
	c.proxy.Once(uploads, faultproxy.Status(http.StatusGatewayTimeout))
	rig.Must(t, c.put(original+"/thesis.txt", "new"))
	want(t, "public", s.isPublic(s.addFile(s.bundle, "the first attempt", "new")), false)
}

// interruptEverywhere kills a change after its first request that writes, then
// a repeat of it after its second, and so on, each time from a new start.
func interruptEverywhere(t *testing.T, prepare func(*site, *client) (change func(*client) error, check func())) {
	for step, finished := int64(1), false; !finished; step++ {
		s := newSite(t)
		other := s.addBundle(s.item, "OTHER")
		successor := s.connectWatched(admin, s.bundle, other)
		change, check := prepare(s, successor.client)
		doomed := s.connectWatched(admin, s.bundle, other)
		doomed.changesLeft.Store(step)
		finished = change(doomed.client) == nil
		rig.Must(t, change(successor.client))
		check()
	}
}

func TestAnInterruptedOverwriteIsSafeAndFinishes(t *testing.T) {
	interruptEverywhere(t, func(s *site, c *client) (func(*client) error, func()) {
		old := s.addEmbargoed("thesis.txt")
		s.addValues(old, "dc.subject", value{Value: "Karten", Language: "de"})
		before, to, described := s.rules(old, s.bundle, s.item), c.target(original+"/thesis.txt"), s.get(old).Metadata
		return func(c *client) error { return rig.Second(c.Put(c.ctx, to, content("new"))) }, func() {
			s.wantFiles(s.bundle, "thesis.txt=new")
			now := s.file(s.bundle, "thesis.txt")
			want(t, "policies", s.rules(now, s.bundle, s.item), before)
			want(t, "metadata", now.Metadata, described)
		}
	})
}

func TestAnInterruptedMoveIsSafeAndFinishes(t *testing.T) {
	interruptEverywhere(t, func(s *site, c *client) (func(*client) error, func()) {
		file, other := s.addEmbargoed("thesis.txt"), object{Type: "bundle", UUID: c.stat(atlas + "/OTHER").ID}
		before, entry := s.rules(file, other, s.item), c.stat(original+"/thesis.txt")
		return func(c *client) error { return c.moveEntry(entry, remote.Target{Path: atlas + "/OTHER/moved.txt"}) }, func() {
			s.wantFiles(other, "moved.txt=old")
			want(t, "policies", s.rules(file, other, s.item), before)
		}
	})
}

func TestEveryReplyOfAnOverwriteMayBeLost(t *testing.T) {
	s := newSite(t)
	c := s.connect(admin)
	old := s.addCatalogued(c)
	s.restrict(old, s.everybody, embargo)
	before, seen := s.rules(old, s.bundle, s.item), map[string]bool{}
	lost := c.proxy.Inject(func(r faultproxy.Request) bool {
		key := r.Method + r.Path + r.Query.Encode()
		defer func() { seen[key] = true }()
		return changes(r) && !seen[key]
	}, faultproxy.LoseReply)
	rig.Must(t, c.put(original+"/map.txt", "new"))
	lost.WantHit(t)
	c.wantRequests(uploads, 1, 1)
	s.wantCatalogued(old)
	want(t, "policies", s.rules(s.file(s.bundle, "map.txt"), s.bundle, s.item), before)
}

package mountsuite

import (
	"net/http"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// uploadSize tells a file's bytes from any other request body.
const uploadSize = 64 << 10

// site is a mount, and the test's folder in it.
type site struct {
	*rig.Mount
	dir string
}

func (target Target) site(m *rig.Mount) site { return site{m, m.Path(target.Folder)} }

func (target Target) mount(t *testing.T) site {
	t.Helper()
	return target.site(rig.Mounted(t, target.Fresh(t)))
}

func (target Target) mountByProxy(t *testing.T) (site, *faultproxy.Proxy) {
	t.Helper()
	config := target.Fresh(t)
	proxy := faultproxy.New(t, config.URL)
	return target.site(rig.Mounted(t, config.At(proxy.URL))), proxy
}

func (s site) path(name string) string { return filepath.Join(s.dir, name) }

func (target Target) upload(r faultproxy.Request) bool {
	if target.Upload != nil {
		return target.Upload(r)
	}
	if r.Method != http.MethodPut && r.Method != http.MethodPost {
		return false
	}
	length, err := strconv.Atoi(r.Header.Get("Content-Length"))
	return err != nil || length >= uploadSize
}

func (target Target) download(r faultproxy.Request) bool {
	if target.Download != nil {
		return target.Download(r)
	}
	return r.Method == http.MethodGet && faultproxy.PathHas("master")(r)
}

func (target Target) xattrNames() (first, second string) {
	if target.Xattrs == nil {
		return "user.dc.title", "user.dc.description"
	}
	return "user." + target.Xattrs[0], "user." + target.Xattrs[1]
}

package fedora

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/rig"
)

// installTime allows for the first download of a server.
const installTime = 15 * time.Minute

type login struct{ user, password string }

var (
	admin = login{"fedoraAdmin", "fedoraAdmin"}
	user  = login{"testuser", "testpass"}
)

// server is a running Fedora, and the login that durafs uses with it.
type server struct {
	url string
	// major is 4, 5, or 6 for that and all later ones.
	major     int
	admin, as login
}

// defaultRights apply where there is no ACL. An ACL would not do, not even the
// root's: the server forgets it for a deleted name when it collects garbage.
const defaultRights = `@prefix acl: <http://www.w3.org/ns/auth/acl#> .
<#user> a acl:Authorization; acl:agent "testuser"; acl:mode acl:Read, acl:Write, acl:Control;
	acl:accessTo <info:fedora>; acl:default <info:fedora> .`

var ready = regexp.MustCompile(`Fedora is ready at (\S+)/\s`)

// startServer runs a release until the test ends.
func startServer(t testing.TB, release string, javaOptions string) server {
	if testing.Short() {
		t.Skip("needs Java")
	}
	data := t.TempDir()
	rig.WriteFile(t, filepath.Join(data, "external-allowed.txt"), externalHost().URL+"/\n")
	if strings.HasPrefix(release, "6.") {
		rig.WriteFile(t, filepath.Join(data, "rights.ttl"), defaultRights)
		javaOptions += " -Dfcrepo.auth.webac.authorization=" + filepath.Join(data, "rights.ttl")
	}
	process := rig.Start(t, []string{"JAVA_OPTS=" + javaOptions}, "server/start", release, "0", data)
	t.Cleanup(func() {
		process.Signal(syscall.SIGKILL)
		process.Wait()
	})
	for deadline := time.Now().Add(installTime); !ready.MatchString(process.Output()); time.Sleep(100 * time.Millisecond) {
		if process.Exited() || time.Now().After(deadline) {
			t.Fatalf("Fedora %s did not start:\n%s", release, process.Output())
		}
	}
	return serverAt(t, ready.FindStringSubmatch(process.Output())[1], admin)
}

// givenServer is the one that the environment names, if any.
func givenServer(t testing.TB) (server, bool) {
	url := os.Getenv("DURAFS_TEST_FEDORA_URL")
	if url == "" {
		return server{}, false
	}
	return serverAt(t, strings.TrimSuffix(url, "/"), login{
		cmp.Or(os.Getenv("DURAFS_TEST_FEDORA_USER"), admin.user), cmp.Or(os.Getenv("DURAFS_TEST_FEDORA_PASSWORD"), admin.password),
	}), true
}

func serverAt(t testing.TB, url string, admin login) server {
	s := server{url: url, major: 6, admin: admin, as: admin}
	header := container{t, s, url}.must("HEAD", "", "").header
	if header.Get("Accept-External-Content-Handling") == "" {
		s.major = 4
	} else if strings.Contains(header.Get("Allow"), "MOVE") {
		s.major = 5
	}
	return s
}

func (s server) asUser() server {
	s.as = user
	return s
}

// container is a folder as another client, an administrator, sees it. It shares
// no code with durafs. Its methods take escaped paths.
type container struct {
	t      testing.TB
	server server
	url    string
}

// fresh makes a new, empty container.
func (s server) fresh(t testing.TB) container {
	name := "durafs-test-" + rand.Text()[:10]
	container{t, s, s.url}.must("PUT", name, "")
	return container{t, s, s.url + "/" + name}
}

func (c container) config(flags ...string) rig.Config {
	return rig.Config{URL: c.url, User: c.server.as.user, Password: c.server.as.password, Flags: flags}
}

type answer struct {
	status int
	header http.Header
	body   string
}

// send takes headers as pairs of a name and its value.
func (c container) send(method, path, body string, header ...string) answer {
	c.t.Helper()
	request, err := http.NewRequest(method, c.url+"/"+path, strings.NewReader(body))
	rig.Must(c.t, err)
	request.SetBasicAuth(c.server.admin.user, c.server.admin.password)
	for i := 0; i < len(header); i += 2 {
		request.Header.Add(header[i], header[i+1])
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	rig.Must(c.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	rig.Must(c.t, err)
	return answer{response.StatusCode, response.Header, string(text)}
}

func (c container) must(method, path, body string, header ...string) answer {
	c.t.Helper()
	got := c.send(method, path, body, header...)
	if got.status/100 != 2 {
		c.t.Fatalf("%s %s/%s: %d %.500s", method, c.url, path, got.status, got.body)
	}
	return got
}

const ldp = "http://www.w3.org/ns/ldp#"

func (c container) put(path, content string) {
	c.t.Helper()
	c.must("PUT", path, content, "Content-Type", "text/plain", "Content-Disposition", "attachment", "Link", "<"+ldp+`NonRDFSource>; rel="type"`)
}

func (c container) wantContent(path, want string) {
	c.t.Helper()
	if got := c.must("GET", path, "").body; got != want {
		c.t.Fatalf("the server holds %.80q at %s, want %.80q", got, path, want)
	}
}

func (c container) wantStatus(path string, want int) {
	c.t.Helper()
	if got := c.send("HEAD", path, "").status; got != want {
		c.t.Fatalf("the server answers %d for %s, want %d", got, path, want)
	}
}

func (c container) triples(path string) string {
	c.t.Helper()
	text := c.must("GET", path, "", "Accept", "application/n-triples").body
	return strings.ReplaceAll(text, "^^<http://www.w3.org/2001/XMLSchema#string>", "")
}

func (c container) wantTriples(path string, parts ...string) {
	c.t.Helper()
	text := c.triples(path)
	for _, part := range parts {
		if !strings.Contains(text, part) {
			c.t.Fatalf("want %s in the description of %s:\n%s", part, path, text)
		}
	}
}

func (c container) insert(path, triples string) {
	c.t.Helper()
	c.must("PATCH", path, "INSERT { "+triples+" } WHERE { }", "Content-Type", "application/sparql-update")
}

// allow gives the resource an ACL that grants the ordinary user those modes.
func (c container) allow(path string, modes ...string) {
	c.t.Helper()
	const acl = "http://www.w3.org/ns/auth/acl#"
	rules := fmt.Sprintf(`@prefix acl: <%s> . <#user> a acl:Authorization; acl:agent %q; acl:accessTo <%s>; acl:default <%[3]s>; acl:mode acl:%s .`,
		acl, user.user, c.url+"/"+path, strings.Join(modes, ", acl:"))
	c.must("PUT", path+"/fcr:acl", rules, "Content-Type", "text/turtle")
}

// keepVersion makes sure that the file's present state is in its history.
func (c container) keepVersion(path string) {
	c.t.Helper()
	switch c.server.major {
	case 4:
		c.must("POST", path+"/fcr:versions", "", "Slug", "v"+rand.Text()[:8])
	case 5:
		c.must("POST", path+"/fcr:versions", "")
	}
}

// moment returns the present second, once it is over: Fedora tells no finer
// times apart.
func moment() time.Time {
	now := time.Now().Truncate(time.Second)
	time.Sleep(time.Until(now.Add(time.Second + 10*time.Millisecond)))
	return now
}

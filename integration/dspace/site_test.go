package dspace

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/durafs/durafs/integration/dspace/internal/standin"
	"github.com/durafs/durafs/integration/internal/rig"
)

const uploadLimit = 8 << 20

// site is a server with a new community, collection, item and bundle. Its
// methods are an administrator's client that shares no code with durafs.
type site struct {
	t     testing.TB
	url   string
	token string
	// standIn is nil for the real server.
	standIn                             *standin.Server
	everybody                           object
	community, collection, item, bundle object
}

type fields = map[string]any

type value struct {
	Value     string `json:"value"`
	Language  string `json:"language,omitempty"`
	Authority string `json:"authority,omitempty"`
}

type object struct {
	UUID, Name, Handle, Type string
	SequenceID               int
	Metadata                 map[string][]value
}

func (o object) path() string {
	if o.Type == "group" || o.Type == "eperson" {
		return "/eperson/" + o.Type + "s/" + o.UUID
	}
	return "/core/" + strings.Replace(o.Type, "community", "communitie", 1) + "s/" + o.UUID
}

func newStandIn(t testing.TB, options standin.Options) *site {
	options.UploadLimit = uploadLimit
	standIn := standin.New(options)
	server := httptest.NewServer(standIn)
	t.Cleanup(server.Close)
	s := openSite(t, server.URL+"/server")
	s.standIn = standIn
	return s
}

func openSite(t testing.TB, address string) *site {
	s := &site{t: t, url: address}
	s.token = s.logIn(standin.Admin)
	s.everybody = list[object](s, "/eperson/groups/search/byMetadata?query=Anonymous")[0]
	s.community = s.create("/core/communities", "Library "+rand.Text()[:8])
	t.Cleanup(func() { s.send(s.token, http.MethodDelete, s.community.path(), "", nil) })
	s.collection = s.addCollection("Maps")
	s.item = s.addItem(s.collection, "Atlas")
	s.bundle = s.addBundle(s.item, "ORIGINAL")
	return s
}

func (s *site) send(token, method, path, mediaType string, body []byte) (*http.Response, []byte) {
	s.t.Helper()
	request, err := http.NewRequest(method, s.url+"/api"+path, bytes.NewReader(body))
	rig.Must(s.t, err)
	request.Header = http.Header{"Cookie": {"DSPACE-XSRF-COOKIE=test"}, "X-Xsrf-Token": {"test"}}
	for name, text := range map[string]string{"Authorization": token, "Content-Type": mediaType} {
		if text != "" {
			request.Header.Set(name, text)
		}
	}
	response, err := http.DefaultClient.Do(request)
	rig.Must(s.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	rig.Must(s.t, err)
	return response, content
}

// call sends body as JSON, or an object as a link to it, and must succeed.
func (s *site) call(method, path string, body, into any) {
	s.t.Helper()
	mediaType, encoded := "application/json", []byte(nil)
	if linked, ok := body.(object); ok {
		mediaType, encoded = "text/uri-list", []byte(s.url+"/api"+linked.path())
	} else if body != nil {
		encoded, _ = json.Marshal(body)
	}
	s.callRaw(method, path, mediaType, encoded, into)
}

func (s *site) callRaw(method, path, mediaType string, body []byte, into any) {
	s.t.Helper()
	response, content := s.send(s.token, method, path, mediaType, body)
	if response.StatusCode/100 != 2 {
		s.t.Fatalf("%s %s: %s %s", method, path, response.Status, content)
	}
	if into != nil && len(content) > 0 {
		rig.Must(s.t, json.Unmarshal(content, into))
	}
}

func list[T any](s *site, path string) []T {
	s.t.Helper()
	var page struct {
		Embedded map[string][]T `json:"_embedded"`
	}
	s.call(http.MethodGet, path, nil, &page)
	for _, elements := range page.Embedded {
		return elements
	}
	return nil
}

func (s *site) logIn(user string) string {
	form := url.Values{"user": {user}, "password": {standin.Password}}
	response, _ := s.send("", http.MethodPost, "/authn/login", "application/x-www-form-urlencoded", []byte(form.Encode()))
	if response.StatusCode != http.StatusOK {
		s.t.Fatalf("logging in as %s: %s", user, response.Status)
	}
	return response.Header.Get("Authorization")
}

// endSessions makes every token of the user a dead one.
func (s *site) endSessions(user object) {
	s.send(s.logIn(user.Name), http.MethodPost, "/authn/logout", "", nil)
}

func (s *site) create(path, title string) (made object) {
	s.t.Helper()
	body := fields{"metadata": fields{}}
	if title != "" {
		body["metadata"] = fields{"dc.title": []value{{Value: title}}}
	}
	if strings.HasPrefix(path, "/core/items") {
		body["inArchive"], body["discoverable"] = true, true
	}
	s.call(http.MethodPost, path, body, &made)
	return made
}

func (s *site) addCollection(title string) object {
	return s.create("/core/collections?parent="+s.community.UUID, title)
}

func (s *site) addItem(in object, title string) object {
	return s.create("/core/items?owningCollection="+in.UUID, title)
}

func (s *site) addBundle(in object, name string) (made object) {
	s.call(http.MethodPost, in.path()+"/bundles", fields{"name": name, "metadata": fields{}}, &made)
	return made
}

func (s *site) addFile(in object, name, content string) (made object) {
	s.t.Helper()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	properties, _ := json.Marshal(fields{"name": name})
	rig.Must(s.t, form.WriteField("properties", string(properties)))
	part, _ := form.CreateFormFile("file", "upload")
	_, _ = io.WriteString(part, content)
	rig.Must(s.t, form.Close())
	s.callRaw(http.MethodPost, in.path()+"/bitstreams", form.FormDataContentType(), body.Bytes(), &made)
	return made
}

func (s *site) addUser() (made object) {
	email := strings.ToLower(rand.Text()) + "@example.org"
	s.call(http.MethodPost, "/eperson/epersons", fields{"email": email, "password": standin.Password, "canLogIn": true, "metadata": fields{}}, &made)
	return made
}

func (s *site) addGroup(members ...object) (made object) {
	s.call(http.MethodPost, "/eperson/groups", fields{"name": "Staff " + rand.Text(), "metadata": fields{}}, &made)
	for _, member := range members {
		s.call(http.MethodPost, made.path()+"/epersons", member, nil)
	}
	return made
}

// addUserWith makes a user who may do the actions, such as "ADD WRITE", to each of on.
func (s *site) addUserWith(actions string, on ...object) object {
	user := s.addUser()
	for _, o := range on {
		for action := range strings.FieldsSeq(actions) {
			s.allow(o, user, policy{Action: action})
		}
	}
	return user
}

func (s *site) patch(o object, op, path string, with any) {
	s.t.Helper()
	s.call(http.MethodPatch, o.path(), []fields{{"op": op, "path": path, "value": with}}, nil)
}

func (s *site) addValues(o object, field string, values ...value) {
	for _, v := range values {
		s.patch(o, "add", "/metadata/"+field+"/-", v)
	}
}

func (s *site) get(o object) (now object) {
	s.t.Helper()
	s.call(http.MethodGet, o.path(), nil, &now)
	return now
}

func (s *site) files(in object) []object { return list[object](s, in.path()+"/bitstreams?size=1000") }

// file returns the only file of that name.
func (s *site) file(in object, name string) object {
	s.t.Helper()
	named := slices.DeleteFunc(s.files(in), func(file object) bool { return file.Name != name })
	if len(named) != 1 {
		s.t.Fatalf("the bundle has %d files named %q", len(named), name)
	}
	return named[0]
}

// wantFiles compares a bundle, in its order, with "name=content" for each file.
func (s *site) wantFiles(in object, expected ...string) {
	s.t.Helper()
	var got []string
	for _, file := range s.files(in) {
		_, content := s.send(s.token, http.MethodGet, file.path()+"/content", "", nil)
		got = append(got, file.Name+"="+string(content))
	}
	want(s.t, "the files of "+in.Name, got, expected)
}

func (s *site) mediaType(file object) string {
	var format struct{ MimeType string }
	s.call(http.MethodGet, file.path()+"/format", nil, &format)
	return format.MimeType
}

func (s *site) isPublic(file object) bool {
	response, _ := s.send("", http.MethodGet, file.path()+"/content", "", nil)
	return response.StatusCode == http.StatusOK
}

type policy struct {
	ID          int               `json:"id,omitempty"`
	Action      string            `json:"action"`
	Start       string            `json:"startDate,omitempty"`
	End         string            `json:"endDate,omitempty"`
	Type        string            `json:"policyType,omitempty"`
	Name        string            `json:"name,omitempty"`
	Description string            `json:"description,omitempty"`
	Embedded    map[string]object `json:"_embedded,omitempty"`
}

var (
	reading = policy{Action: "READ"}
	embargo = policy{Action: "READ", Start: "2099-01-01", Type: "TYPE_CUSTOM", Name: "embargo", Description: "Donor's wish"}
)

func (s *site) allow(o, who object, p policy) {
	s.t.Helper()
	s.call(http.MethodPost, "/authz/resourcepolicies?resource="+o.UUID+"&"+who.Type+"="+who.UUID, p, nil)
}

// restrict makes p the only policy of its action.
func (s *site) restrict(o, who object, p policy) {
	for _, old := range s.policies(o) {
		if old.Action == p.Action {
			s.call(http.MethodDelete, fmt.Sprint("/authz/resourcepolicies/", old.ID), nil, nil)
		}
	}
	s.allow(o, who, p)
}

func (s *site) policies(o object) []policy {
	return list[policy](s, "/authz/resourcepolicies/search/resource?size=100&embed=group&embed=eperson&uuid="+o.UUID)
}

// rules are the policies of each object, as text and without their numbers.
func (s *site) rules(objects ...object) (rules []string) {
	for i, o := range objects {
		for _, p := range s.policies(o) {
			who := p.Embedded["group"].Name + p.Embedded["eperson"].Name
			rules = append(rules, fmt.Sprintf("%d: %s %s %s..%s %s %q %q", i, p.Action, who, p.Start, p.End, p.Type, p.Name, p.Description))
		}
	}
	slices.Sort(rules)
	return rules
}

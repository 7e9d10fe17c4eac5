package standin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/google/uuid"
)

var plurals = map[string]string{
	"site": "sites", "community": "communities", "collection": "collections",
	"item": "items", "bundle": "bundles", "bitstream": "bitstreams",
}

// object is anything with a UUID. The children of a group are its members.
type object struct {
	kind, uuid, handle string
	serial             int
	metadata           metadata
	parent             *object
	children           []*object
	policies           []*policy
	deleted, unindexed bool

	password string

	modified                   time.Time
	mapped                     []*object
	withdrawn, unlisted, draft bool

	primary   *object
	uploading int

	data     []byte
	md5      string
	format   *format
	sequence int
}

func (s *Server) create(kind string, parent *object, title string) *object {
	s.serial++
	o := &object{
		kind: kind, serial: s.serial, parent: parent, metadata: metadata{},
		uuid: uuid.NewMD5(uuid.Nil, fmt.Append(nil, s.serial)).String(),
	}
	if title != "" {
		o.metadata["dc.title"] = []value{{Value: title}}
	}
	if kind == "community" || kind == "collection" || kind == "item" {
		o.handle = fmt.Sprint("123456789/", s.serial)
	}
	if parent != nil {
		parent.children = append(parent.children, o)
	}
	s.objects[o.uuid] = o
	return o
}

func (o *object) title() string {
	if titles := o.metadata["dc.title"]; len(titles) > 0 {
		return titles[0].Value
	}
	return ""
}

func (o *object) above(kind string) *object {
	for o != nil && o.kind != kind {
		o = o.parent
	}
	return o
}

func (o *object) touch() {
	if item := o.above("item"); item != nil {
		item.modified = time.Now().UTC().Truncate(time.Microsecond)
	}
}

func (o *object) detach() {
	if o.parent == nil {
		return
	}
	o.parent.children = slices.DeleteFunc(o.parent.children, func(child *object) bool { return child == o })
	if o.parent.primary == o {
		o.parent.primary = nil
	}
	o.parent = nil
}

// destroy is recursive, and keeps a file's record and bytes.
func (s *Server) destroy(o *object) {
	for _, child := range slices.Clone(o.children) {
		s.destroy(child)
	}
	o.detach()
	if o.deleted, o.policies = true, nil; o.kind != "bitstream" {
		delete(s.objects, o.uuid)
	}
}

// all returns the objects that keep picks, oldest first.
func (s *Server) all(keep func(*object) bool) (found []*object) {
	for _, o := range s.objects {
		if !o.deleted && keep(o) {
			found = append(found, o)
		}
	}
	slices.SortFunc(found, func(a, b *object) int { return cmp.Compare(a.serial, b.serial) })
	return found
}

func (o *object) files() (files []*object) {
	for _, bundle := range o.children {
		files = append(files, bundle.children...)
	}
	return files
}

// with calls use with the object in the URL, if the user may do action to it.
func (s *Server) with(action string, use func(*request, *object) any) handler {
	return func(r *request) any {
		o := s.objects[r.PathValue("id")]
		switch plural := r.PathValue("plural"); {
		case o == nil || plural != "" && plural != plurals[o.kind]:
			return http.StatusNotFound
		case o.deleted && action == "DELETE":
			return http.StatusNotFound
		case action == "SEE" && !s.visible(r.user, o), action != "SEE" && !s.may(r.user, action, o):
			return r.denied()
		case o.deleted && action != "READ":
			return http.StatusNotFound
		}
		return use(r, o)
	}
}

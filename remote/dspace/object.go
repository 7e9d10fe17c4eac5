package dspace

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
)

// kind is DSpace's word for a type of object.
type kind string

const (
	site       kind = "site"
	community  kind = "community"
	collection kind = "collection"
	item       kind = "item"
	bundle     kind = "bundle"
	bitstream  kind = "bitstream"
	// index is a folder of ours that lists nothing, such as .handle.
	index kind = "index"
)

var endpoints = map[kind]string{
	site:       "/core/sites",
	community:  "/core/communities",
	collection: "/core/collections",
	item:       "/core/items",
	bundle:     "/core/bundles",
	bitstream:  "/core/bitstreams",
}

// object is the JSON of anything that has a UUID.
type object struct {
	Kind         kind     `json:"type"`
	UUID         string   `json:"uuid"`
	Title        string   `json:"name"`
	Handle       string   `json:"handle"`
	Metadata     metadata `json:"metadata"`
	LastModified string   `json:"lastModified"`

	Size     int64 `json:"sizeBytes"`
	Sequence int   `json:"sequenceId"`
	Checksum struct {
		Algorithm string `json:"checkSumAlgorithm"`
		Value     string `json:"value"`
	} `json:"checkSum"`

	// A relation is nil if it was not asked for, or is forbidden.
	Embedded struct {
		Subcommunities *page[*object] `json:"subcommunities"`
		Collections    *page[*object] `json:"collections"`
		Bundles        *page[*object] `json:"bundles"`
		Bitstreams     *page[*object] `json:"bitstreams"`
		Owner          *object        `json:"owningCollection"`
		Item           *object        `json:"item"`
		Bundle         *object        `json:"bundle"`
		Primary        *object        `json:"primaryBitstream"`
		Format         *format        `json:"format"`
	} `json:"_embedded"`
}

func (o *object) validate() error {
	if !o.valid() {
		return errors.New("it is no object with a UUID")
	}
	return nil
}

// valid makes sure that the UUID is safe in a URL, a query and a name.
func (o *object) valid() bool {
	return o != nil && isUUID(o.UUID) && endpoints[o.Kind] != "" && o.Size >= 0
}

func (o *object) path() string { return endpoints[o.Kind] + "/" + o.UUID }

// identity is o without all that need not be remembered.
func (o *object) identity() *object {
	return &object{Kind: o.Kind, UUID: o.UUID, Title: o.Title, Handle: o.Handle}
}

func (o *object) digests() remote.Digests {
	algorithm := remote.Algorithm(strings.ToLower(strings.ReplaceAll(o.Checksum.Algorithm, "-", "")))
	if o.Checksum.Value == "" || algorithm.New() == nil {
		return nil
	}
	return remote.Digests{{Algorithm: algorithm, Hex: strings.ToLower(o.Checksum.Value)}}
}

func (o *object) holds(content remote.Content) bool {
	return o.Size == content.Size && o.digests().Match(content.Digests)
}

// modified is the time of the item that o is or lies in. Nothing else has one.
func (o *object) modified() time.Time {
	switch {
	case o.Embedded.Bundle != nil:
		return o.Embedded.Bundle.modified()
	case o.Embedded.Item != nil:
		return o.Embedded.Item.modified()
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05.999Z0700"} {
		if at, err := time.Parse(layout, o.LastModified); err == nil {
			return at.UTC()
		}
	}
	return time.Time{}
}

// titleIsName is true where the title is a name and no description.
func (o *object) titleIsName() bool { return o.Kind == bitstream || o.Kind == bundle }

// recordFields are those in which DSpace keeps an object's identity and history.
var recordFields = []string{"dc.identifier.uri", "dc.date.accessioned", "dc.date.available", "dc.description.provenance"}

// unlisted is true of a field that is true of o alone. If it were a listed
// xattr, cp -a would write it over the copy's own, and rsync -X would erase it.
func (o *object) unlisted(field string) bool {
	return field == titleField && o.titleIsName() || slices.Contains(recordFields, field)
}

func (o *object) xattrs() map[string]string {
	xattrs := map[string]string{}
	for field, values := range o.Metadata {
		if len(values) > 0 && !o.unlisted(field) {
			xattrs[field] = joinValues(texts(values))
		}
	}
	if format := o.Embedded.Format; format != nil && !format.goesWithoutSaying(o.Title) {
		xattrs[remote.MediaTypeXattr] = format.MediaType
	}
	if len(xattrs) == 0 {
		return nil
	}
	return xattrs
}

func (s *store) entry(path string, o *object) remote.Entry {
	entry := remote.Entry{Path: path, Kind: remote.Folder, Described: true}
	if !o.valid() {
		return entry
	}
	entry.ID, entry.Stored, entry.Attributes.Xattrs = o.UUID, o.modified(), o.xattrs()
	entry.Facts = map[string]string{"durafs.uuid": o.UUID, "durafs.type": string(o.Kind), "durafs.url": s.address.api + o.path()}
	if o.Handle != "" {
		entry.Facts["durafs.handle"] = o.Handle
	}
	for _, field := range recordFields {
		if values := o.Metadata[field]; len(values) > 0 {
			entry.Facts[field] = joinValues(texts(values))
		}
	}
	if o.titleIsName() && o.Title != "" {
		entry.Facts[titleField] = o.Title
	}
	if o.Kind == bitstream {
		// The bytes of a UUID never change.
		entry.Kind, entry.Version, entry.Size, entry.Digests = remote.File, o.UUID, o.Size, o.digests()
		entry.Facts["durafs.url"] += "/content"
		entry.Facts["durafs.sequence"] = strconv.Itoa(o.Sequence)
		if o.Embedded.Format != nil {
			entry.MediaType = o.Embedded.Format.MediaType
		}
	}
	return entry
}

// objectOf is the object behind an entry, which may come from a journal.
func objectOf(entry remote.Entry) (*object, error) {
	o := &object{Kind: kind(entry.Facts["durafs.type"]), UUID: entry.ID}
	if entry.Kind == remote.File {
		o.Kind = bitstream
	}
	if !o.valid() {
		return nil, refusal("%q is no object of the repository", entry.Path)
	}
	return o, nil
}

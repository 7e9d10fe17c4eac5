// Package xattrmap turns a file's attributes into DuraCloud properties and
// back. It is pure: Decode of Encode gives the same attributes.
//
// Properties outlive the content that they describe, because DuraCloud keeps
// them when another client overwrites an item. So a time or a symlink target
// counts only for the content that it was recorded with.
package xattrmap

import (
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"mime"
	"strconv"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
)

// The properties behind stat. A change of format takes a new name.
const (
	ownPrefix    = "durafs-"
	modeProperty = ownPrefix + "mode"
	uidProperty  = ownPrefix + "uid"
	gidProperty  = ownPrefix + "gid"
	linkProperty = ownPrefix + "link"
	typeProperty = ownPrefix + "type"
	timeProperty = ownPrefix + "mtime"
	// syncToolTime is the Sync Tool's own.
	syncToolTime = "content-file-modified"
)

const permissionBits = 0o7777

// Properties have lower-case names and printable ASCII values.
type Properties map[string]string

// Item is what the mapping needs to know of the item itself.
type Item struct {
	// MD5 is that of the content, in hex.
	MD5       string
	MediaType string
	// Zone is the zone of the Sync Tool's unlabelled times.
	Zone *time.Location
}

// Encode returns the properties of an item that has attributes. Of previous,
// which may be nil, it keeps what attributes cannot express.
func Encode(attributes remote.Attributes, item Item, previous Properties) (Properties, error) {
	properties := Properties{}
	for name, value := range previous {
		if opaque(name) {
			properties[name] = value
		}
	}
	if err := encodeTime(properties, attributes.Modified, item, previous); err != nil {
		return nil, err
	}
	encodeNumber(properties, modeProperty, attributes.Mode, 8)
	encodeNumber(properties, uidProperty, attributes.UID, 10)
	encodeNumber(properties, gidProperty, attributes.GID, 10)
	if attributes.LinkTarget != "" {
		properties[linkProperty] = encodeValue(attributes.LinkTarget)
	}
	for name, value := range attributes.Xattrs {
		property, stored := encodeName(name), encodeValue(value)
		// What another client stored keeps its spelling.
		if _, theirs := previous[name]; theirs && !taken(name) {
			property = name
		}
		if name == remote.MediaTypeXattr {
			property = typeProperty
		}
		if old := previous[property]; printable(old) && decodeValue(old) == value {
			stored = old
		}
		properties[property] = stored
	}
	return properties, nil
}

// Decode returns the attributes that properties record. What is malformed or
// out of date counts as absent.
func Decode(properties Properties, item Item) remote.Attributes {
	attributes := remote.Attributes{
		Modified: decodeTime(properties, item),
		Mode:     decodeNumber(properties[modeProperty], 8),
		UID:      decodeNumber(properties[uidProperty], 10),
		GID:      decodeNumber(properties[gidProperty], 10),
	}
	attributes.Mode.Value &= permissionBits
	target := decodeValue(properties[linkProperty])
	if sum := md5.Sum([]byte(target)); hex.EncodeToString(sum[:]) == item.MD5 {
		attributes.LinkTarget = target
	}
	xattrs := map[string]string{}
	for property, value := range properties {
		if name, listed := decodeName(property); listed {
			xattrs[name] = decodeValue(value)
		}
	}
	// The server may respell a type, so the user's spelling is kept beside it.
	if set := decodeValue(properties[typeProperty]); set != "" && SameType(set, item.MediaType) {
		xattrs[remote.MediaTypeXattr] = set
	}
	if len(xattrs) > 0 {
		attributes.Xattrs = xattrs
	}
	return attributes
}

// Unlisted reports whether a property can be read by its name, and is not listed.
func Unlisted(property string) bool {
	return property == syncToolTime || strings.HasPrefix(property, ownPrefix) && !strings.HasPrefix(property, escapedName)
}

// opaque properties are those of a later durafs, and those of other clients
// whose names mean something else as xattrs.
func opaque(property string) bool {
	switch property {
	case modeProperty, uidProperty, gidProperty, linkProperty, typeProperty, timeProperty, syncToolTime:
		return false
	}
	_, listed := decodeName(property)
	return !listed && !FromServer(property)
}

// SameType reports whether two media types differ at most in spelling.
func SameType(a, b string) bool {
	return tidyType(a) == tidyType(b)
}

func tidyType(mediaType string) string {
	mediaType = strings.ToLower(mediaType)
	if base, parameters, err := mime.ParseMediaType(mediaType); err == nil {
		return mime.FormatMediaType(base, parameters)
	}
	return mediaType
}

// CheckType refuses a value of user.mime_type that is no media type.
func CheckType(mediaType string) error {
	base, _, err := mime.ParseMediaType(mediaType)
	// The server fails on some quoted parameters.
	if err != nil || !strings.Contains(base, "/") || strings.ContainsAny(mediaType, `*"`) || !printable(mediaType) {
		return fmt.Errorf("%w: %q is no media type without quotes, such as image/tiff", remote.ErrInvalid, mediaType)
	}
	return nil
}

func encodeNumber(properties Properties, name string, number remote.Optional, base int) {
	if number.Set {
		properties[name] = strconv.FormatUint(uint64(number.Value), base)
	}
}

func decodeNumber(text string, base int) remote.Optional {
	number, err := strconv.ParseUint(text, base, 32)
	if err != nil {
		return remote.Optional{}
	}
	return remote.Optional{Value: uint32(number), Set: true}
}

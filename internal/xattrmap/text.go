package xattrmap

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
)

const (
	escapedName  = ownPrefix + "x-"
	escapedValue = ownPrefix + "base64."
	// serverEscape starts a value that the server would decode.
	serverEscape = "utf-8''"
)

// serverNames are dropped by DuraCloud, or mean something to it.
var serverNames = []string{
	"accept-ranges", "content-checksum", "content-length", "content-md5", "content-mimetype", "content-modified",
	"content-size", "content-type", "copy-source", "copy-source-store", "date", "etag", "last-modified",
}

// FromServer reports whether a property is DuraCloud's own or its backend's.
func FromServer(property string) bool {
	return slices.Contains(serverNames, property) || strings.HasPrefix(property, "x-amz-")
}

// taken reports whether a name cannot be both a property and the xattr of that name.
func taken(name string) bool {
	return FromServer(name) || name == syncToolTime || name == remote.MediaTypeXattr ||
		strings.HasPrefix(name, ownPrefix) || strings.HasPrefix(name, "durafs.")
}

func plainName(name string) bool {
	// DuraCloud's documentation reserves these too, though its server keeps them.
	reserved := name == "space-count" || name == "space-created" || strings.HasPrefix(name, "acl-")
	return name != "" && !taken(name) && !reserved && !strings.ContainsFunc(name, func(r rune) bool {
		return !lowerOrDigit(r) && !strings.ContainsRune("!#$&'+-.^_`|~", r)
	})
}

func lowerOrDigit(r rune) bool { return 'a' <= r && r <= 'z' || '0' <= r && r <= '9' }

func encodeName(name string) string {
	if plainName(name) {
		return name
	}
	escaped := []byte(escapedName)
	for _, b := range []byte(name) {
		if lowerOrDigit(rune(b)) || b == '.' {
			escaped = append(escaped, b)
		} else {
			escaped = fmt.Appendf(escaped, "-%02x", b)
		}
	}
	return string(escaped)
}

func decodeName(property string) (name string, listed bool) {
	escaped, ok := strings.CutPrefix(property, escapedName)
	if !ok {
		return property, property != "" && !taken(property)
	}
	name, err := url.PathUnescape(strings.ReplaceAll(escaped, "-", "%"))
	return name, err == nil && name != "" && name != remote.MediaTypeXattr && encodeName(name) == property
}

func printable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}

func encodeValue(value string) string {
	if printable(value) && value == strings.TrimSpace(value) && !strings.HasPrefix(value, escapedValue) &&
		!strings.HasPrefix(strings.ToLower(value), serverEscape) {
		return value
	}
	return escapedValue + base64.RawURLEncoding.EncodeToString([]byte(value))
}

// decodeValue leaves alone what encodeValue cannot have made.
func decodeValue(stored string) string {
	if escaped, ok := strings.CutPrefix(stored, escapedValue); ok {
		if value, err := base64.RawURLEncoding.DecodeString(escaped); err == nil && encodeValue(string(value)) == stored {
			return string(value)
		}
	}
	return stored
}

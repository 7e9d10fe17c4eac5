package durastore

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	propertyPrefix = "x-dura-meta-"
	// typeProperty sets the type in a POST. No read shows it.
	typeProperty = "content-mimetype"
	// maxProperties is S3's limit on the bytes of stored names and values.
	maxProperties = 2048
	// encodedMark starts a value that is stored form-encoded.
	encodedMark = "UTF-8''"
)

// computed are the names that the server drops from what it is sent.
var computed = []string{
	"content-md5", "content-checksum", "content-modified", "content-size",
	"content-length", "content-type", "last-modified", "date", "etag",
}

// headersAfter gives the first value of each header that starts with prefix,
// by the rest of its name. Like Tomcat, it takes names in any case.
func headersAfter(header http.Header, prefix string) map[string]string {
	found := map[string]string{}
	for name, values := range header {
		if rest, ok := strings.CutPrefix(strings.ToLower(name), prefix); ok {
			found[rest] = values[0]
		}
	}
	return found
}

func sentProperties(header http.Header) (map[string]string, error) {
	properties := headersAfter(header, propertyPrefix)
	for name, value := range properties {
		if strings.ContainsFunc(value, func(r rune) bool { return r > '~' }) {
			return nil, failf(http.StatusBadRequest, "The property %s holds characters that are not US-ASCII", name)
		}
		if strings.Contains(value, "\t") {
			return nil, failf(http.StatusInternalServerError, "The property %s holds a tab", name)
		}
	}
	maps.DeleteFunc(properties, func(name, _ string) bool { return slices.Contains(computed, name) })
	return properties, nil
}

// EncodeProperties gives the form in which a PUT stores properties. A POST
// stores them as they are.
func EncodeProperties(properties map[string]string) map[string]string {
	stored := make(map[string]string, len(properties))
	for name, value := range properties {
		stored[strings.ReplaceAll(name, " ", "%20")+"*"] = encodedMark + formEncode(value)
	}
	return stored
}

// DecodeProperties reads either stored form, and fails on a POSTed value that
// only looks encoded.
func DecodeProperties(stored map[string]string) (map[string]string, error) {
	properties := make(map[string]string, len(stored))
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		value := stored[name]
		if encoded, ok := strings.CutPrefix(value, encodedMark); ok {
			var err error
			if value, err = url.QueryUnescape(encoded); err != nil {
				return nil, failf(http.StatusInternalServerError, "The property %s cannot be decoded", name)
			}
		}
		properties[strings.ReplaceAll(strings.TrimSuffix(name, "*"), "%20", " ")] = value
	}
	delete(properties, typeProperty)
	return properties, nil
}

var errOverBudget = failure{http.StatusInternalServerError, "Your metadata headers exceed the maximum allowed metadata size"}

func checkBudget(stored map[string]string) error {
	size := 0
	for name, value := range stored {
		size += len(name) + len(value)
	}
	if size > maxProperties {
		return errOverBudget
	}
	return nil
}

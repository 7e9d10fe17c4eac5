// Package lossless carries names and values through JSON, which would replace
// the bytes that are not UTF-8. Those, and "%", are written as "%XX".
package lossless

import (
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/durafs/durafs/remote"
)

// Escape returns valid UTF-8 that Unescape turns back into text.
func Escape(text string) string {
	if utf8.ValidString(text) && !strings.Contains(text, "%") {
		return text
	}
	var escaped strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r == '%' || r == utf8.RuneError && size == 1 {
			fmt.Fprintf(&escaped, "%%%02X", text[0])
		} else {
			escaped.WriteString(text[:size])
		}
		text = text[size:]
	}
	return escaped.String()
}

// Unescape reverses Escape, and leaves alone what Escape cannot have made.
func Unescape(escaped string) string {
	if text, err := url.PathUnescape(escaped); err == nil {
		return text
	}
	return escaped
}

// Entry returns a copy of entry, which may be nil, with each text converted.
func Entry(entry *remote.Entry, convert func(string) string) *remote.Entry {
	if entry == nil {
		return nil
	}
	e := *entry
	for _, text := range []*string{&e.Path, &e.ID, &e.Version, &e.MediaType, &e.State, &e.Private} {
		*text = convert(*text)
	}
	e.Facts = convertMap(e.Facts, convert)
	e.Attributes = Attributes(e.Attributes, convert)
	return &e
}

// Attributes returns a copy of a with each text converted.
func Attributes(a remote.Attributes, convert func(string) string) remote.Attributes {
	a.LinkTarget = convert(a.LinkTarget)
	a.Xattrs = convertMap(a.Xattrs, convert)
	return a
}

func convertMap(texts map[string]string, convert func(string) string) map[string]string {
	if len(texts) == 0 {
		return nil
	}
	converted := make(map[string]string, len(texts))
	for name, value := range texts {
		converted[convert(name)] = convert(value)
	}
	return converted
}

// Package names maps the segments of content IDs to file names and back.
//
// A segment that is a valid file name is its own name. The others are escaped
// with "?", which DuraCloud refuses in a new ID, so no name that can be
// created is ever an escape.
package names

import (
	"crypto/sha256"
	"encoding/hex"
	"path"
	"strings"
	"unicode/utf8"
)

const (
	// Max is the length in bytes of the longest file name.
	Max = 255

	folderMark = "?folder"
	longMark   = "?~"
	// A long name keeps this much of its start, and of its extension.
	longStart, longExtension = 200, 16
)

var special = map[string]string{"": "?empty", ".": "?dot", "..": "?dotdot"}

// Show returns the name of a segment. beside is for a folder that has the same
// segment as a file.
func Show(segment string, beside bool) string {
	suffix := ""
	if beside {
		suffix = folderMark
	}
	name, ok := special[segment]
	if !ok {
		name = strings.ReplaceAll(segment, "?", "??")
	}
	if len(name)+len(suffix) > Max {
		name = shorten(segment)
	}
	return name + suffix
}

func shorten(segment string) string {
	start := segment[:min(len(segment), longStart)]
	for len(start)+strings.Count(start, "?") > longStart || len(start) < len(segment) && start != "" && !utf8.RuneStart(segment[len(start)]) {
		start = start[:len(start)-1]
	}
	extension := path.Ext(segment)
	if len(extension) > longExtension || strings.Contains(extension, "?") {
		extension = ""
	}
	sum := sha256.Sum256([]byte(segment))
	return strings.ReplaceAll(start, "?", "??") + longMark + hex.EncodeToString(sum[:8]) + extension
}

// Name is what a file name says about its segment.
type Name struct {
	// Segment is only the start of the segment if Long is set.
	Segment string
	Long    bool
	// Beside is set if only a folder is meant.
	Beside bool
}

// Parse reverses Show. It fails for a name that Show gives to no segment,
// though only a listing can tell that of a long one.
func Parse(name string) (parsed Name, ok bool) {
	var segment strings.Builder
	rest := name
	for {
		before, after, found := strings.Cut(rest, "??")
		if !found || strings.Contains(before, "?") {
			break
		}
		segment.WriteString(before + "?")
		rest = after
	}
	rest, parsed.Beside = strings.CutSuffix(rest, folderMark)
	rest, _, parsed.Long = strings.Cut(rest, longMark)
	parsed.Segment = segment.String() + rest
	for stored, escape := range special {
		if parsed.Segment == escape && segment.Len() == 0 {
			parsed.Segment = stored
		}
	}
	return parsed, parsed.Long && len(name) <= Max || Show(parsed.Segment, parsed.Beside) == name
}

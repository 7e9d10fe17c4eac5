package dspace

import (
	"fmt"
	"path"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const (
	nameLimit      = 255
	extensionLimit = 16

	handleFolder = ".handle"
	uuidFolder   = ".uuid"
	// uploadPrefix marks a file that is not yet verified, or lacks its policies.
	uploadPrefix = ".durafs-upload-"
)

var tagPattern = regexp.MustCompile(` \[(` + uuidPattern + `)\](?:\.[^.]*)?$`)

// tagOf returns the UUID in what looks like a tagged name, or "".
func tagOf(name string) string {
	if match := tagPattern.FindStringSubmatch(name); match != nil {
		return match[1]
	}
	return ""
}

// taggedName is "TITLE [UUID]", before the extension of a file. It is a valid
// name whatever the title, and depends on no other object.
func taggedName(o *object) string {
	stem := strings.NewReplacer("/", "_", "\x00", "_").Replace(strings.ToValidUTF8(o.Title, "_"))
	tail := " [" + o.UUID + "]"
	if extension := path.Ext(stem); o.Kind == bitstream && len(extension) > 1 &&
		len(extension) <= extensionLimit && extension != stem {
		stem, tail = strings.TrimSuffix(stem, extension), tail+extension
	}
	if room := nameLimit - len(tail); len(stem) > room {
		stem = strings.ToValidUTF8(stem[:room], "")
	}
	if stem == "" {
		stem = "untitled"
	}
	return stem + tail
}

func usableAsName(title string) bool {
	return treepath.ValidName(title) && title != handleFolder && title != uuidFolder
}

// nameAll names the children of one folder. All that share a title are tagged,
// so that a name never passes from one object to another.
func nameAll(children []*object) map[string]*object {
	titles, uuids := make(map[string]int, len(children)), make(map[string]bool, len(children))
	for _, child := range children {
		titles[child.Title]++
		uuids[child.UUID] = true
	}
	named := make(map[string]*object, len(children))
	for _, child := range children {
		if usableAsName(child.Title) && titles[child.Title] == 1 && !uuids[tagOf(child.Title)] {
			named[child.Title] = child
		} else {
			named[taggedName(child)] = child
		}
	}
	return named
}

// checkName refuses a name that would not be listed as it was given.
func checkName(name string, of remote.Kind) error {
	var fault string
	switch {
	case len(name) > nameLimit:
		return fmt.Errorf("%w: over %d bytes", remote.ErrNameTooLong, nameLimit)
	case !usableAsName(name) || strings.HasPrefix(name, uploadPrefix):
		fault = "it is reserved"
	case !utf8.ValidString(name):
		fault = "DSpace holds only UTF-8"
	case strings.ContainsFunc(name, unicode.IsControl):
		fault = "it has a control character"
	case of == remote.Folder && strings.TrimSpace(name) != name:
		fault = "DSpace drops the blanks around a title"
	default:
		return nil
	}
	return fmt.Errorf("%w: the name %q: %s", remote.ErrInvalid, name, fault)
}

func refusal(format string, args ...any) error {
	return fmt.Errorf("%w: %s", remote.ErrRefused, fmt.Sprintf(format, args...))
}

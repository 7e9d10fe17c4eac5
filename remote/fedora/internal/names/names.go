// Package names maps file names to the path segments that Fedora stores.
//
// A name is stored as it is, unless the server would refuse it or take it for
// another. Then each offending byte is stored as "~xHH". A segment from another
// client that no file name maps to is shown under an alias, "STEM~hHASH.EXT".
package names

import (
	"crypto/sha256"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/durafs/durafs/internal/treepath"
)

// History is the name of the hidden folder of old versions.
const History = ".versions"

// Rules are what one generation of servers cannot hold.
type Rules struct {
	// misread matches what makes a request fail or reach another resource.
	misread *regexp.Regexp
	// unwise matches what works only on some servers, or is not listed rightly.
	unwise *regexp.Regexp
}

const (
	everywhere = `[#/\\\x00]|fcr:|^\.\.?$`
	modeShape  = everywhere + `|[+*|\[\]{\x{FFFF}]|^[\x01- ]|[\x01- ]$|^(tx|jcr):`
	aliasMark  = `~h[0-9a-f]{16}`
)

// The rules of each generation.
var (
	Fedora4 = Rules{regexp.MustCompile(modeShape), regexp.MustCompile(aliasMark + `|:`)}
	Fedora5 = Rules{regexp.MustCompile(modeShape), regexp.MustCompile(aliasMark + `|^fedora:`)}
	Fedora6 = Rules{
		regexp.MustCompile(everywhere),
		regexp.MustCompile(aliasMark + `|%[[:xdigit:]]{2}|%2?$|^(\.fcrepo|fcr-root|fcr-container\.nt)$|~fcr-(desc|acl)(\.nt)?$`),
	}
)

var (
	escaped = regexp.MustCompile(`~x[0-9A-F]{2}`)
	alias   = regexp.MustCompile(aliasMark)
)

// Stored is the segment for a valid name.
func (r Rules) Stored(name string) string {
	if !r.troubled(name) && r.unescape(name) == name {
		return name
	}
	offends := make([]bool, len(name))
	for _, pattern := range []*regexp.Regexp{r.misread, r.unwise, escaped} {
		for _, span := range pattern.FindAllStringIndex(name, -1) {
			offends[culprit(name, span[0], span[1])] = true
		}
	}
	var segment []byte
	for i := 0; i < len(name); {
		char, size := utf8.DecodeRuneInString(name[i:])
		for _, b := range []byte(name[i : i+size]) {
			if offends[i] || char == utf8.RuneError && size == 1 {
				segment = fmt.Appendf(segment, "~x%02X", b)
			} else {
				segment = append(segment, b)
			}
		}
		i += size
	}
	return string(segment)
}

// culprit picks the one character of a match whose escape makes it harmless.
func culprit(name string, start, end int) int {
	if name[end-1] == ':' {
		return end - 1
	}
	return start
}

// Shown is the file name for a segment.
func (r Rules) Shown(segment string) string {
	name := r.unescape(segment)
	if treepath.ValidName(name) && name != History && !r.troubled(segment) {
		return name
	}
	readable := strings.NewReplacer("/", "_", "\x00", "_").Replace(segment)
	extension := path.Ext(readable)
	if len(extension) > 16 || extension == readable {
		extension = ""
	}
	stem := strings.TrimSuffix(readable, extension)
	sum := sha256.Sum256([]byte(segment))
	return fmt.Sprintf("%s~h%x%s", strings.ToValidUTF8(stem[:min(len(stem), 200)], ""), sum[:8], extension)
}

// MayBeAlias reports whether only a listing can tell what name stands for.
func MayBeAlias(name string) bool { return alias.MatchString(name) }

// Reachable reports whether a request for segment reaches that resource.
func (r Rules) Reachable(segment string) bool {
	return segment != "" && utf8.ValidString(segment) && !r.misread.MatchString(segment)
}

func (r Rules) troubled(name string) bool {
	return !r.Reachable(name) || r.unwise.MatchString(name)
}

// unescape reverses Stored, and leaves alone what Stored cannot have made.
func (r Rules) unescape(segment string) string {
	if !strings.Contains(segment, "~x") {
		return segment
	}
	name := escaped.ReplaceAllStringFunc(segment, func(escape string) string {
		b, _ := strconv.ParseUint(escape[2:], 16, 8)
		return string([]byte{byte(b)})
	})
	if name != segment && treepath.ValidName(name) && r.Stored(name) == segment {
		return name
	}
	return segment
}

package rest

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/durafs/durafs/remote"
)

const (
	// MaxItemSize is the limit of one upload or copy in Amazon S3.
	MaxItemSize = 5 << 30
	// MaxIDLength counts bytes after form encoding.
	MaxIDLength = 1024

	// propertyBudget is S3's 2 KB, less what the server adds by itself.
	propertyBudget = 2048 - 150
	// maxProperties keeps a request under Tomcat's 100 headers.
	maxProperties = 80
)

// Addressable reports whether a URL can name the item.
func Addressable(id string) bool {
	for segment := range strings.SplitSeq(strings.TrimSuffix(id, "/"), "/") {
		if segment == "" || segment == "." || segment == ".." {
			return false
		}
	}
	return !strings.Contains(id, "\x00")
}

var doubtful = regexp.MustCompile(`(?i)%2f|%5c|[\\\r\n\x{2028}\x{2029}]`)

// Doubtful reports whether some versions of the server refuse the ID.
func Doubtful(id string) bool {
	return strings.ContainsAny(id, "%\\\r\n\u2028\u2029") && doubtful.MatchString(id)
}

// CheckID refuses an ID that no server should be given.
func CheckID(id string) error {
	if !utf8.ValidString(id) {
		return fmt.Errorf("%w: the name %q is not UTF-8", remote.ErrInvalid, id)
	}
	for _, r := range id {
		if r < ' ' && r != '\t' || strings.ContainsRune("?\\\u2028\u2029\ufffe\uffff", r) {
			return fmt.Errorf("%w: DuraCloud allows no %q in a name, as in %q", remote.ErrInvalid, r, id)
		}
	}
	if !Addressable(id) {
		return fmt.Errorf("%w: the ID %q has an empty, \".\" or \"..\" part", remote.ErrInvalid, id)
	}
	if length := formLength(id); length > MaxIDLength {
		return fmt.Errorf("%w: the ID would have %d bytes once encoded, and DuraCloud allows %d",
			remote.ErrNameTooLong, length, MaxIDLength)
	}
	return nil
}

var (
	// routes are paths of the API, so a space of such a name cannot be reached.
	routes      = []string{"acl", "audit", "aux", "bit-integrity", "logout", "manifest", "report", "spaces", "stores", "task"}
	spaceName   = regexp.MustCompile(`^[a-z][a-z0-9.-]{1,40}[a-z0-9]$`)
	spaceTidied = regexp.MustCompile(`[.-][.-]|\.[0-9][^.]*$`)
)

// IsRoute reports whether the URL of a space of that name means something else.
func IsRoute(space string) bool { return slices.Contains(routes, space) }

// CheckSpaceName refuses a name that a new space cannot have.
func CheckSpaceName(name string) error {
	if IsRoute(name) || name == "init" || name == "security" {
		return fmt.Errorf("%w: DuraCloud reserves the space name %q", remote.ErrInvalid, name)
	}
	if !spaceName.MatchString(name) || spaceTidied.MatchString(name) {
		return fmt.Errorf("%w: %q is no name for a space: use 3 to 42 of a-z, 0-9 and single dots or hyphens, "+
			"with a letter first and after the last dot", remote.ErrInvalid, name)
	}
	return nil
}

// Cost is what the metadata takes of S3's limit, when it is stored by a PUT.
func (m Meta) Cost() int {
	const perProperty = len("*" + encodedValue)
	cost := len(typeProperty) + perProperty + formLength(m.Type)
	for name, value := range m.Properties {
		cost += formLength(name) + perProperty + formLength(value)
	}
	return cost
}

// Check refuses metadata over the limit, which the server would answer only
// after 13 minutes, or with a false success.
func (m Meta) Check() error {
	if cost := m.Cost(); cost > propertyBudget {
		return fmt.Errorf("%w: they would take %d bytes once encoded, and DuraCloud has room for %d of its 2 KB",
			remote.ErrAttributesTooLarge, cost, propertyBudget)
	}
	if count := len(m.Properties); count > maxProperties {
		return fmt.Errorf("%w: there would be %d, and DuraCloud takes %d", remote.ErrAttributesTooLarge, count, maxProperties)
	}
	return nil
}

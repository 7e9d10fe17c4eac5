package props

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

// The predicates behind stat.
const (
	modified   = statNamespace + "modified"
	mode       = statNamespace + "mode"
	uid        = statNamespace + "uid"
	gid        = statNamespace + "gid"
	linkTarget = statNamespace + "linkTarget"
	chosenType = statNamespace + "mediaType"
	// content is a digest of the bytes that modified and linkTarget describe.
	// Properties outlive the bytes when another client replaces those.
	content = statNamespace + "content"
)

// The limits of Linux for an xattr's name after "user.", and for its value.
const (
	longestName  = 250
	longestValue = 64 << 10
)

// Set is the properties of one resource: the objects of each predicate.
type Set map[string][]rdf.Term

// Add records one property.
func (s Set) Add(predicate string, object rdf.Term) {
	s[predicate] = append(s[predicate], object)
}

// Text is the value of a predicate that has exactly one, or else "".
func (s Set) Text(predicate string) string {
	terms := s[predicate]
	if len(terms) == 0 || slices.ContainsFunc(terms, func(t rdf.Term) bool { return t != terms[0] }) {
		return ""
	}
	return textOf(terms[0])
}

// Time is the value of a predicate as a time, or the zero time.
func (s Set) Time(predicate string) time.Time {
	value, _ := time.Parse(time.RFC3339Nano, s.Text(predicate))
	return value
}

// Is reports whether the resource has one of the types.
func (s Set) Is(types ...string) bool {
	return slices.ContainsFunc(s[rdf.Type], func(t rdf.Term) bool { return slices.Contains(types, t.Value) })
}

// MediaType is the type that the server sends with the content.
func (s Set) MediaType() string { return cmp.Or(s.Text(MediaType), s.Text(Fedora+"mimeType")) }

// Digests are the recorded checksums, the quickest strong one first.
func (s Set) Digests() remote.Digests {
	var digests remote.Digests
	for _, algorithm := range []remote.Algorithm{remote.SHA256, remote.SHA512, remote.SHA1, remote.MD5} {
		for _, term := range slices.Concat(s[Digest], s[Fedora+"digest"]) {
			urn := strings.ToLower(strings.ReplaceAll(term.Value, "-", ""))
			if hex, ok := strings.CutPrefix(urn, "urn:"+string(algorithm)+":"); ok && digests.Get(algorithm) == "" {
				digests = append(digests, remote.Digest{Algorithm: algorithm, Hex: hex})
			}
		}
	}
	return digests
}

// Managed reports whether only the server may make a statement.
func Managed(triple rdf.Triple) bool {
	return managed(triple.Predicate) || triple.Predicate == rdf.Type && managed(triple.Object.Value)
}

// Own is the part of s that clients wrote.
func (s Set) Own() Set {
	own := Set{}
	for predicate, terms := range s {
		for _, term := range terms {
			if !Managed(rdf.Triple{Predicate: predicate, Object: term}) {
				own.Add(predicate, term)
			}
		}
	}
	return own
}

// Facts are the server's own properties, as read-only xattrs.
func (s Set) Facts() map[string]string {
	facts := map[string]string{}
	for _, predicate := range []string{
		Created, Created + "By", LastModified, LastModified + "By", Size, Digest, MediaType, Filename,
	} {
		if text := s.Text(predicate); text != "" {
			facts[nameOf(predicate)] = text
		} else if len(s[predicate]) > 1 {
			facts[nameOf(predicate)] = valueOf(s[predicate])
		}
	}
	return facts
}

// Attributes are what a user sees of s. whole is unset if some property is too
// large to be an xattr.
func (s Set) Attributes() (attributes remote.Attributes, whole bool) {
	attributes = remote.Attributes{Mode: s.number(mode, 8, 12), UID: s.number(uid, 10, 32), GID: s.number(gid, 10, 32)}
	bound := s.Text(content)
	if bound == "" || slices.ContainsFunc(s.Digests(), func(d remote.Digest) bool { return d.Hex == bound }) {
		attributes.Modified, attributes.LinkTarget = s.Time(modified), s.Text(linkTarget)
	}
	xattrs, whole := map[string]string{}, true
	for predicate, terms := range s.Own() {
		if strings.HasPrefix(predicate, statNamespace) {
			continue
		}
		if name, value := nameOf(predicate), valueOf(terms); len(name) <= longestName && len(value) <= longestValue {
			xattrs[name] = value
		} else {
			whole = false
		}
	}
	if chosen := s.Text(chosenType); chosen != "" && sameMediaType(chosen, s.MediaType()) {
		xattrs[remote.MediaTypeXattr] = chosen
	}
	if len(xattrs) > 0 {
		attributes.Xattrs = xattrs
	}
	return attributes, whole
}

func (s Set) number(predicate string, base, bits int) remote.Optional {
	value, err := strconv.ParseUint(s.Text(predicate), base, bits)
	if err != nil {
		return remote.Optional{}
	}
	return remote.Optional{Value: uint32(value), Set: true}
}

// sameMediaType allows for the way in which servers tidy a type.
func sameMediaType(a, b string) bool {
	tidy := strings.NewReplacer(" ", "", `"`, "")
	return b == "" || strings.EqualFold(tidy.Replace(a), tidy.Replace(b))
}

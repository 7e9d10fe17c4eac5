// Package props maps a resource's RDF properties to the attributes of a file,
// and back. Its functions are pure.
package props

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

// The namespaces that Fedora itself uses.
const (
	LDP     = "http://www.w3.org/ns/ldp#"
	Fedora  = "http://fedora.info/definitions/v4/repository#"
	Premis  = "http://www.loc.gov/premis/rdf/v1#"
	EBUCore = "http://www.ebu.ch/metadata/ontologies/ebucore/ebucore#"
	memento = "http://mementoweb.org/ns#"
)

// The predicates that the server manages and durafs reads.
const (
	Created      = Fedora + "created"
	LastModified = Fedora + "lastModified"
	Size         = Premis + "hasSize"
	Digest       = Premis + "hasMessageDigest"
	MediaType    = EBUCore + "hasMimeType"
	Filename     = EBUCore + "filename"
)

// The namespaces of durafs: one for what stat shows, one for plain xattrs.
const (
	statNamespace  = "https://github.com/durafs/durafs/ns#"
	xattrNamespace = "https://github.com/durafs/durafs/xattr#"
)

// prefixes are part of the format: a new one would rename stored properties.
var prefixes = map[string]string{
	"dc":      "http://purl.org/dc/elements/1.1/",
	"dcterms": "http://purl.org/dc/terms/",
	"ebucore": EBUCore,
	"edm":     "http://www.europeana.eu/schemas/edm/",
	"fedora":  Fedora,
	"foaf":    "http://xmlns.com/foaf/0.1/",
	"ldp":     LDP,
	"ore":     "http://www.openarchives.org/ore/terms/",
	"owl":     "http://www.w3.org/2002/07/owl#",
	"pcdm":    "http://pcdm.org/models#",
	"premis":  Premis,
	"rdf":     "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
	"rdfs":    "http://www.w3.org/2000/01/rdf-schema#",
	"schema":  "http://schema.org/",
	"skos":    "http://www.w3.org/2004/02/skos/core#",
}

var (
	// Fedora 4 and 5 accept a predicate that does not end in an XML name, and
	// can then no longer describe the resource.
	localName   = regexp.MustCompile(`^[A-Za-z_][\w.-]*$`)
	writableIRI = regexp.MustCompile(`^(https?://|info:|urn:).*[/#:][A-Za-z_][\w.-]*$`)
	localEscape = regexp.MustCompile(`_[0-9A-F]{2}`)
)

// managed reports whether only the server may write a predicate or a type.
func managed(iri string) bool {
	switch iri {
	case Size, Digest, MediaType, Filename, Premis + "hasFixity", "http://www.loc.gov/premis/rdf/v3/size",
		"http://www.iana.org/assignments/relation/describedby":
		return true
	}
	for _, namespace := range []string{Fedora, LDP, memento, "http://fedora.info/definitions/v4/rest-api#", "http://www.jcp.org/jcr/"} {
		if strings.HasPrefix(iri, namespace) {
			return true
		}
	}
	return false
}

// nameOf is the name, after "user.", of the xattr for a predicate.
func nameOf(predicate string) string {
	if local, ours := strings.CutPrefix(predicate, xattrNamespace); ours {
		name := localEscape.ReplaceAllStringFunc(local, func(escape string) string {
			b, _ := strconv.ParseUint(escape[1:], 16, 8)
			return string([]byte{byte(b)})
		})
		if name != "" && name != remote.MediaTypeXattr && predicateOf(name) == predicate {
			return name
		}
	}
	for prefix, namespace := range prefixes {
		if local, ok := strings.CutPrefix(predicate, namespace); ok && localName.MatchString(local) {
			return prefix + "." + local
		}
	}
	return predicate
}

func predicateOf(name string) string {
	prefix, local, _ := strings.Cut(name, ".")
	if namespace, known := prefixes[prefix]; known && localName.MatchString(local) {
		return namespace + local
	}
	if rdf.ValidIRI(name) && (strings.Contains(name, "://") || writableIRI.MatchString(name)) {
		return name
	}
	predicate := []byte(xattrNamespace)
	for i, b := range []byte(name) {
		letter := 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z'
		inner := '0' <= b && b <= '9' || b == '.' || b == '-' || b == '_' && !localEscape.MatchString(name[i:min(i+3, len(name))])
		if letter || inner && i > 0 {
			predicate = append(predicate, b)
		} else {
			predicate = fmt.Appendf(predicate, "_%02X", b)
		}
	}
	return string(predicate)
}

// writable returns the predicate of an xattr that a user may change.
func writable(name string) (string, error) {
	predicate := predicateOf(name)
	switch {
	case managed(predicate), strings.HasPrefix(predicate, statNamespace):
		return "", fmt.Errorf("%w: the property %q is read-only", remote.ErrRefused, name)
	case !writableIRI.MatchString(predicate):
		return "", fmt.Errorf("%w: the property %q must end in a word after \"/\" or \"#\"", remote.ErrInvalid, name)
	case nameOf(predicate) != name:
		return "", fmt.Errorf("%w: the property %q goes by the name %q", remote.ErrInvalid, name, "user."+nameOf(predicate))
	}
	return predicate, nil
}

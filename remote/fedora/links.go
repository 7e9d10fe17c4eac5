package fedora

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
)

// The types that decide how a resource behaves.
const (
	binaryType         = props.LDP + "NonRDFSource"
	basicContainerType = props.LDP + "BasicContainer"
	archivalGroupType  = props.Fedora + "ArchivalGroup"
	pairtreeType       = props.Fedora + "Pairtree"
)

// specialContainerTypes are those that a plain mkdir does not make.
var specialContainerTypes = []string{props.LDP + "DirectContainer", props.LDP + "IndirectContainer", archivalGroupType}

var containerTypes = append([]string{
	props.LDP + "Container", basicContainerType, props.Fedora + "Container", pairtreeType,
}, specialContainerTypes...)

// links are the targets of a reply's Link headers, by relation.
type links map[string][]string

var (
	linkPattern     = regexp.MustCompile(`<([^>]*)>((?:[^,"]|"[^"]*")*)`)
	relationPattern = regexp.MustCompile(`;\s*rel\s*=\s*(?:"([^"]*)"|([^;\s]+))`)
)

func parseLinks(header http.Header) links {
	parsed := links{}
	for _, line := range header.Values("Link") {
		for _, link := range linkPattern.FindAllStringSubmatch(line, -1) {
			if match := relationPattern.FindStringSubmatch(link[2]); match != nil {
				for relation := range strings.FieldsSeq(match[1] + match[2]) {
					parsed[relation] = append(parsed[relation], link[1])
				}
			}
		}
	}
	return parsed
}

func (l links) target(relation string) string {
	if len(l[relation]) == 0 {
		return ""
	}
	return l[relation][0]
}

func (l links) hasType(types ...string) bool {
	return slices.ContainsFunc(l["type"], func(t string) bool { return slices.Contains(types, t) })
}

func (l links) kind() remote.Kind {
	switch {
	case l.hasType(binaryType):
		return remote.File
	case l.hasType(containerTypes...):
		return remote.Folder
	case l.target("describedby") != "": // The beta API shows no more of a binary.
		return remote.File
	}
	return remote.Unknown
}

func typeLink(iri string) string { return "<" + iri + `>; rel="type"` }

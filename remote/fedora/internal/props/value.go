package props

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

// listMark starts an xattr value that is a list of RDF terms, and not text.
const listMark = "rdf: "

// bytesType marks a value in base64, which an RDF literal could not hold.
const bytesType = statNamespace + "bytes"

// valueOf is the xattr value for the objects of one predicate.
func valueOf(terms []rdf.Term) string {
	if len(terms) == 1 {
		if text := textOf(terms[0]); textTerm(text) == terms[0] && !strings.HasPrefix(text, listMark) {
			return text
		}
	}
	written := make([]string, len(terms))
	for i, term := range terms {
		written[i] = term.String()
	}
	slices.Sort(written)
	return listMark + strings.Join(slices.Compact(written), ", ")
}

func termsOf(value string) ([]rdf.Term, error) {
	list, isList := strings.CutPrefix(value, listMark)
	if !isList {
		return []rdf.Term{textTerm(value)}, nil
	}
	terms, err := rdf.ParseList(list)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", remote.ErrInvalid, err)
	}
	for _, term := range terms {
		if term.Kind == rdf.Blank || !utf8.ValidString(term.String()) ||
			term.Kind == rdf.IRI && !rdf.ValidIRI(term.Value) || term.Datatype != "" && !rdf.ValidIRI(term.Datatype) {
			return nil, fmt.Errorf("%w: %q is neither a literal in UTF-8 nor an absolute URI", remote.ErrInvalid, term)
		}
	}
	return terms, nil
}

func textTerm(text string) rdf.Term {
	// Fedora 4 and 5 separate the parts of a stored literal by control characters.
	unfit := func(r rune) bool { return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF }
	if utf8.ValidString(text) && !strings.ContainsFunc(text, unfit) {
		return rdf.Text(text)
	}
	return rdf.Term{Value: base64.StdEncoding.EncodeToString([]byte(text)), Datatype: bytesType}
}

func textOf(term rdf.Term) string {
	if term.Datatype == bytesType {
		if text, err := base64.StdEncoding.DecodeString(term.Value); err == nil {
			return string(text)
		}
	}
	return term.Value
}

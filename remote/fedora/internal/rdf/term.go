// Package rdf reads N-Triples and writes SPARQL Update, as far as Fedora
// needs them. Whatever a term holds, it is written as one term.
package rdf

import (
	"fmt"
	"strings"
)

// Type is the predicate rdf:type.
const Type = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"

const xsdString = "http://www.w3.org/2001/XMLSchema#string"

// Kind tells the sorts of term apart.
type Kind uint8

// The kinds of term.
const (
	Literal Kind = iota
	IRI
	Blank
)

// Term is a subject or an object. A plain string has no Datatype.
type Term struct {
	Kind               Kind
	Value              string
	Language, Datatype string
}

// Triple is one statement.
type Triple struct {
	Subject   Term
	Predicate string
	Object    Term
}

// Text is a plain string.
func Text(value string) Term { return Term{Value: value} }

// Link is a reference to a resource.
func Link(iri string) Term { return Term{Kind: IRI, Value: iri} }

// String writes t as both N-Triples and SPARQL do.
func (t Term) String() string {
	switch {
	case t.Kind == IRI:
		return bracket(t.Value)
	case t.Kind == Blank:
		return "_:" + t.Value
	case t.Language != "":
		return quote(t.Value) + "@" + t.Language
	case t.Datatype != "":
		return quote(t.Value) + "^^" + bracket(t.Datatype)
	}
	return quote(t.Value)
}

func (t Triple) String() string {
	return fmt.Sprintf("%s %s %s .", t.Subject, bracket(t.Predicate), t.Object)
}

// ValidIRI reports whether iri is absolute and can be written unchanged.
func ValidIRI(iri string) bool {
	return strings.Index(iri, ":") > 0 && !strings.ContainsFunc(iri, endsIRI)
}

func endsIRI(r rune) bool { return r <= ' ' || strings.ContainsRune("<>\"{}|^`\\", r) }

func bracket(iri string) string {
	written := []byte{'<'}
	for _, b := range []byte(iri) {
		if endsIRI(rune(b)) {
			written = fmt.Appendf(written, "%%%02X", b)
		} else {
			written = append(written, b)
		}
	}
	return string(append(written, '>'))
}

var literalEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "\t", `\t`)

func quote(text string) string { return `"` + literalEscapes.Replace(text) + `"` }

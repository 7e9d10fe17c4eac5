package rdf

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxLine bounds one statement.
const MaxLine = 16 << 20

// ErrSyntax is text that is not N-Triples.
var ErrSyntax = errors.New("malformed RDF")

// Scan calls visit for each statement of an N-Triples document.
func Scan(document io.Reader, visit func(Triple) error) error {
	lines := bufio.NewScanner(document)
	lines.Buffer(nil, MaxLine)
	for number := 1; lines.Scan(); number++ {
		p := parser{rest: strings.TrimSpace(lines.Text())}
		if p.rest == "" || p.rest[0] == '#' {
			continue
		}
		subject, predicate, object := p.term(), p.term(), p.term()
		if p.failed || !p.take(".") || subject.Kind == Literal || predicate.Kind != IRI {
			return fmt.Errorf("%w in line %d", ErrSyntax, number)
		}
		if err := visit(Triple{subject, predicate.Value, object}); err != nil {
			return err
		}
	}
	return lines.Err()
}

// ParseList reads terms that are separated by commas.
func ParseList(list string) ([]Term, error) {
	p := parser{rest: list}
	terms := []Term{p.term()}
	for !p.failed && p.take(",") {
		terms = append(terms, p.term())
	}
	if p.failed || strings.TrimSpace(p.rest) != "" {
		return nil, fmt.Errorf(`%w: write values as "text", "text"@en, "1"^^<type> or <link>, with commas between`, ErrSyntax)
	}
	return terms, nil
}

type parser struct {
	rest   string
	failed bool
}

// take skips blanks, and then token if it comes next.
func (p *parser) take(token string) (found bool) {
	p.rest, found = strings.CutPrefix(strings.TrimLeft(p.rest, " \t\r\n"), token)
	return found
}

func (p *parser) term() Term {
	switch {
	case p.take("<"):
		return Link(p.until('>'))
	case p.take("_:"):
		return Term{Kind: Blank, Value: p.word("-_")}
	case p.take(`"`):
		return p.literal()
	}
	p.failed = true
	return Term{}
}

func (p *parser) literal() Term {
	term := Text(p.until('"'))
	switch {
	case p.take("@"):
		term.Language = p.word("-")
	case p.take("^^<"):
		if datatype := p.until('>'); datatype != xsdString {
			term.Datatype = datatype
		}
	}
	return term
}

// word reads ASCII letters, digits and the extra characters.
func (p *parser) word(extra string) string {
	rest := strings.TrimLeftFunc(p.rest, func(r rune) bool {
		return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || strings.ContainsRune(extra, r)
	})
	word := p.rest[:len(p.rest)-len(rest)]
	p.rest, p.failed = rest, p.failed || word == ""
	return word
}

// until reads escaped text up to the byte end.
func (p *parser) until(end byte) string {
	var text []byte
	for !p.failed {
		stop := strings.IndexAny(p.rest, string([]byte{end, '\\'}))
		if stop < 0 {
			break
		}
		run, found := p.rest[:stop], p.rest[stop]
		p.rest = p.rest[stop+1:]
		if found == end {
			return string(text) + run
		}
		text = utf8.AppendRune(append(text, run...), p.escape())
	}
	p.failed = true
	return ""
}

func (p *parser) escape() rune {
	if p.rest == "" {
		p.failed = true
		return 0
	}
	letter := p.rest[0]
	p.rest = p.rest[1:]
	if i := strings.IndexByte(`tbnrf"'\`, letter); i >= 0 {
		return rune("\t\b\n\r\f\"'\\"[i])
	}
	if letter == 'U' {
		return p.hex(8)
	}
	p.failed = p.failed || letter != 'u'
	r := p.hex(4)
	// Java writes characters beyond U+FFFF as two escapes.
	if rest, paired := strings.CutPrefix(p.rest, `\u`); paired && utf16.IsSurrogate(r) {
		p.rest = rest
		return utf16.DecodeRune(r, p.hex(4))
	}
	return r
}

func (p *parser) hex(digits int) rune {
	if len(p.rest) < digits {
		p.failed = true
		return 0
	}
	code, err := strconv.ParseUint(p.rest[:digits], 16, 31)
	p.rest, p.failed = p.rest[digits:], p.failed || err != nil
	return rune(code)
}

package rdf

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func scanAll(document string) (triples []Triple, err error) {
	err = Scan(strings.NewReader(document), func(t Triple) error {
		triples = append(triples, t)
		return nil
	})
	return triples, err
}

func TestScan(t *testing.T) {
	for written, want := range map[string]Term{
		`"a\"\\\n\u00E9\uD83D\uDE00\U0001F600"`: Text("a\"\\\né😀😀"),
		`"x"^^<` + xsdString + `>`:              Text("x"),
		`"1"^^<t:int>`:                          {Value: "1", Datatype: "t:int"},
		`"x"@en-GB`:                             {Value: "x", Language: "en-GB"},
		`<http://a/\u00E9>`:                     Link("http://a/é"),
		`_:b0`:                                  {Kind: Blank, Value: "b0"},
	} {
		got, err := scanAll("# comment\n\n<s:s> <p:p> " + written + " .\r\n")
		if err != nil || !slices.Equal(got, []Triple{{Link("s:s"), "p:p", want}}) {
			t.Errorf("%s gave %v and the error %v", written, got, err)
		}
	}
}

func TestCutStatementIsAnError(t *testing.T) {
	const statement = `<s:s> <p:p> "a\u00E9"@en .`
	for end := 1; end < len(statement); end++ {
		if _, err := scanAll(statement[:end]); !errors.Is(err, ErrSyntax) {
			t.Errorf("%s gave %v", statement[:end], err)
		}
	}
}

func FuzzTextStaysOneTerm(f *testing.F) {
	f.Add("\" } ; DROP ALL # \\u0022\r\n>")
	f.Fuzz(func(t *testing.T, text string) {
		written := Triple{Link(text), text, Text(text)}.String()
		got, err := scanAll(written)
		if err != nil || len(got) != 1 || got[0].Object != Text(text) {
			t.Fatalf("%s gave %v and the error %v", written, got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(`"a"@en, "\u0031"^^<t:int>, <l:l>`)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = scanAll(text)
		terms, _ := ParseList(text)
		for _, term := range terms {
			if again, err := ParseList(term.String()); utf8.ValidString(text) && (err != nil || len(again) != 1 || again[0].String() != term.String()) {
				t.Fatalf("%v came back as %v, with the error %v", term, again, err)
			}
		}
	})
}

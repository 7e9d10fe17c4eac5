package props

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

func xattr(name, value string) remote.Attributes {
	return remote.Attributes{Xattrs: map[string]string{name: value}}
}

func roundTrip(wanted remote.Attributes) (remote.Attributes, error) {
	change, err := Set{}.Plan(wanted, nil)
	got, _ := Set(change).Attributes()
	return got, err
}

// The predicates are part of the format.
func TestPredicates(t *testing.T) {
	for name, predicate := range map[string]string{
		"dc.title":               "http://purl.org/dc/elements/1.1/title",
		"dcterms.title":          "http://purl.org/dc/terms/title",
		"http://example.org/a#b": "http://example.org/a#b",
		"xdg.origin.url":         xattrNamespace + "xdg.origin.url",
		"1 box_no_2A":            xattrNamespace + "_31_20box_no_5F2A",
	} {
		if got, err := writable(name); got != predicate || err != nil {
			t.Errorf("%q gave %q and the error %v, want %q", name, got, err, predicate)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		name, value string
		want        error
	}{
		{"fedora.created", "x", remote.ErrRefused},
		{"ldp.contains", "x", remote.ErrRefused},
		{Size, "1", remote.ErrRefused},
		{mode, "7", remote.ErrRefused},
		{"http://purl.org/dc/terms/title", "x", remote.ErrInvalid},
		{"http://example.org/", "x", remote.ErrInvalid},
		{"rdf.type", "text", remote.ErrInvalid},
		{"rdf.type", "rdf: <" + LDP + "Container>", remote.ErrInvalid},
		{"dc.title", `rdf: "a" } ; DROP ALL`, remote.ErrInvalid},
		{"dc.title", `rdf: <a:\u003E>`, remote.ErrInvalid},
		{"dc.title", strings.Repeat("x", longestValue+1), remote.ErrAttributesTooLarge},
		{remote.MediaTypeXattr, "text/plain\r\nX: y", remote.ErrInvalid},
		{remote.MediaTypeXattr, "Message/External-Body", remote.ErrInvalid},
	} {
		if err := Check(remote.Attributes{}, xattr(c.name, c.value)); !errors.Is(err, c.want) {
			t.Errorf("%s=%.40q gave %v, want %v", c.name, c.value, err, c.want)
		}
	}
}

func TestStatRoundTrips(t *testing.T) {
	wanted := remote.Attributes{
		Modified: time.Unix(-1e9, 123456789), LinkTarget: "../\xff",
		Mode: remote.Optional{Value: 0o4750, Set: true}, UID: remote.Optional{Set: true},
	}
	if got, err := roundTrip(wanted); err != nil || !got.Equal(wanted) {
		t.Errorf("got %+v and the error %v", got, err)
	}
}

func TestUntouchedPropertiesAreNotWritten(t *testing.T) {
	current := Set{
		"http://example.org/ns/":  {{Kind: rdf.Blank, Value: "b"}},
		"http://example.org/huge": {rdf.Text(strings.Repeat("x", longestValue+1))},
	}
	attributes, whole := current.Attributes()
	if change, err := current.Plan(attributes, nil); whole || len(change) > 0 || err != nil {
		t.Errorf("whole is %v, the change %v and the error %v", whole, change, err)
	}
}

func FuzzXattrRoundTrips(f *testing.F) {
	f.Add("dc.title", `"x"@en`)
	f.Add("_5F\xff", "\x00")
	f.Fuzz(func(t *testing.T, name, value string) {
		got, err := roundTrip(xattr(name, value))
		if err == nil && !strings.HasPrefix(value, listMark) && !got.Equal(xattr(name, value)) {
			t.Fatalf("%q=%q came back as %q", name, value, got.Xattrs)
		}
	})
}

func FuzzLiteralRoundTrips(f *testing.F) {
	f.Add(listMark+"x", "")
	f.Add("\x01", bytesType)
	f.Fuzz(func(t *testing.T, value, datatype string) {
		term := rdf.Term{Value: value, Datatype: datatype}
		if got, err := termsOf(valueOf([]rdf.Term{term})); err == nil && datatype == "" && (len(got) != 1 || got[0] != term) {
			t.Fatalf("%v came back as %v", term, got)
		}
	})
}

package props

import (
	"fmt"
	"maps"
	"mime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/rdf"
)

// MostBytes bounds the names and values of one resource's xattrs together.
const MostBytes = 1 << 20

// ExternalBody is the media type that makes Fedora 4 redirect to the content.
const ExternalBody = "message/external-body"

// Change is the new objects of each predicate that changes. None removes it.
type Change Set

// Check refuses attributes that cannot be stored in the place of before.
func Check(before, wanted remote.Attributes) error {
	total := 0
	for name, value := range wanted.Xattrs {
		if total += len(name) + len(value); total > MostBytes {
			return fmt.Errorf("%w: the limit is %d bytes", remote.ErrAttributesTooLarge, MostBytes)
		}
	}
	if year := wanted.Modified.UTC().Year(); year < 0 || year > 9999 {
		return fmt.Errorf("%w: the year %d is out of range", remote.ErrInvalid, year)
	}
	_, err := xattrChange(before.Xattrs, wanted.Xattrs)
	return err
}

// Plan is what must change for a resource with the properties s to have the
// attributes wanted. digests are those of the content that it will then hold.
func (s Set) Plan(wanted remote.Attributes, digests remote.Digests) (Change, error) {
	before, _ := s.Attributes()
	change, err := xattrChange(before.Xattrs, wanted.Xattrs)
	if err != nil {
		return nil, err
	}
	texts := map[string]string{
		mode: format(wanted.Mode, 8), uid: format(wanted.UID, 10), gid: format(wanted.GID, 10),
		linkTarget: wanted.LinkTarget, chosenType: wanted.Xattrs[remote.MediaTypeXattr], modified: "", content: "",
	}
	if !wanted.Modified.IsZero() {
		texts[modified] = wanted.Modified.UTC().Format(time.RFC3339Nano)
	}
	if len(digests) > 0 && texts[modified]+texts[linkTarget] != "" {
		texts[content] = digests[0].Hex
	}
	for predicate, text := range texts {
		change.SetText(s, predicate, text)
	}
	return change, nil
}

// SetText makes text the one value of predicate, unless it is that in current.
// An empty text removes the predicate.
func (c Change) SetText(current Set, predicate, text string) {
	switch {
	case text == "" && len(current[predicate]) > 0:
		c[predicate] = nil
	case text != current.Text(predicate):
		c[predicate] = []rdf.Term{textTerm(text)}
	}
}

// Update is the request that makes the change to current.
func (c Change) Update(current Set) *rdf.Update {
	update := &rdf.Update{}
	for _, predicate := range slices.Sorted(maps.Keys(c)) {
		if predicate != rdf.Type {
			update.Clear(predicate)
		} else {
			// The server's own types share the predicate, and cannot be removed.
			for _, term := range current.Own()[predicate] {
				update.Delete(rdf.Triple{Subject: rdf.Self, Predicate: predicate, Object: term})
			}
		}
		for _, term := range c[predicate] {
			update.Insert(rdf.Triple{Subject: rdf.Self, Predicate: predicate, Object: term})
		}
	}
	return update
}

// Missing names a property that after does not show as changed, or is "". Only
// plain text is compared, since servers tidy numbers, dates and links.
func (c Change) Missing(after Set) string {
	own := after.Own()
	for predicate, terms := range c {
		lost := func(term rdf.Term) bool {
			return term == rdf.Text(term.Value) && !slices.Contains(own[predicate], term)
		}
		if !managed(predicate) && ((len(terms) == 0) != (len(own[predicate]) == 0) || slices.ContainsFunc(terms, lost)) {
			return nameOf(predicate)
		}
	}
	return ""
}

func xattrChange(before, wanted map[string]string) (Change, error) {
	change := Change{}
	for name := range before {
		if _, kept := wanted[name]; !kept && name != remote.MediaTypeXattr {
			change[predicateOf(name)] = nil
		}
	}
	for name, value := range wanted {
		if old, had := before[name]; had && old == value {
			continue
		}
		if err := change.setXattr(name, value); err != nil {
			return nil, err
		}
	}
	return change, nil
}

func (c Change) setXattr(name, value string) error {
	if name == remote.MediaTypeXattr {
		return checkMediaType(value)
	}
	if len(name) > longestName || len(value) > longestValue {
		return fmt.Errorf("%w: a name may have %d bytes, and a value %d", remote.ErrAttributesTooLarge, longestName, longestValue)
	}
	predicate, err := writable(name)
	if err != nil {
		return err
	}
	if c[predicate], err = termsOf(value); err != nil {
		return fmt.Errorf("the property %q: %w", name, err)
	}
	unfit := func(term rdf.Term) bool {
		return term.Kind != rdf.IRI || managed(term.Value) || !writableIRI.MatchString(term.Value)
	}
	if predicate == rdf.Type && slices.ContainsFunc(c[predicate], unfit) {
		return fmt.Errorf("%w: write a type as %s<URI>, and use none of the server's own", remote.ErrInvalid, listMark)
	}
	return nil
}

func checkMediaType(value string) error {
	base, _, err := mime.ParseMediaType(value)
	odd := strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' || r == '*' })
	if err != nil || odd || !strings.Contains(base, "/") || len(value) > 255 {
		return fmt.Errorf("%w: %q is no media type", remote.ErrInvalid, value)
	}
	if base == ExternalBody {
		return fmt.Errorf("%w: the type %s would replace the file by a link", remote.ErrInvalid, base)
	}
	return nil
}

func format(number remote.Optional, base int) string {
	if !number.Set {
		return ""
	}
	return strconv.FormatUint(uint64(number.Value), base)
}

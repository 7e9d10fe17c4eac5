package bitcache

import (
	"slices"
	"strings"
	"testing"
)

func TestIndexesAsServersSendThem(t *testing.T) {
	id := strings.Repeat("ab", 20)
	for text, want := range map[string]int64{
		id + "\t13\n":                         13,
		"\uFEFF" + id + " 13 text/plain\r\n":  13,
		"\n" + strings.ToUpper(id) + "\t13\n": 13,
		"Warning: x\n" + id + "\t13\n":        13,
		id + "\n" + id + "\t13\n" + id + "\n": 13,
		id + "\n":                             unknownSize,
		id + "\t0\n":                          unknownSize,
		id + "\t-5\n":                         unknownSize,
		id + "\t99999999999999999999\n":       unknownSize,
		id + "\t1":                            unknownSize,
	} {
		found, _, err := parseIndex(strings.NewReader(text))
		if size, listed := found.find(id); err != nil || !listed || size != want || len(found[0xab]) != 1 {
			t.Errorf("%q: size %d, listed: %t, error: %v", text, size, listed, err)
		}
	}
	if _, _, err := parseIndex(strings.NewReader(id + "\n" + strings.Repeat("x", 2*maxLine))); err == nil {
		t.Error("an endless line passed")
	}
}

func FuzzIndex(f *testing.F) {
	f.Add(emptyID + "\t0\r\n" + emptyID + "\n<html>")
	f.Fuzz(func(t *testing.T, text string) {
		found, _, err := parseIndex(strings.NewReader(text))
		if err != nil {
			return
		}
		for _, b := range slices.Concat(found[:]...) {
			size, listed := found.find(b.name())
			if !listed || size != b.size || size < unknownSize || !strings.Contains(strings.ToLower(text), b.name()) {
				t.Errorf("%q gave %s with size %d", text, b.name(), b.size)
			}
		}
	})
}

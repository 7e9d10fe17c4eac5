package chunks

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"
)

const (
	wholeMD5, firstMD5, lastMD5 = "09441e5fd94bf722af5b5bfc2676638f", "ede3d3b685b4e137ba4cb2521329a75e", "49a47e24ec21818ece7bccb86e9ad880"

	first  = `<chunk chunkId="v/é.dura-chunk-0000" index="0"><byteSize>1000</byteSize><md5>` + firstMD5 + `</md5></chunk>`
	last   = `<chunk chunkId="v/é.dura-chunk-0001" index="1"><byteSize>500</byteSize><md5>` + lastMD5 + `</md5></chunk>`
	sample = `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<dur:chunksManifest xmlns:dur="duracloud.org">` +
		`<header schemaVersion="0.2"><sourceContent contentId="v/é"><mimetype>video/mp4</mimetype><byteSize>1500</byteSize>` +
		`<md5>` + wholeMD5 + `</md5></sourceContent></header><chunks>` + first + last + `</chunks></dur:chunksManifest>`
)

func sampleManifest() *Manifest {
	return &Manifest{ID: "v/é", MediaType: "video/mp4", MD5: wholeMD5, Size: 1500, Chunks: []Chunk{
		{ID: "v/é.dura-chunk-0000", MD5: firstMD5, Size: 1000},
		{ID: "v/é.dura-chunk-0001", MD5: lastMD5, Offset: 1000, Size: 500},
	}}
}

func edited(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sample) }

func TestMarshal(t *testing.T) {
	if diff := cmp.Diff(sample, string(sampleManifest().Marshal())); diff != "" {
		t.Error(diff)
	}
}

func TestManifestsOfOtherWriters(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(edited("UTF-8", "UTF-16"))
	for name, text := range map[string]string{
		"plain":          sample,
		"no index":       edited(` index="0"`, "", ` index="1"`, ""),
		"wrong index":    edited(`index="0"`, `index="7"`),
		"out of order":   edited(first+last, last+first),
		"indented":       edited("><", ">\r\n  <", ">1500<", "> 1500\r\n<"),
		"capitals":       edited(firstMD5, strings.ToUpper(firstMD5)),
		"namespace":      edited("dur:", "", "xmlns:dur", "xmlns"),
		"byte order":     "\ufeff" + sample,
		"UTF-16":         utf16,
		"Latin-1":        edited("UTF-8", "ISO-8859-1", "é", "\xe9"),
		"extra elements": edited("<chunks>", "<note>x</note><chunks>"),
	} {
		got, err := Parse("v/é", []byte(text))
		if diff := cmp.Diff(sampleManifest(), got); diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
	if got, err := Parse("v/é", []byte(edited(firstMD5, "MD5-not-preserved"))); err != nil || got.Chunks[0].MD5 != "" {
		t.Errorf("MD5-not-preserved: %+v, %v", got, err)
	}
}

func TestUnusableManifests(t *testing.T) {
	for want, text := range map[string]string{
		"no XML":                "",
		"unexpected EOF":        sample[:len(sample)-30],
		`root is "html"`:        "<html></html>",
		`schema is "0.3"`:       edited("0.2", "0.3"),
		"no chunks":             edited(first+last, ""),
		"no chunk of this file": edited("v/é.dura-chunk-0001", "../secret.dura-chunk-0001"),
		"chunk 0 twice":         edited("chunk-0001", "chunk-00000"),
		"have 1000 bytes":       edited(last, ""),
		"is no size":            edited(">500<", ">-500<"),
		"is no MD5":             edited(lastMD5, "abc"),
		"impossibly large":      edited(">500<", ">9223372036854775807<"),
	} {
		if _, err := Parse("v/é", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		manifest, err := Parse("v/é", data)
		if err != nil || manifest.Size == 0 {
			return
		}
		if chunk := manifest.At(manifest.Size - 1); chunk.Offset+chunk.Size != manifest.Size {
			t.Fatalf("the last byte lies in %+v", chunk)
		}
		if again, err := Parse("v/é", manifest.Marshal()); err != nil || !cmp.Equal(again.Chunks, manifest.Chunks) {
			t.Fatal(err)
		}
	})
}

package textfile

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestTextReadsAlikeHoweverItWasSaved(t *testing.T) {
	const clean = "user = \"Zoë 𝄞\"\n\nsecond line\n"
	for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
		text := strings.ReplaceAll(clean, "\n", lineEnd)
		forms := []string{text, "\uFEFF" + text}
		for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
			for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
				wide, err := unicode.UTF16(order, mark).NewEncoder().String(text)
				if err != nil {
					t.Fatal(err)
				}
				forms = append(forms, wide)
			}
		}
		for _, form := range forms {
			if got, err := Decode([]byte(form)); got != clean || err != nil {
				t.Errorf("Decode(%q) = %q, %v", form, got, err)
			}
		}
	}
}

func TestOtherBytesPassThrough(t *testing.T) {
	for _, text := range []string{"", "caf\xe9\n", "Icon\r.png\n", " blank "} {
		if got, err := Decode([]byte(text)); got != text || err != nil {
			t.Errorf("Decode(%q) = %q, %v", text, got, err)
		}
	}
}

func TestRefusalsNameTheFileAndTheCause(t *testing.T) {
	for content, cause := range map[string]string{
		"\xff\xfea\x00b":         "middle of a character",
		"a program\x00\x01 here": "not a text file",
		strings.Repeat("x", 101): "over the limit of 100 B",
	} {
		file := filepath.Join(t.TempDir(), "list.txt")
		if err := os.WriteFile(file, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Read(file, 100); err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), file) {
			t.Errorf("%q: got %v, want %q", content, err, cause)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\xff\xfea\x00", "\xfe\xff\xd8\x00", "\xef\xbb\xbfa", "a\x00b\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Decode(data)
		plain := !bytes.ContainsAny(data, "\x00\r") && (len(data) == 0 || data[0] < 0xEF)
		if strings.Contains(text, "\x00") || plain && (err != nil || text != string(data)) {
			t.Errorf("Decode(%q) = %q, %v", data, text, err)
		}
	})
}

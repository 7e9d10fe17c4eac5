package lossless

import (
	"encoding/json"
	"testing"
)

func FuzzAnyTextSurvivesJSON(f *testing.F) {
	for _, seed := range []string{"", "plain", "100%", "%41", "caf\xe9", "\xff%ff", "é\ufffd\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		encoded, err := json.Marshal(Escape(text))
		var decoded string
		if err == nil {
			err = json.Unmarshal(encoded, &decoded)
		}
		if got := Unescape(decoded); err != nil || got != text {
			t.Errorf("%q came back as %q, %v", text, got, err)
		}
	})
}

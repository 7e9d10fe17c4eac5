package asof

import (
	"testing"
	"time"
)

func TestSet(t *testing.T) {
	noon := time.Date(2025, 3, 1, 12, 0, 0, 0, time.UTC)
	localNoon := time.Date(2025, 3, 1, 12, 0, 0, 0, time.Local)
	for text, want := range map[string]time.Time{
		"2025-03-01T12:00:00Z":          noon,
		"2025-03-01 14:00:00+02:00":     noon,
		"2025-03-01 13:00:00 +0100":     noon,
		"2025-03-01T12:00Z":             noon,
		" 20250301120000\r\n":           noon,
		"Sat, 01 Mar 2025 12:00:00 GMT": noon,
		"2025-03-01 12:00":              localNoon,
		"2025-03-01T12:00:00":           localNoon,
		"2025-03-01":                    time.Date(2025, 3, 1, 0, 0, 0, 0, time.Local),
		"":                              {},
		"yesterday":                     {},
		"03/01/2025":                    {},
		"2025-02-30":                    {},
		"0001-01-01T00:00:00Z":          {},
	} {
		var got Value
		if err := got.Set(text); !got.Time.Equal(want) || (err != nil) != want.IsZero() {
			t.Errorf("%q gave %v and the error %v, want %v", text, got.Time, err, want)
		}
	}
}

func FuzzSet(f *testing.F) {
	f.Add("2025-03-01 13:00:00 +0100")
	f.Fuzz(func(t *testing.T, text string) {
		var got Value
		if err := got.Set(text); (err != nil) != got.Time.IsZero() {
			t.Fatalf("%q gave %v and the error %v", text, got.Time, err)
		}
	})
}

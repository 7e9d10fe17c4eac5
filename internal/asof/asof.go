// Package asof reads a point in time from the command line.
package asof

import (
	"errors"
	"strings"
	"time"
)

// Value is a flag that holds a time.
type Value struct{ Time time.Time }

// A time without a zone is local, except in the form that names Fedora's versions.
var (
	absoluteLayouts = []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05Z0700", "20060102150405", "Mon, 02 Jan 2006 15:04:05 GMT"}
	localLayouts    = []string{"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly}
)

// Set implements pflag.Value.
func (v *Value) Set(text string) error {
	text = strings.TrimSpace(text)
	if day := len(time.DateOnly); len(text) > day && text[day] == ' ' && text[4] == '-' {
		text = text[:day] + "T" + strings.ReplaceAll(text[day:], " ", "")
	}
	for zone, layouts := range map[*time.Location][]string{time.UTC: absoluteLayouts, time.Local: localLayouts} {
		for _, layout := range layouts {
			if parsed, err := time.ParseInLocation(layout, text, zone); err == nil && !parsed.IsZero() {
				v.Time = parsed
				return nil
			}
		}
	}
	return errors.New(`write a time as 2025-03-01, "2025-03-01 12:00", 2025-03-01T12:00:00Z or 20250301120000`)
}

// String implements pflag.Value.
func (v *Value) String() string {
	if v.Time.IsZero() {
		return ""
	}
	return v.Time.Format(time.RFC3339)
}

// Type implements pflag.Value.
func (v *Value) Type() string { return "time" }

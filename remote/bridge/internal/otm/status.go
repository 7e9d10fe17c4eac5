package otm

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const maxDetails = 500

// Phase is what a status word means.
type Phase uint8

// The phases. Of the phases of several files, the lowest is that of their job.
const (
	Failed Phase = iota + 1
	Expired
	// Unrecognised is a word that may mean anything, and so never means done.
	Unrecognised
	Pending
	Staged
	Complete
)

// Status is the state of a job.
type Status struct {
	Phase Phase
	// Word and Details are the Bridge's own, as one short line each.
	Word, Details string
	Files         int
	// Expiry is zero if the Bridge names none.
	Expiry  time.Time
	version string
}

// String is the word with its details.
func (s Status) String() string {
	if s.Details == "" {
		return s.Word
	}
	return s.Word + ": " + s.Details
}

// phaseOf is strict about success: INCOMPLETE and TRANSFER_COMPLETE must not
// pass for a deposit that is preserved.
func phaseOf(word string) Phase {
	word = strings.ToUpper(word)
	switch {
	case strings.Contains(word, "ERROR"), strings.Contains(word, "FAIL"):
		return Failed
	case strings.Contains(word, "EXPIRED"):
		return Expired
	}
	parts := strings.FieldsFunc(word, func(r rune) bool { return strings.ContainsRune("_- ", r) })
	parts = slices.DeleteFunc(parts, func(part string) bool {
		return slices.Contains([]string{"DEPOSIT", "RESTORE", "DELETE", "PURGE", "FOR"}, part)
	})
	switch strings.Join(parts, " ") {
	case "COMPLETE", "COMPLETED":
		return Complete
	case "STAGED":
		return Staged
	case "ACCEPTED":
		return Pending
	}
	return Unrecognised
}

// UnmarshalJSON takes a bare word, an object with a status, or an object of either.
func (s *Status) UnmarshalJSON(data []byte) error {
	var value any
	if err := json.Unmarshal(data, &value); err != nil {
		return err
	}
	if *s = statusOf(value); s.Phase == 0 {
		return errors.New("it holds no status")
	}
	return nil
}

func statusOf(value any) Status {
	if word, ok := value.(string); ok {
		return Status{Phase: phaseOf(word), Word: oneLine(word)}
	}
	fields, _ := value.(object)
	if inner, ok := fields["status"]; ok {
		status := statusOf(inner)
		if details := scalar(fields["details"]); details != "" {
			status.Details = oneLine(details)
		}
		status.Files, _ = strconv.Atoi(scalar(fields["file-count"]) + scalar(fields["files"]))
		status.Expiry, status.version = parseTime(scalar(fields["expiration"])), scalar(fields["version"])
		return status
	}
	var least Status
	for i, key := range slices.Sorted(maps.Keys(fields)) {
		if status := statusOf(fields[key]); i == 0 || status.Phase < least.Phase {
			least = status
		}
	}
	return least
}

func scalar(value any) string {
	if number, ok := value.(float64); ok {
		return strconv.FormatFloat(number, 'f', -1, 64)
	}
	word, _ := value.(string)
	return word
}

// parseTime also takes second 60, which the specification's examples use.
func parseTime(stamp string) time.Time {
	if len(stamp) >= 19 && stamp[16:19] == ":60" {
		stamp = stamp[:16] + ":59" + stamp[19:]
	}
	parsed, _ := time.Parse(time.RFC3339, stamp)
	return parsed
}

func oneLine(words string) string {
	line := strings.Join(strings.FieldsFunc(words, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " ")
	if len(line) > maxDetails {
		return strings.ToValidUTF8(line[:maxDetails], "") + "..."
	}
	return line
}

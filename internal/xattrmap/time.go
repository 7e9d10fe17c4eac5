package xattrmap

import (
	"fmt"
	"strings"
	"time"

	"github.com/durafs/durafs/remote"
)

const (
	// clockLayout is the Sync Tool's time up to its fraction, which is only
	// the seconds again.
	clockLayout = "2006-01-02T15:04:05"
	// exactLayout has seconds in its offset, as zones did before 1900.
	exactLayout = clockLayout + ".000000000Z070000"
	// stampLength is how much of the content's MD5 goes with an exact time.
	stampLength = 8
)

func stamp(item Item) string { return item.MD5[:min(len(item.MD5), stampLength)] }

func encodeTime(properties Properties, modified time.Time, item Item, previous Properties) error {
	if modified.IsZero() {
		return nil
	}
	// The zone of the Sync Tool's time is a guess, which must stay open to correction.
	if _, exact := previous[timeProperty]; !exact && modified.Equal(decodeTime(previous, item)) {
		properties[syncToolTime] = previous[syncToolTime]
		return nil
	}
	local := modified.In(item.Zone)
	if local.Year() < 0 || local.Year() > 9999 {
		return fmt.Errorf("%w: the year %d does not have four digits", remote.ErrInvalid, local.Year())
	}
	properties[syncToolTime] = fmt.Sprintf("%s.%03d", local.Format(clockLayout), local.Second())
	properties[timeProperty] = strings.TrimSpace(local.Format(exactLayout) + " " + stamp(item))
	return nil
}

func decodeTime(properties Properties, item Item) time.Time {
	clock, _, _ := strings.Cut(properties[syncToolTime], ".")
	text, content, _ := strings.Cut(properties[timeProperty], " ")
	// Where the two disagree, the Sync Tool wrote last.
	if exact, err := time.Parse(exactLayout, text); err == nil && exact.Format(clockLayout) == clock {
		if content != stamp(item) {
			return time.Time{}
		}
		return exact.UTC()
	}
	modified, err := time.ParseInLocation(clockLayout, clock, item.Zone)
	if err != nil {
		return time.Time{}
	}
	return modified.UTC()
}

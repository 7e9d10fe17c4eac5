package otm

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/durafs/durafs/internal/treepath"
)

const (
	// StampLayout sorts as time does.
	StampLayout   = "20060102T150405.000000000Z"
	depositPrefix = "durafs-"
)

// Origin is what a file's name on the Bridge says of it.
type Origin struct {
	Path string
	// Stamp orders the versions of a path.
	Stamp string
	Size  int64
}

// NewDepositID makes an ID that is also a valid filegroup.
func NewDepositID(stamp string) string {
	var salt [4]byte
	_, _ = rand.Read(salt[:])
	return fmt.Sprintf("%s%s-%x", depositPrefix, stamp, salt)
}

// DepositStamp returns the stamp within an ID from NewDepositID, or "".
func DepositStamp(id string) string {
	rest, ours := strings.CutPrefix(id, depositPrefix)
	if stamp, _, _ := strings.Cut(rest, "-"); ours && ValidStamp(stamp) {
		return stamp
	}
	return ""
}

// ValidStamp reports whether stamp has exactly the form of StampLayout.
func ValidStamp(stamp string) bool {
	parsed, err := time.Parse(StampLayout, stamp)
	return err == nil && parsed.Format(StampLayout) == stamp
}

// The draft leaves a second deposit of one ID undefined, and cannot tell a
// size. So its IDs are STAMP_SIZE_PATH, and never repeat.
func (draft) NameFor(_ string, origin Origin) Name {
	return Name{ID: fmt.Sprintf("%s_%d_%s", origin.Stamp, origin.Size, escape(origin.Path, ""))}
}

// Each deposit is a new filegroup, so that no file must be served twice.
func (published) NameFor(deposit string, origin Origin) Name {
	return Name{Group: deposit, Version: DepositStamp(deposit), ID: escape(origin.Path, "/")}
}

// OriginOf reverses NameFor. It fails for what another program deposited. A
// published name tells no size.
func OriginOf(name Name) (origin Origin, ok bool) {
	if name.Group != "" {
		origin = Origin{Path: unescape(name.ID), Stamp: DepositStamp(name.Group)}
		ok = published{}.NameFor(name.Group, origin) == name
	} else if parts := strings.SplitN(name.ID, "_", 3); len(parts) == 3 {
		size, _ := strconv.ParseUint(parts[1], 10, 63)
		origin = Origin{Path: unescape(parts[2]), Stamp: parts[0], Size: int64(size)}
		ok = draft{}.NameFor("", origin) == name
	}
	return origin, ok && ValidStamp(origin.Stamp) && origin.Path != "" && treepath.Valid(origin.Path)
}

// escape writes as ~XX each byte but letters, digits, "-._" and those of keep.
func escape(path, keep string) string {
	var escaped strings.Builder
	for _, b := range []byte(path) {
		if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || strings.IndexByte("-._"+keep, b) >= 0 {
			escaped.WriteByte(b)
		} else {
			fmt.Fprintf(&escaped, "~%02X", b)
		}
	}
	return escaped.String()
}

func unescape(id string) string {
	path, _ := url.PathUnescape(strings.ReplaceAll(id, "~", "%"))
	return path
}

// Package chunks is the convention by which DuraCloud's tools store a large
// file: numbered chunks, and a manifest that lists them.
package chunks

import (
	"fmt"
	"strconv"
	"strings"
)

const (
	// ManifestSuffix follows a file's ID in that of its manifest.
	ManifestSuffix = ".dura-manifest"
	// Infix stands between a file's ID and the number of a chunk.
	Infix = ".dura-chunk-"
	// MaxCount is the most chunks that DuraCloud's tools give one file.
	MaxCount = 10000
	// SpareIDs is how many IDs a chunk can have besides its usual one.
	SpareIDs = 8
)

// ID names a chunk of file. Spare 0 is the usual ID. The others have more
// leading zeros, and DuraCloud's tools read them as the same number.
func ID(file string, number, spare int) string {
	return fmt.Sprintf("%s%s%0*d", file, Infix, 4+spare, number)
}

// ParseID splits the ID of a chunk. A number too large for an int is -1.
func ParseID(id string) (file string, number int, ok bool) {
	stem := strings.TrimRight(id, "0123456789")
	if file, ok = strings.CutSuffix(stem, Infix); !ok || stem == id {
		return "", 0, false
	}
	number, err := strconv.Atoi(id[len(stem):])
	if err != nil {
		number = -1
	}
	return file, number, true
}

// Reserved reports whether DuraCloud's tools take id for a chunk or a manifest.
func Reserved(id string) bool {
	_, _, chunk := ParseID(id)
	return chunk || strings.HasSuffix(id, ManifestSuffix)
}

package catalogue

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

// foreignStamp sorts before every time.
const foreignStamp = "0"

// FromBridge is the record of a file that the Bridge lists. One that another
// program deposited lies at GROUP/VERSION/ID.
func FromBridge(file otm.File) Record {
	record := Record{Size: file.Size, Digests: file.Digests, State: Preserved, Name: file.Name, Deposit: file.Group}
	if origin, ours := otm.OriginOf(file.Name); ours {
		record.Path, record.Stamp = origin.Path, origin.Stamp
		return record
	}
	names := append([]string{file.Group, file.Version}, strings.Split(file.ID, "/")...)
	for i, name := range names {
		names[i] = validName(name)
	}
	record.Path, record.Stamp = strings.Join(names, "/"), foreignStamp
	return record
}

var nameEscapes = strings.NewReplacer("%", "%25", "/", "%2F", "\x00", "%00")

// validName gives each text a file name of its own.
func validName(name string) string {
	switch name {
	case "":
		return "%"
	case ".", "..":
		return strings.Repeat("%2E", len(name))
	}
	return fitName(nameEscapes.Replace(name))
}

func fitName(name string) string {
	if len(name) <= treepath.MaxName {
		return name
	}
	sum := sha256.Sum256([]byte(name))
	return fmt.Sprintf("%s%%~%x", strings.ToValidUTF8(name[:200], ""), sum[:16])
}

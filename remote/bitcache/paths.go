package bitcache

import (
	"strings"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote"
)

const (
	idLength = 40
	emptyID  = "da39a3ee5e6b4b0d3255bfef95601890afd80709"
	// prefixDir is not listed, so that no walk meets each blob again in it.
	prefixDir = ".prefix"
)

// role is what a path stands for.
type role int

const (
	rootRole role = iota
	// blobRole is an ID, in the root or in a folder of prefixRole.
	blobRole
	// aliasRole is a local name, of a blob or of a folder of such names.
	aliasRole
	prefixDirRole
	prefixRole
	noRole
)

// classify also returns the ID or the prefix that the path ends in.
func classify(path string) (role, string) {
	parts := treepath.Names(path)
	switch {
	case len(parts) == 0:
		return rootRole, ""
	case len(parts) == 1 && isID(path):
		return blobRole, path
	case isID(parts[0]) || !treepath.Valid(path):
		return noRole, ""
	case parts[0] != prefixDir:
		return aliasRole, ""
	case len(parts) == 1:
		return prefixDirRole, ""
	case len(parts) == 2 && isPrefix(parts[1]):
		return prefixRole, parts[1]
	case len(parts) == 3 && isID(parts[2]) && strings.HasPrefix(parts[2], parts[1]):
		return blobRole, parts[2]
	}
	return noRole, ""
}

func isID(text string) bool { return len(text) == idLength && isPrefix(text) }

func isPrefix(text string) bool {
	return text != "" && len(text) <= idLength && strings.Trim(text, "0123456789abcdef") == ""
}

// MayHide holds for any ID, since the index can be incomplete.
func (s *store) MayHide(path string) bool {
	role, _ := classify(path)
	return role == blobRole || role == prefixDirRole || role == prefixRole
}

func blobEntry(path, id string, size int64) remote.Entry {
	entry := aliasEntry(path, id, size)
	entry.ID = id
	return entry
}

// aliasEntry has no ID: removing or unpinning an alias must not touch what the
// cache holds for the blob's other names.
func aliasEntry(path, id string, size int64) remote.Entry {
	return remote.Entry{
		Path: path, Kind: remote.File, Described: true, Version: id, Size: size,
		Digests: remote.Digests{{Algorithm: remote.SHA1, Hex: id}},
	}
}

func folderEntry(path string) remote.Entry {
	return remote.Entry{Path: path, Kind: remote.Folder, Described: true}
}

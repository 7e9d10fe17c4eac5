// Package treepath works on the paths of a remote.Store: names joined by
// slashes, with "" for the root. Unlike package path it never cleans them.
package treepath

import (
	"iter"
	"strings"
)

// MaxName is the longest file name, in bytes.
const MaxName = 255

// Join appends a name, or a relative path, to folder.
func Join(folder, name string) string {
	if folder == "" || name == "" {
		return folder + name
	}
	return folder + "/" + name
}

// Split returns the folder that holds path, and its name there.
func Split(path string) (folder, name string) {
	slash := strings.LastIndexByte(path, '/')
	return path[:max(slash, 0)], path[slash+1:]
}

// Names returns the steps from the root to path.
func Names(path string) []string {
	if path == "" {
		return nil
	}
	return strings.Split(path, "/")
}

// Within reports whether path is folder, or lies below it.
func Within(path, folder string) bool {
	rest, found := strings.CutPrefix(path, folder)
	return found && (folder == "" || rest == "" || rest[0] == '/')
}

// Rebase returns where path, which is within from, lies once from has become to.
func Rebase(path, from, to string) string {
	return Join(to, strings.TrimPrefix(path[len(from):], "/"))
}

// Ancestors yields the folders above path, from the nearest to the root.
func Ancestors(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for folder := path; folder != ""; {
			folder, _ = Split(folder)
			if !yield(folder) {
				return
			}
		}
	}
}

// ValidName reports whether a file can be called name.
func ValidName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= MaxName && !strings.ContainsAny(name, "/\x00")
}

// Valid reports whether path is the root, or made of valid names.
func Valid(path string) bool {
	for _, name := range Names(path) {
		if !ValidName(name) {
			return false
		}
	}
	return true
}

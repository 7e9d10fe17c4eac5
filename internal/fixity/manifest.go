package fixity

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/fixity/sumfile"
	"github.com/durafs/durafs/remote"
)

// CheckManifest compares the files below root with the lines of a manifest. It
// reads only those for which the repository records no such checksum.
func CheckManifest(ctx context.Context, client *control.Client, root string, lines []sumfile.Line, observer Observer) error {
	if len(lines) == 0 {
		return nil
	}
	names := make([]name, len(lines))
	for i, line := range lines {
		names[i] = name{Spellings: line.Spellings, Algorithm: line.Algorithm}
	}
	report := observer.Result
	observer.Result = func(result Result) {
		line := lines[result.Index]
		if result.Status != Damaged {
			result.Algorithm, result.Expected = line.Algorithm, line.Hex
		}
		switch {
		case result.Status != OK:
		case result.Folder || result.Symlink && result.Found != line.Hex:
			result = result.with(Different, "it is stored as a "+kindName(result.Folder, result.Symlink))
		case result.Found != line.Hex:
			result = result.with(Different, fmt.Sprintf("its %s is %s, but the manifest has %s", line.Algorithm, result.Found, line.Hex))
		}
		report(result)
	}
	return call(ctx, client, request{Root: root, Names: names}, observer)
}

// MakeManifest returns the files at or below root that are OK, sorted, with
// their checksums in Found. The observer gets the others. Symlinks are left
// out, as the tools that read manifests would follow them.
func MakeManifest(ctx context.Context, client *control.Client, root string, algorithm remote.Algorithm, observer Observer) ([]Result, error) {
	var files []Result
	report := observer.Result
	observer.Result = func(result Result) {
		if result.Status != OK {
			report(result)
		} else if !result.Symlink {
			files = append(files, result)
		}
	}
	err := call(ctx, client, request{Trees: []string{root}, Algorithm: algorithm}, observer)
	slices.SortFunc(files, func(a, b Result) int { return cmp.Compare(a.Path, b.Path) })
	return files, err
}

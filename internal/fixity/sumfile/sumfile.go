// Package sumfile reads and writes lists of checksums: those of the md5sum
// family, plain or tagged, and the manifests of BagIt.
package sumfile

import (
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/durafs/durafs/internal/textfile"
	"github.com/durafs/durafs/remote"
)

const (
	maxSize = 512 << 20
	maxPath = 4096
)

// Line is one file of a manifest.
type Line struct {
	remote.Digest
	// Spellings are the paths that the line may mean, the most literal first.
	// Each is clean, and stays inside the manifest's folder.
	Spellings []string
}

var (
	algorithms = map[int]remote.Algorithm{32: remote.MD5, 40: remote.SHA1, 64: remote.SHA256, 128: remote.SHA512}

	taggedLine = regexp.MustCompile(`^([A-Za-z][\w-]*) ?\((.*)\) ?= *([[:xdigit:]]+)\s*$`)
	bagName    = regexp.MustCompile(`^(tag)?manifest-[\w-]+\.txt$`)

	sumEscape   = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`)
	sumUnescape = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\r`, "\r")
	bagEscape   = strings.NewReplacer("%", "%25", "\n", "%0A", "\r", "%0D")
	bagUnescape = strings.NewReplacer("%25", "%", "%0A", "\n", "%0a", "\n", "%0D", "\r", "%0d", "\r")
	// Bags from before RFC 8493 leave "%" as it is.
	oldBagUnescape = strings.NewReplacer("%0A", "\n", "%0D", "\r")
)

// Read parses the manifest at name. One bad line refuses it all.
func Read(name string) ([]Line, error) {
	text, err := textfile.Read(name, maxSize)
	if err != nil {
		return nil, err
	}
	lines, err := Parse(text, bagName.MatchString(filepath.Base(name)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return lines, nil
}

// Parse takes decoded text. In a bag's manifest the percent escapes come first.
func Parse(text string, bag bool) (lines []Line, _ error) {
	number := 0
	for raw := range strings.SplitSeq(text, "\n") {
		number++
		if raw = strings.TrimLeft(raw, " \t\uFEFF"); strings.TrimSpace(raw) == "" || raw[0] == '#' {
			continue
		}
		line, err := parseLine(raw, bag)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		lines = append(lines, line)
	}
	if len(lines) == 0 {
		return nil, errors.New("it lists no files")
	}
	return lines, nil
}

func parseLine(raw string, bag bool) (Line, error) {
	if len(raw) > 4*maxPath {
		return Line{}, fmt.Errorf("it is longer than %d bytes", 4*maxPath)
	}
	raw, escaped := strings.CutPrefix(raw, `\`)
	tag, sum, name := split(raw)
	algorithm := algorithms[len(sum)]
	switch {
	case !isHex(sum) || name == "":
		return Line{}, errors.New(`it is not "CHECKSUM  PATH"`)
	case algorithm == "":
		return Line{}, fmt.Errorf("a checksum of %d digits is no MD5, SHA-1, SHA-256 or SHA-512", len(sum))
	case tag != "" && strings.NewReplacer("2-", "", "-", "").Replace(strings.ToLower(tag)) != string(algorithm):
		return Line{}, fmt.Errorf("%s with %d digits is no MD5, SHA-1, SHA-256 or SHA-512", tag, len(sum))
	}
	if escaped {
		name = sumUnescape.Replace(name)
	}
	spellings, err := spellingsOf(name, bag)
	return Line{Digest: remote.Digest{Algorithm: algorithm, Hex: strings.ToLower(sum)}, Spellings: spellings}, err
}

// split takes "SUM  NAME", "SUM *NAME", "SUM NAME" and "TAG (NAME) = SUM".
func split(raw string) (tag, sum, name string) {
	at := strings.IndexAny(raw, " \t")
	if at < 0 || !isHex(raw[:at]) {
		if match := taggedLine.FindStringSubmatch(raw); match != nil {
			return match[1], match[3], match[2]
		}
		return "", "", ""
	}
	name = raw[at+1:]
	if strings.HasPrefix(name, " ") || strings.HasPrefix(name, "*") {
		name = name[1:]
	}
	return "", raw[:at], name
}

func isHex(text string) bool { return text != "" && strings.Trim(text, "0123456789abcdefABCDEF") == "" }

// spellingsOf allows for BagIt's escapes, stray blanks and Windows' separators.
func spellingsOf(name string, bag bool) (spellings []string, _ error) {
	readings := []string{name, bagUnescape.Replace(name), oldBagUnescape.Replace(name)}
	if bag {
		readings = append(readings[1:], name)
	}
	for _, reading := range readings {
		trimmed := strings.Trim(reading, " \t")
		for _, spelling := range []string{reading, trimmed, strings.ReplaceAll(trimmed, `\`, "/")} {
			clean := path.Clean(spelling)
			switch inside := filepath.IsLocal(clean) && clean != "."; {
			case !inside && len(spellings) == 0:
				return nil, fmt.Errorf("the path %q is not inside the manifest's folder", name)
			case inside && !slices.Contains(spellings, clean):
				spellings = append(spellings, clean)
			}
		}
	}
	return spellings, nil
}

// Format returns a line as md5sum writes it, or as BagIt has it, without its end.
func Format(sum, name string, bag bool) string {
	if bag {
		return sum + "  " + bagEscape.Replace(name)
	}
	if escaped := sumEscape.Replace(name); escaped != name {
		return `\` + sum + "  " + escaped
	}
	return sum + "  " + name
}

// Package profile reads the TOML file of named mounts. It knows the shape of
// that file, and nothing of what its keys mean.
package profile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// Profile is one table of the file.
type Profile struct {
	Name     string
	Settings []Setting
}

// Setting is one key, with its value as it would be typed after a flag.
type Setting struct {
	Key, Value string
	Line       int
}

// Parse returns the profiles in order. An error starts with its line, where
// that is known, and quotes no value, which may be a misplaced password.
func Parse(text string) ([]Profile, error) {
	var profiles []Profile
	var parser unstable.Parser
	parser.Reset([]byte(text))
	line, counted := 1, 0
	for parser.NextExpression() {
		node := parser.Expression()
		key, offset := keyOf(node)
		line += strings.Count(text[counted:offset], "\n")
		counted = offset
		switch {
		case node.Kind == unstable.Table:
			profiles = append(profiles, Profile{Name: key})
		case node.Kind != unstable.KeyValue:
			return nil, fmt.Errorf("line %d: start a profile with [%s], in single brackets", line, key)
		case len(profiles) == 0:
			return nil, fmt.Errorf("line %d: %q belongs to no profile; put a line such as [lib] above it", line, key)
		case node.Value().Kind == unstable.Array, node.Value().Kind == unstable.InlineTable:
			return nil, fmt.Errorf("line %d: %q takes a single value", line, key)
		default:
			last := &profiles[len(profiles)-1]
			last.Settings = append(last.Settings, Setting{key, string(node.Value().Data), line})
		}
	}
	if err := validate(text); err != nil {
		return nil, err
	}
	return profiles, nil
}

func keyOf(node *unstable.Node) (key string, offset int) {
	var parts []string
	for each := node.Key(); each.Next(); {
		parts = append(parts, string(each.Node().Data))
		offset = int(each.Node().Raw.Offset)
	}
	return strings.Join(parts, "."), offset
}

// validate finds faults of syntax, and keys or tables that are given twice.
func validate(text string) error {
	err := toml.Unmarshal([]byte(text), new(map[string]any))
	var located *toml.DecodeError
	if !errors.As(err, &located) {
		return err
	}
	line, _ := located.Position()
	cause := strings.TrimPrefix(located.Error(), "toml: ")
	if strings.Contains(cause, "already") {
		return fmt.Errorf("line %d: %s", line, cause)
	}
	return fmt.Errorf(`line %d: not valid TOML; write [name], or key = "value" with the value in straight quotes`, line)
}

package cli

import (
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"
)

// pathValue is a flag that names a local file or folder. It is made absolute
// at once, because a daemon leaves its working directory.
type pathValue string

// addPathFlag defines a flag that getPath reads.
func addPathFlag(flags *pflag.FlagSet, name, usage string) {
	flags.Var(new(pathValue), name, usage)
}

// getPath returns an absolute path, or "" if none was given.
func getPath(flags *pflag.FlagSet, name string) string {
	return flags.Lookup(name).Value.String()
}

func (v *pathValue) Set(text string) (err error) {
	// No shell expands the tilde in a profile, in fstab, or after "=".
	if text == "~" || strings.HasPrefix(text, "~/") {
		home, err := homeDir()
		if err != nil {
			return err
		}
		text = home + text[1:]
	}
	if text != "" {
		text, err = filepath.Abs(text)
	}
	*v = pathValue(text)
	return err
}

func (v *pathValue) String() string { return string(*v) }
func (v *pathValue) Type() string   { return "path" }

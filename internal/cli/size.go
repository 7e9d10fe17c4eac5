package cli

import (
	"errors"
	"math"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"
)

// sizeValue is a flag such as 32MiB or 1GB.
type sizeValue struct {
	text  string
	bytes int64
}

// addSizeFlag defines a flag that getSize reads. initial may be "" for zero.
func addSizeFlag(flags *pflag.FlagSet, name, initial, usage string) {
	value := &sizeValue{}
	if initial != "" {
		if err := value.Set(initial); err != nil {
			panic(err)
		}
	}
	flags.Var(value, name, usage)
}

func getSize(flags *pflag.FlagSet, name string) int64 {
	return flags.Lookup(name).Value.(*sizeValue).bytes
}

func (v *sizeValue) Set(text string) error {
	// humanize drops commas, and would read "1,5GB" as 15 GB.
	bytes, err := humanize.ParseBytes(strings.TrimSpace(text))
	if err != nil || bytes > math.MaxInt64 || strings.Contains(text, ",") {
		return errors.New("write a size such as 500MB, 1.5GB or 32MiB")
	}
	v.text, v.bytes = text, int64(bytes)
	return nil
}

func (v *sizeValue) String() string { return v.text }
func (v *sizeValue) Type() string   { return "size" }

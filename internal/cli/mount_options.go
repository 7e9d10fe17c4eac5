package cli

import (
	"fmt"
	"maps"
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// optionAliases are the usual names, in fstab, of some flags.
var optionAliases = map[string]string{
	"ro":   "read-only",
	"rw":   "read-only=false",
	"exec": "noexec=false",
	"sync": "write-back=false",
}

// inertOptions are meant for mount(8) or systemd, or say what always holds.
// "suid" and "dev" are here because mount.fuse adds them unasked.
var inertOptions = strings.Fields(`defaults auto noauto nofail _netdev comment user nouser users owner group
	suid nosuid dev nodev default_permissions async dirsync atime noatime diratime nodiratime
	relatime norelatime strictatime nostrictatime lazytime nolazytime`)

// applyOptions sets flags from a list such as "ro,cache_size=2GB". A later
// option replaces an earlier one, but none replaces a flag. With sloppy set,
// unknown options are passed over.
func applyOptions(flags *pflag.FlagSet, list string, sloppy bool) error {
	for _, option := range slices.Backward(splitOptions(list)) {
		if alias, found := optionAliases[option]; found {
			option = alias
		}
		name, value, hasValue := strings.Cut(option, "=")
		switch {
		case name == "username", name == "user" && hasValue && !addedByMount(value):
			name = "user"
		case name == "remount":
			return usageErrorf("a mount cannot change its options; unmount it, and mount it again")
		case slices.Contains(inertOptions, name), strings.HasPrefix(strings.ToLower(name), "x-"):
			continue
		}
		usual := slices.Concat(slices.Sorted(maps.Keys(optionAliases)), inertOptions)
		flag, err := lookupSetting(flags, "option", name, usual...)
		switch {
		case err != nil && sloppy, err == nil && flag.Changed:
			continue
		case err != nil:
		case hasValue:
			err = setFlag(flag, value)
		case flag.NoOptDefVal != "":
			err = setFlag(flag, flag.NoOptDefVal)
		default:
			err = fmt.Errorf("option %s needs a value: write %s=VALUE", name, name)
		}
		if err != nil {
			return withExit(exitUsage, err)
		}
	}
	return nil
}

// addedByMount recognises the user=NAME by which mount(8) notes which ordinary
// user is mounting a line of fstab.
func addedByMount(name string) bool {
	account, err := user.Current()
	return os.Getuid() != 0 && err == nil && account.Username == name
}

// splitOptions cuts at each comma outside double quotes, and drops the quotes.
func splitOptions(list string) (options []string) {
	quoted := false
	parts := strings.FieldsFunc(list, func(r rune) bool {
		quoted = quoted != (r == '"')
		return r == ',' && !quoted
	})
	for _, part := range parts {
		if option := strings.TrimSpace(strings.ReplaceAll(part, `"`, "")); option != "" {
			options = append(options, option)
		}
	}
	return options
}

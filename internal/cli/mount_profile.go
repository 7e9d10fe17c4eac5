package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/profile"
	"github.com/durafs/durafs/internal/textfile"
)

const (
	profilesName   = "profiles.toml"
	systemProfiles = "/etc/durafs/" + profilesName
	// maxSettingsFile bounds each file of profiles, passwords or headers.
	maxSettingsFile = 1 << 20
)

var errPasswordGiven = errors.New("a password is never part of a URL, option or profile; use password-file, ~/.netrc or DURAFS_PASSWORD")

// profileFiles lists where to look for a profile, in order.
func profileFiles(given string) []string {
	if given != "" {
		return []string{given}
	}
	if dir, err := configHome(); err == nil {
		return []string{filepath.Join(dir, profilesName), systemProfiles}
	}
	return []string{systemProfiles}
}

func readProfiles(file string) ([]profile.Profile, error) {
	text, err := textfile.Read(file, maxSettingsFile)
	if err != nil {
		return nil, withExit(exitUsage, err)
	}
	profiles, err := profile.Parse(text)
	if err != nil {
		return nil, usageErrorf("%s: %w", file, err)
	}
	return profiles, nil
}

// useProfile fills in, from the profile called name, whatever is not set yet.
func (s *mountSettings) useProfile(name, givenFile string) error {
	files := profileFiles(givenFile)
	var names []string
	for _, file := range files {
		profiles, err := readProfiles(file)
		if err != nil && (givenFile != "" || !errors.Is(err, fs.ErrNotExist)) {
			return err
		}
		for _, found := range profiles {
			if found.Name == name || isRealPathOf(name, found.Name) {
				s.source = found.Name
				return s.applyProfile(found, file)
			}
			names = append(names, found.Name)
		}
	}
	if strings.Contains(name, "@") && strings.Contains(name, ":") {
		return withExit(exitUsage, errPasswordGiven)
	}
	return usageErrorf("%q is no URL, which starts with https://, and no profile in %s%s",
		name, strings.Join(files, " or "), didYouMean(name, names))
}

// isRealPathOf knows what mount(8) makes of a source that also names a file: at
// boot it passes on the profile "lib" as "/usr/lib".
func isRealPathOf(source, name string) bool {
	path, err := filepath.Abs(name)
	return err == nil && filepath.IsAbs(source) && control.Resolve(path) == source
}

func (s *mountSettings) applyProfile(found profile.Profile, file string) error {
	for _, setting := range found.Settings {
		if err := s.applySetting(setting, filepath.Dir(file)); err != nil {
			return usageErrorf("%s: line %d: %w", file, setting.Line, err)
		}
	}
	// Files meant for a repository must not land on local disk by an oversight.
	if s.url == "" && s.kind != embeddedType {
		return usageErrorf(`%s: profile %q needs a url, or type = "embedded"`, file, found.Name)
	}
	return nil
}

func (s *mountSettings) applySetting(setting profile.Setting, folder string) error {
	value := strings.TrimSpace(setting.Value)
	if setting.Key == "url" {
		s.url = value
		return nil
	}
	flag, err := lookupSetting(s.flags, "key", setting.Key, "url")
	if err != nil || flag.Changed {
		return err
	}
	if _, isPath := flag.Value.(*pathValue); isPath && value != "" && !strings.ContainsAny(value[:1], "/~") {
		value = filepath.Join(folder, value)
	}
	return setFlag(flag, value)
}

// lookupSetting finds the flag behind a profile key or a mount option, in which
// "_" may stand for "-". others are further names to suggest.
func lookupSetting(flags *pflag.FlagSet, kind, name string, others ...string) (*pflag.Flag, error) {
	if flag := flags.Lookup(strings.ReplaceAll(name, "_", "-")); flag != nil {
		return flag, nil
	}
	if strings.EqualFold(name, "password") {
		return nil, errPasswordGiven
	}
	names := flagNames(flags, func(flag string) string {
		if strings.Contains(name, "_") {
			return strings.ReplaceAll(flag, "-", "_")
		}
		return flag
	})
	return nil, fmt.Errorf("unknown %s %q%s", kind, name, didYouMean(name, append(names, others...)))
}

func setFlag(flag *pflag.Flag, value string) error {
	if err := flag.Value.Set(value); err != nil {
		if flag.Value.Type() == "bool" {
			err = errors.New("write true or false")
		}
		return fmt.Errorf("%s cannot be %q: %w", flag.Name, value, err)
	}
	flag.Changed = true
	return nil
}

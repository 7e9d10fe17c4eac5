package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/pflag"
)

const (
	savedName   = "mount.json"
	savedFormat = 1
)

// savedMount is how a state directory was last mounted. It lets "durafs recover"
// reach the repository, and a mount start while that is down. It has no secret.
type savedMount struct {
	Format     int                 `json:"format"`
	Source     string              `json:"source"`
	URL        string              `json:"url"`
	Type       string              `json:"type"`
	User       string              `json:"user"`
	MountPoint string              `json:"mount_point"`
	Flags      map[string][]string `json:"flags"`
}

func (s *mountSettings) save(stateDir, mountPoint string) error {
	saved := savedMount{savedFormat, s.source, s.url, s.kind, s.user, mountPoint, map[string][]string{}}
	s.flags.VisitAll(func(flag *pflag.Flag) {
		if list, isList := flag.Value.(pflag.SliceValue); flag.Changed && isList {
			saved.Flags[flag.Name] = list.GetSlice()
		} else if flag.Changed {
			saved.Flags[flag.Name] = []string{flag.Value.String()}
		}
	})
	text, err := json.MarshalIndent(saved, "", "  ")
	if err != nil {
		return err
	}
	file := filepath.Join(stateDir, savedName)
	if err := os.WriteFile(file+".new", append(text, '\n'), 0o600); err != nil {
		return err
	}
	return os.Rename(file+".new", file)
}

func readSaved(stateDir string) (saved savedMount, err error) {
	file := filepath.Join(stateDir, savedName)
	text, err := os.ReadFile(file)
	if err != nil {
		return saved, err
	}
	if err := json.Unmarshal(text, &saved); err != nil {
		return savedMount{}, fmt.Errorf("%s is damaged: %w", file, err)
	}
	if saved.Format > savedFormat {
		return savedMount{}, fmt.Errorf("%s was written by a newer durafs; upgrade this one", file)
	}
	return saved, nil
}

// savedSettings are those with which stateDir was last mounted.
func savedSettings(stateDir string) (*mountSettings, error) {
	saved, err := readSaved(stateDir)
	if err != nil {
		return nil, err
	}
	// Root would read files and reach a host of that user's choosing, and leave files of its own.
	var file syscall.Stat_t
	if syscall.Stat(filepath.Join(stateDir, savedName), &file) == nil && int(file.Uid) != os.Geteuid() {
		return nil, fmt.Errorf("%s was last mounted by user %d; run this as that user", stateDir, file.Uid)
	}
	s := newMountSettings()
	for name, values := range saved.Flags {
		flag, err := lookupSetting(s.flags, "setting", name)
		for i := 0; err == nil && i < len(values); i++ {
			err = setFlag(flag, values[i])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", filepath.Join(stateDir, savedName), err)
		}
	}
	s.url, s.kind, s.user = saved.URL, saved.Type, saved.User
	return s, s.flags.Set("state-dir", stateDir)
}

// rememberedKind is what an earlier mount found at address, or "".
func rememberedKind(address, givenStateDir string) string {
	dirs := knownStateDirs()
	if givenStateDir != "" {
		dirs = slices.Insert(dirs, 0, givenStateDir)
	}
	for _, dir := range dirs {
		if saved, err := readSaved(dir); err == nil && strings.TrimRight(saved.URL, "/") == strings.TrimRight(address, "/") {
			return saved.Type
		}
	}
	return ""
}

package cli

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/control"
)

// mountDirs are the local directories of one mount.
type mountDirs struct{ state, cache string }

// chooseDirs gives each repository a state directory of its own, and each state
// directory a cache, unless flags name them.
func chooseDirs(flags *pflag.FlagSet, location string) (mountDirs, error) {
	dirs := mountDirs{getPath(flags, "state-dir"), getPath(flags, "cache-dir")}
	if dirs.cache == "" {
		home, err := cacheHome()
		if err != nil {
			return dirs, err
		}
		dirs.cache = filepath.Join(home, dirName(location, dirs.state))
	}
	if dirs.state == "" {
		home, err := stateHome()
		if err != nil {
			return dirs, err
		}
		dirs.state = filepath.Join(home, dirName(location, ""))
	}
	return dirs, nil
}

var notInDirName = regexp.MustCompile(`^[a-z]+://|[^A-Za-z0-9.]+`)

// dirName is readable, and unique by its checksum. It must never change: it is
// how a later mount finds what an earlier one left.
func dirName(location, variant string) string {
	readable := notInDirName.ReplaceAllString(location, "-")
	readable = strings.Trim(readable[:min(len(readable), 60)], "-.")
	sum := sha256.Sum256([]byte(location + "\x00" + variant))
	return fmt.Sprintf("%s-%x", readable, sum[:6])
}

// checkOutside refuses directories that the mount would hide from itself.
func (s *mountSettings) checkOutside(mountPoint string, dirs mountDirs) error {
	needed := [][2]string{{"--state-dir", dirs.state}, {"--cache-dir", dirs.cache}}
	if dir, err := embeddedDir(s.flags); err == nil && s.kind == embeddedType {
		needed = append(needed, [2]string{"--embedded-dir", dir})
	}
	for _, each := range needed {
		if flag, dir := each[0], control.Resolve(each[1]); within(dir, mountPoint) {
			return usageErrorf("%s lies inside the mount point; mount elsewhere, or give another %s", dir, flag)
		} else if flag == "--embedded-dir" && within(mountPoint, dir) {
			return usageErrorf("the mount point lies inside the embedded store, %s; mount elsewhere", dir)
		}
	}
	return nil
}

func within(name, dir string) bool {
	relative, err := filepath.Rel(dir, name)
	return err == nil && filepath.IsLocal(relative)
}

// knownStateDirs lists the default state directories, and those with a signpost.
func knownStateDirs() (dirs []string) {
	home, err := stateHome()
	if err != nil {
		return nil
	}
	entries, _ := os.ReadDir(home)
	for _, entry := range entries {
		if !entry.Type().IsRegular() {
			dirs = withDir(dirs, filepath.Join(home, entry.Name()))
		}
	}
	return dirs
}

// withDir adds the real path of dir, unless dirs has it.
func withDir(dirs []string, dir string) []string {
	if dir = control.Resolve(dir); !slices.Contains(dirs, dir) {
		return append(dirs, dir)
	}
	return dirs
}

// signpost names a symlink, among the default state directories, to one that
// lies elsewhere. It stays until a mount ends with nothing left there, so that
// commands find what is kept without being told where. It may be "".
func signpost(stateDir string) string {
	home, err := stateHome()
	if err != nil || filepath.Dir(stateDir) == home {
		return ""
	}
	return filepath.Join(home, "link-"+dirName(stateDir, ""))
}

// addSignpost may fail: a service's user often has no home to write to.
func addSignpost(stateDir string) {
	if link := signpost(stateDir); link != "" && os.MkdirAll(filepath.Dir(link), 0o700) == nil {
		_ = os.Symlink(stateDir, link)
	}
}

func removeSignpost(stateDir string) {
	if link := signpost(stateDir); link != "" {
		_ = os.Remove(link)
	}
}

// presence is a lock on the state directory itself. A mount's process shares it
// until all is closed, the Store too, so that "durafs unmount" can wait for that.
func presence(stateDir string) *flock.Flock {
	return flock.New(stateDir, flock.SetFlag(os.O_RDONLY))
}

func markPresent(ctx context.Context, stateDir string) (*flock.Flock, error) {
	if err := os.MkdirAll(stateDir, 0o700); err != nil {
		return nil, fmt.Errorf("state directory: %w; give another --state-dir", err)
	}
	lock := presence(stateDir)
	_, err := lock.TryRLockContext(ctx, 10*time.Millisecond)
	return lock, err
}

func isPresent(stateDir string) bool {
	lock := presence(stateDir)
	defer lock.Close()
	free, err := lock.TryLock()
	return err == nil && !free
}

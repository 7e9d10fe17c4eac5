package cli

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
)

// The folders of the XDG Base Directory Specification that durafs uses.
func cacheHome() (string, error)  { return xdgDir("XDG_CACHE_HOME", ".cache") }
func configHome() (string, error) { return xdgDir("XDG_CONFIG_HOME", ".config") }
func dataHome() (string, error)   { return xdgDir("XDG_DATA_HOME", ".local/share") }
func stateHome() (string, error)  { return xdgDir("XDG_STATE_HOME", ".local/state") }

func xdgDir(variable, belowHome string) (string, error) {
	if dir := os.Getenv(variable); filepath.IsAbs(dir) {
		return filepath.Join(dir, "durafs"), nil
	}
	home, err := homeDir()
	if err != nil {
		return "", fmt.Errorf("there is no home directory; set HOME or %s", variable)
	}
	return filepath.Join(home, belowHome, "durafs"), nil
}

// homeDir also works under systemd and mount(8), which may set no HOME.
func homeDir() (string, error) {
	if home := os.Getenv("HOME"); filepath.IsAbs(home) {
		return home, nil
	}
	account, err := user.Current()
	if err != nil {
		return "", err
	}
	return account.HomeDir, nil
}

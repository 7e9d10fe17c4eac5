package cli

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"
)

const defaultServerUser = "durafs"

// findLogin fills in the login that clients must give, and returns the file
// that holds the password, if one does.
func (c *serverConfig) findLogin(flags *pflag.FlagSet) (file string, err error) {
	user, _ := flags.GetString("user")
	c.user = cmp.Or(user, strings.TrimSpace(os.Getenv("DURAFS_USER")), defaultServerUser)
	if file = getPath(flags, "password-file"); file == "" {
		if c.password = os.Getenv("DURAFS_PASSWORD"); c.password != "" {
			return "", nil
		}
		if file, err = madePasswordFile(); err != nil {
			return "", fmt.Errorf("cannot make a password: %w; set DURAFS_PASSWORD", err)
		}
	}
	c.password, err = readPassword(file)
	return file, err
}

// madePasswordFile keeps one random password for all runs.
func madePasswordFile() (string, error) {
	dir, err := configHome()
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "serve-password")
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return path, nil
	} else if err != nil {
		return "", err
	}
	_, err = fmt.Fprintln(file, rand.Text())
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		os.Remove(path)
	}
	return path, err
}

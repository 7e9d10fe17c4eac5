package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/term"

	"github.com/durafs/durafs/internal/netrc"
	"github.com/durafs/durafs/internal/textfile"
)

// login is who to be at the repository. All of it may be empty.
type login struct {
	user, password string
	// origin says where the password came from, for when it is refused.
	origin string
}

// findLogin tries the password file, the environment, ~/.netrc and a prompt.
func findLogin(ctx context.Context, address *url.URL, user, passwordFile string) (login, error) {
	user = cmp.Or(user, address.User.Username(), strings.TrimSpace(os.Getenv("DURAFS_USER")))
	if passwordFile != "" {
		if user == "" {
			return login{}, usageErrorf("a password file needs a user; give --user or set DURAFS_USER")
		}
		password, err := readPassword(passwordFile)
		return login{user, password, passwordFile}, err
	}
	if password := os.Getenv("DURAFS_PASSWORD"); password != "" && user != "" {
		return login{user, password, "DURAFS_PASSWORD"}, nil
	}
	if found, err := netrcLogin(address, user); err != nil || found.user != "" {
		return found, err
	}
	if user == "" {
		return login{}, nil
	}
	if !isTerminal(os.Stdin) {
		return login{}, withExit(exitDenied, fmt.Errorf(
			"no password for %s; set DURAFS_PASSWORD, give --password-file, or add %s to ~/.netrc", user, address.Hostname()))
	}
	password, err := promptPassword(ctx, fmt.Sprintf("Password for %s at %s: ", user, address.Host))
	return login{user, password, "the prompt"}, err
}

// readPassword returns the first line that is not blank, without the blanks
// around it.
func readPassword(file string) (string, error) {
	text, err := textfile.Read(file, maxSettingsFile)
	if err != nil {
		return "", usageErrorf("password file: %w", err)
	}
	password, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	if password == "" {
		return "", usageErrorf("password file %s is empty; put the password on its first line", file)
	}
	return strings.TrimSpace(password), nil
}

func netrcLogin(address *url.URL, user string) (login, error) {
	file := os.Getenv("NETRC")
	if file == "" {
		home, err := homeDir()
		if err != nil {
			return login{}, nil
		}
		file = filepath.Join(home, ".netrc")
	}
	text, err := textfile.Read(file, maxSettingsFile)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return login{}, nil
	} else if err != nil {
		return login{}, withExit(exitUsage, err)
	}
	found, ok := netrc.Find(netrc.Parse(text), user, address.Host, address.Hostname())
	if !ok {
		return login{}, nil
	}
	return login{cmp.Or(user, found.User), found.Password, file}, nil
}

func promptPassword(ctx context.Context, prompt string) (string, error) {
	terminal := int(os.Stdin.Fd())
	before, err := term.GetState(terminal)
	if err != nil {
		return "", err
	}
	fmt.Fprint(os.Stderr, printable(prompt))
	defer fmt.Fprintln(os.Stderr)

	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(terminal)
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-ctx.Done():
		_ = term.Restore(terminal, before)
		return "", ctx.Err()
	}
}

var headerName = regexp.MustCompile("^[-0-9A-Za-z!$%&'*+.^_`|~]+$")

// readHeaders reads "Name: value" lines. Its errors quote none of them.
func readHeaders(file string) (http.Header, error) {
	if file == "" {
		return nil, nil
	}
	text, err := textfile.Read(file, maxSettingsFile)
	if err != nil {
		return nil, usageErrorf("header file: %w", err)
	}
	header := http.Header{}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, value, found := strings.Cut(line, ":")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		if !found || !headerName.MatchString(name) || strings.ContainsFunc(value, unicode.IsControl) {
			return nil, usageErrorf(`%s: line %d: write "Name: value"`, file, i+1)
		}
		header.Add(name, value)
	}
	return header, nil
}

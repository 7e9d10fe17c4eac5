package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/fusefs"
	"github.com/durafs/durafs/remote"
)

// mountSettings is everything that can be said about a mount. Its flags are the
// one schema of the command line, profiles, mount options and saved settings.
type mountSettings struct {
	flags *pflag.FlagSet
	// repositoryFlags are those that matter to a command that mounts nothing.
	repositoryFlags *pflag.FlagSet
	// source is the URL or profile as it was given, and url what it stands for.
	source, url string

	kind, user          string
	logLevel, logFormat string
	metricsListen       string
	connections         uint16
	daemon              bool
	// offline promises that no request will be made, so no secret is looked for.
	offline bool
	// options lacks what needs more than a flag: see fuseOptions.
	options fusefs.Options
}

func newMountSettings() *mountSettings {
	s := &mountSettings{flags: pflag.NewFlagSet("mount", pflag.ContinueOnError)}
	s.addRepositoryFlags()
	s.repositoryFlags = pflag.NewFlagSet("repository", pflag.ContinueOnError)
	for _, name := range backendNames() {
		if add := backends[name].addFlags; add != nil {
			// A set of its own lets two kinds share a flag.
			own := pflag.NewFlagSet(name, pflag.ContinueOnError)
			add(own)
			s.flags.AddFlagSet(own)
		}
	}
	s.repositoryFlags.AddFlagSet(s.flags)
	s.addFileSystemFlags()
	s.addProcessFlags()
	return s
}

func (s *mountSettings) addRepositoryFlags() {
	f := s.flags
	f.Var(choice(&s.kind, "", backendNames()...), "type",
		"the `kind` of repository, instead of detecting it: "+strings.Join(backendNames(), ", "))
	f.StringVar(&s.user, "user", "", "the `name` to log in with (default $DURAFS_USER)")
	addPathFlag(f, "password-file", "a file that holds the password (default $DURAFS_PASSWORD, ~/.netrc or a prompt)")
	addPathFlag(f, "header-file", `a file of "Name: value" lines, such as a cookie, to send to the repository`)
	addPathFlag(f, "ca-file", "a PEM file of certificates to trust besides the system's")
	addPathFlag(f, "state-dir", "where files being written, the journal and kept files lie (default below ~/.local/state/durafs)")
	addPathFlag(f, "profiles", "the file of profiles (default ~/.config/durafs/"+profilesName+", then "+systemProfiles+")")
	f.Uint16Var(&s.connections, "connections", 0, "the largest `number` of parallel requests (default per repository)")
	addSizeFlag(f, "bwlimit", "", "the most bytes a second in each direction, such as 10MB (default no limit)")
	f.Var(duration(&s.options.Timeout, time.Minute, time.Millisecond), "timeout",
		"how long an operation retries without progress before it fails")
}

func (s *mountSettings) addFileSystemFlags() {
	f, o := s.flags, &s.options
	addPathFlag(f, "cache-dir", "where to cache content; safe to delete (default below ~/.cache/durafs)")
	addSizeFlag(f, "cache-size", "10GiB", "how large the cache may grow")
	f.BoolVar(&o.WriteBack, "write-back", false, "let close return once a file is journaled, and store it afterwards")
	f.BoolVar(&o.ReadOnly, "read-only", false, "refuse every change")
	f.BoolVar(&o.AppendOnly, "append-only", false, "accept new files, but refuse to overwrite, rename or delete stored ones")
	f.Var(duration(&o.MetadataTTL, time.Minute, 0), "metadata-ttl", "how long another client's change may stay unseen; 0 asks every time")
	f.BoolVar(&o.AllowOther, "allow-other", false, "open the mount to other users, as far as file modes allow")
	f.BoolVar(&o.NoExec, "noexec", false, "refuse to run programs from the mount")
	f.Var(optional(&o.UID, parseUser), "uid", "the `user` who owns entries with no recorded owner (default you)")
	f.Var(optional(&o.GID, parseGroup), "gid", "the `group` of entries with no recorded group (default yours)")
	f.Var(optional(&o.Umask, parseUmask), "umask", "the `mask`, in octal, for entries with no recorded mode (default 022)")
}

func (s *mountSettings) addProcessFlags() {
	f := s.flags
	f.BoolVar(&s.daemon, "daemon", false, "go to the background once the mount is ready")
	addPathFlag(f, "log-file", "where to log once mounted (default standard error; with --daemon, "+logName+" in the state directory)")
	f.Var(choice(&s.logLevel, "info", "debug", "info", "warn", "error"), "log-level", "the lowest `level` to log: debug, info, warn or error")
	f.Var(choice(&s.logFormat, "text", "text", "json"), "log-format", "the `format` of the log: text or json")
	f.StringVar(&s.metricsListen, "metrics-listen", "", "serve Prometheus metrics at /metrics on this `address`, such as 127.0.0.1:9464")
}

func (s *mountSettings) fuseOptions(dirs mountDirs, logger *slog.Logger) fusefs.Options {
	options := s.options
	options.StateDir, options.CacheDir = dirs.state, dirs.cache
	options.Logger = logger
	// In Options a zero would mean the default.
	options.CacheSize = cmp.Or(getSize(s.flags, "cache-size"), 1)
	options.MetadataTTL = cmp.Or(options.MetadataTTL, -1)
	return options
}

// parsedValue is a flag that keeps its text, so that it can be saved.
type parsedValue struct {
	text, kind string
	parse      func(text string) error
}

func (v *parsedValue) Set(text string) error {
	text = strings.TrimSpace(text)
	if err := v.parse(text); err != nil {
		return err
	}
	v.text = text
	return nil
}

func (v *parsedValue) String() string { return v.text }
func (v *parsedValue) Type() string   { return v.kind }

func choice(target *string, initial string, allowed ...string) pflag.Value {
	*target = initial
	return &parsedValue{initial, "word", func(text string) error {
		if text = strings.ToLower(text); !slices.Contains(allowed, text) {
			return fmt.Errorf("write one of %s", strings.Join(allowed, ", "))
		}
		*target = text
		return nil
	}}
}

func duration(target *time.Duration, initial, least time.Duration) pflag.Value {
	*target = initial
	return &parsedValue{initial.String(), "duration", func(text string) error {
		length, err := time.ParseDuration(text)
		switch {
		case err != nil:
			return errors.New("write a time with its unit, such as 30s, 5m or 1h")
		case length < least:
			return fmt.Errorf("the least is %s", least)
		}
		*target = length
		return nil
	}}
}

func optional(target *remote.Optional, parse func(string) (uint64, error)) pflag.Value {
	return &parsedValue{"", "number", func(text string) error {
		number, err := parse(text)
		*target = remote.Optional{Value: uint32(number), Set: err == nil}
		return err
	}}
}

func parseUser(text string) (uint64, error) {
	if account, err := user.Lookup(text); err == nil {
		text = account.Uid
	}
	return parseID(text, "user")
}

func parseGroup(text string) (uint64, error) {
	if group, err := user.LookupGroup(text); err == nil {
		text = group.Gid
	}
	return parseID(text, "group")
}

func parseID(text, kind string) (uint64, error) {
	id, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("write the name or number of a local %s", kind)
	}
	return id, nil
}

func parseUmask(text string) (uint64, error) {
	mask, err := strconv.ParseUint(strings.TrimPrefix(text, "0o"), 8, 9)
	if err != nil {
		return 0, errors.New("write three octal digits, such as 027")
	}
	return mask, nil
}

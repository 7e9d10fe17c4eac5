package cli

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/textfile"
	"github.com/durafs/durafs/remote"
)

const maxCatalogueBytes = 1000 << 20

// bridgeRun is one run of a "durafs bridge" command.
type bridgeRun struct {
	settings *mountSettings
	request  bridgejobs.Request
	into     string
	json     bool

	operator bridgejobs.Operator
	// place is where BRIDGE lies, if it is a path in a mount.
	place control.Place
}

func (r *bridgeRun) run(cmd *cobra.Command, args []string) error {
	target, operands := args[0], args[1:]
	if r.request.Verb == bridgejobs.Deposit {
		target, operands = args[len(args)-1], args[:len(args)-1]
	}
	if err := r.findMount(target); err != nil {
		return err
	}
	if err := r.fill(cmd, operands); err != nil {
		return err
	}
	if r.operator == nil {
		release, err := r.openStore(cmd, target)
		if err != nil {
			return err
		}
		defer release()
	}
	r.request.AllowPurge, _ = cmd.Flags().GetBool("allow-purge")
	report := newBridgeReport(cmd, r.request, r.json)
	err := report.finish(r.operator.Operate(cmd.Context(), r.request, report.receive))
	if errors.Is(err, bridgejobs.ErrUnpreserved) {
		return withExit(exitUnstored, err)
	}
	return err
}

// findMount leaves r as it is for a URL or a profile.
func (r *bridgeRun) findMount(target string) error {
	_, missing := os.Lstat(target)
	isPath := strings.Contains(target, "/") && !strings.Contains(target, "://")
	if !isPath && missing != nil {
		return nil
	}
	client, place, err := control.Find(target)
	if !isPath && errors.Is(err, control.ErrNotMounted) {
		return nil
	}
	r.operator, r.place = bridgejobs.Mounted{Client: client}, place
	return err
}

func (r *bridgeRun) fill(cmd *cobra.Command, operands []string) (err error) {
	request := &r.request
	switch request.Verb {
	case bridgejobs.Deposit:
		request.Names = []string{treePath(path.Join(r.place.Path, treePath(r.into)))}
		for i := 0; i < len(operands) && err == nil; i++ {
			operands[i], err = filepath.Abs(operands[i])
		}
		request.Local = operands
	case bridgejobs.Abort, bridgejobs.Restart:
		request.Names = operands
	case bridgejobs.Import:
		request.Catalogue, err = textfile.Read(operands[0], maxCatalogueBytes)
	default:
		request.Names, err = r.treePaths(operands)
	}
	if request.Verb == bridgejobs.Purge && slices.Contains(request.Names, "") {
		return usageErrorf("name the files or folders to purge; the root cannot be")
	}
	if request.Verb == bridgejobs.Restore && getPath(cmd.Flags(), "to") != "" {
		if request.NoWait {
			return usageErrorf("--to has to wait for the files, so leave out --no-wait")
		}
		request.Local = []string{control.Resolve(getPath(cmd.Flags(), "to"))}
	}
	return err
}

func treePath(name string) string { return path.Clean("/" + name)[1:] }

// treePaths counts BRIDGE as a PATH, unless it is the root and others follow.
func (r *bridgeRun) treePaths(operands []string) (paths []string, _ error) {
	if r.place.Path != "" || len(operands) == 0 {
		paths = []string{r.place.Path}
	}
	for _, operand := range operands {
		place, err := control.Locate(operand)
		switch {
		case r.place.MountPoint != "" && err == nil && place.MountPoint == r.place.MountPoint:
			paths = append(paths, place.Path)
		case r.place.Path != "", r.place.MountPoint != "" && filepath.IsAbs(operand):
			return nil, usageErrorf("%s is not in the mount at %s", operand, r.place.MountPoint)
		default:
			paths = append(paths, treePath(operand))
		}
	}
	return paths, nil
}

// openStore works on the state directory that a mount would use, through that mount if it runs.
func (r *bridgeRun) openStore(cmd *cobra.Command, source string) (release func(), _ error) {
	s := r.settings
	if err := s.useSource(source); err != nil {
		return nil, err
	}
	if s.kind != "" && s.kind != bridgeType || s.url == "" {
		return nil, usageErrorf("%s is no Bridge", source)
	}
	s.kind = bridgeType
	deposits := slices.Contains([]bridgejobs.Verb{bridgejobs.Register, bridgejobs.Deposit, bridgejobs.Restart}, r.request.Verb)
	if !deposits {
		// Registering would take the call-back from the machine that deposits.
		for _, name := range []string{"gateway-listen", "gateway-url", "gateway-cert", "gateway-key"} {
			_ = s.flags.Set(name, "")
		}
	}
	logger := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	repo, err := s.openRepository(cmd.Context(), logger)
	if err != nil {
		return nil, err
	}
	release = func() { _ = repo.store.Close() }
	if isPresent(repo.dirs.state) {
		r.operator = bridgejobs.Mounted{Client: control.NewClient(repo.dirs.state)}
		return release, nil
	}
	if err := r.connect(cmd.Context(), repo, deposits); err != nil {
		release()
		return nil, err
	}
	return release, nil
}

func (r *bridgeRun) connect(ctx context.Context, repo *repository, deposits bool) error {
	if deposits && r.request.NoWait || r.request.Verb == bridgejobs.Purge && r.request.NoWait {
		return usageErrorf("--no-wait needs a running mount to carry on with the job")
	}
	if deposits && r.settings.flags.Lookup("gateway-listen").Value.String() == "" {
		return usageErrorf("the Bridge pulls each deposit from this machine: give --gateway-listen")
	}
	r.operator = repo.store.(bridgejobs.Operator)
	err := repo.store.Connect(ctx)
	// The catalogue can be read while the Bridge is down.
	if errors.Is(err, remote.ErrUnavailable) && (r.request.Verb == bridgejobs.Export || r.request.Verb == bridgejobs.Status) {
		return nil
	}
	return repo.explain(err)
}

// Package cli is the durafs command line: a file for each command, and a
// backend_NAME.go for each kind of repository. Those files add themselves with
// registerCommand and registerBackend, from init and never later.
//
// A command returns its error, and Main prints it as one line. Text from a
// user or a server reaches the terminal only through printable.
package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"
)

// version is set by the linker in a release.
var version string

var commands []func() *cobra.Command

// registerCommand adds a subcommand. Its context ends at SIGINT or SIGTERM.
func registerCommand(newCommand func() *cobra.Command) {
	commands = append(commands, newCommand)
}

// Main runs a command line, program name included, and returns its exit code.
func Main(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	root := NewRoot()
	helper, isHelper := helpers[filepath.Base(args[0])]
	if isHelper {
		root = helper()
		root.SilenceErrors, root.SilenceUsage = true, true
	}
	root.SetArgs(args[1:])
	explainMisuse(root)
	err := root.ExecuteContext(ctx)
	if err != nil && !errors.Is(err, errReported) {
		complain(os.Stderr, err)
	}
	if isHelper && !isDaemon() {
		return helperExitCode(err)
	}
	return exitCode(err)
}

// NewRoot builds the tree of commands.
func NewRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "durafs",
		Short: "Mount a digital-preservation repository as files",
		Long: `durafs mounts a DuraCloud, Fedora, DSpace, Bitcache or OTM Bridge repository as
files. A saved file is stored and its checksum confirmed, a file that is read is
verified, and what cannot be stored is kept and reported.`,
		Example: `  durafs mount ~/archive
  durafs mount --user ann https://lib.duracloud.org/durastore /mnt/lib
  durafs status`,
		Version:           buildVersion(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		DisableAutoGenTag: true,
	}
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	return root
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "(devel)"
}

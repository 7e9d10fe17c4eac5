package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/recovery"
)

func newExportCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "export [flags] {ID... | --all} DESTINATION",
		Short: "Copy kept files out of the state directory",
		Long: `Copy a kept file to a new file, into a folder, or with "-" to standard output.
Nothing is overwritten, and the file stays kept until it is retried or discarded.
With --all the files keep their paths below the folder.

A file that no longer matches its checksum is copied too, and the exit code is 3.`,
		Example: `  durafs recover export 5f3a9c01b2d4 ~/rescued.tif
  durafs recover export --all ~/rescued`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ids, destination := args[:len(args)-1], args[len(args)-1]
			changes, err := chooseChanges(cmd, ids, all)
			if err != nil {
				return err
			}
			info, err := os.Stat(destination)
			switch {
			case len(ids) == 1 && destination == "-":
				return changes[0].CopyTo(cmd.Context(), cmd.OutOrStdout())
			case destination == "-":
				return usageErrorf("only one file can go to standard output; name a folder")
			case len(ids) == 1 && (err != nil || !info.IsDir()) && !strings.HasSuffix(destination, "/"):
				return exportAs(cmd, changes[0], destination)
			}
			return exportInto(cmd, changes, destination, all)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "export every file that is listed")
	return cmd
}

func exportAs(cmd *cobra.Command, change recovery.Change, file string) error {
	dir, err := os.OpenRoot(filepath.Dir(file))
	if err != nil {
		return err
	}
	defer dir.Close()
	if err = change.Export(cmd.Context(), dir, filepath.Base(file)); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists; choose another name", file)
	}
	return err
}

func exportInto(cmd *cobra.Command, changes []recovery.Change, folder string, asTree bool) error {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	dir, err := os.OpenRoot(folder)
	if err != nil {
		return err
	}
	defer dir.Close()
	var failures []error
	for _, change := range changes {
		wanted := change.Path
		if !asTree {
			wanted = path.Base(wanted)
		} else if !change.HasBytes() {
			continue
		}
		name := change.FreeName(dir, wanted)
		if err := change.Export(cmd.Context(), dir, name); err != nil {
			failures = append(failures, err)
		} else {
			fmt.Fprintln(cmd.OutOrStdout(), printable(filepath.Join(folder, name)))
		}
	}
	return errors.Join(failures...)
}

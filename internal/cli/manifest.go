package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/fixity"
	"github.com/durafs/durafs/internal/fixity/sumfile"
	"github.com/durafs/durafs/remote"
)

func init() { registerCommand(newManifestCommand) }

func newManifestCommand() *cobra.Command {
	var algorithm string
	var bag bool
	cmd := &cobra.Command{
		Use:   "manifest PATH",
		Short: "Print the checksums of stored files",
		Long: `Print a manifest of the files at or below PATH, as md5sum would. The checksums are
those that the repository recorded. With another --algorithm the files are read
from the repository, and verified on the way. Nothing is printed unless every
file has its checksum.`,
		Example: `  durafs manifest /mnt/lib/maps > maps.md5
  durafs manifest --bagit --algorithm sha256 /mnt/lib/maps/bag/data > manifest-sha256.txt`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			chosen := remote.Algorithm(strings.ReplaceAll(strings.ToLower(algorithm), "-", ""))
			if chosen != "" && chosen.New() == nil {
				return usageErrorf("unknown --algorithm %q: use md5, sha1, sha256 or sha512", algorithm)
			}
			return runManifest(cmd, args[0], chosen, bag)
		},
	}
	cmd.Flags().StringVar(&algorithm, "algorithm", "", "md5, sha1, sha256 or sha512 (default: what the repository records)")
	cmd.Flags().BoolVar(&bag, "bagit", false, `write a BagIt manifest, with PATH as the payload folder "data"`)
	return cmd
}

func runManifest(cmd *cobra.Command, name string, algorithm remote.Algorithm, bag bool) error {
	client, place, err := control.Find(name)
	if err != nil {
		return err
	}
	own := placeOfOutput(cmd.OutOrStdout())
	isOwn := func(file fixity.Result) bool {
		return own.MountPoint == place.MountPoint && own.Path == path.Join(place.Path, file.Path)
	}

	failures := newVerifyReport(cmd.ErrOrStderr(), verifyOptions{})
	bar := newProgressBar(cmd.ErrOrStderr(), "Listing")
	files, err := fixity.MakeManifest(cmd.Context(), client, place.Path, algorithm, fixity.Observer{
		Progress: bar.update,
		Result: func(file fixity.Result) {
			if !isOwn(file) {
				failures.add(bar.above(cmd.ErrOrStderr()), name, file)
			}
		},
	})
	bar.close()
	failures.total += len(files)
	failures.counts[fixity.OK] = len(files)
	if err := errors.Join(err, failures.failure()); err != nil {
		return fmt.Errorf("no manifest was written: %w", err)
	}

	var lines []string
	for _, file := range files {
		if file.Algorithm != files[0].Algorithm {
			return fmt.Errorf("the repository records %s for some files and %s for others: choose with --algorithm", files[0].Algorithm, file.Algorithm)
		}
		listed := cmp.Or(file.Path, path.Base(place.Path))
		if bag {
			listed = "data/" + listed
		}
		if !isOwn(file) {
			lines = append(lines, sumfile.Format(file.Found, listed, bag))
		}
	}
	return printManifest(cmd.OutOrStdout(), lines)
}

// placeOfOutput finds a manifest that is being written into the tree it lists.
func placeOfOutput(out io.Writer) control.Place {
	file, ok := out.(*os.File)
	if !ok {
		return control.Place{}
	}
	name, _ := os.Readlink(fmt.Sprint("/proc/self/fd/", file.Fd()))
	if !path.IsAbs(name) {
		return control.Place{}
	}
	place, _ := control.Locate(name)
	return place
}

func printManifest(out io.Writer, lines []string) error {
	buffered, terminal := bufio.NewWriter(out), isTerminal(out)
	for _, line := range lines {
		if terminal {
			line = printable(line)
		}
		fmt.Fprintln(buffered, line)
	}
	return buffered.Flush()
}

package cli

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/fixity"
	"github.com/durafs/durafs/internal/fixity/sumfile"
)

func init() { registerCommand(newVerifyCommand) }

type verifyOptions struct {
	against, manifest  string
	json, csv, restart bool
}

func newVerifyCommand() *cobra.Command {
	var options verifyOptions
	cmd := &cobra.Command{
		Use:   "verify [--against DIR | --manifest FILE] PATH...",
		Short: "Check stored files against their digests, a local copy or a manifest",
		Long: `Read each file at or below PATH from the repository, not from the cache, and
compare it with the digest that the repository recorded. An interrupted run goes
on where it stopped.

--against answers "may I delete my copy now?": it passes only if the repository
confirms, just then, that PATH holds all that is in DIR. It downloads nothing.

--manifest checks the files that an md5sum, sha256sum or BagIt manifest lists
below PATH, by default the manifest's own folder. It downloads only files for
which the repository records no such checksum.

The exit code is 3 if a file is damaged, different or missing, and 4 if one is
still queued. It is 0 only if every file is ok.`,
		Example: `  durafs verify /mnt/lib/maps
  durafs verify --csv /mnt/lib/maps > fixity.csv
  durafs verify --against ~/scans /mnt/lib/maps/scans && rm -r ~/scans
  durafs verify --manifest /mnt/lib/maps/bag/manifest-sha256.txt`,
		RunE: func(cmd *cobra.Command, args []string) error { return runVerify(cmd, args, options) },
	}
	flags := cmd.Flags()
	flags.StringVar(&options.against, "against", "", "compare PATH with the local copy in `DIR`")
	flags.StringVar(&options.manifest, "manifest", "", "compare PATH with the checksums in `FILE`")
	flags.BoolVar(&options.json, "json", false, "report every file as JSON")
	flags.BoolVar(&options.csv, "csv", false, "report every file as CSV")
	flags.BoolVar(&options.restart, "restart", false, "read all again, even after an interrupted run")
	return cmd
}

// checker checks one path in a mount.
type checker func(context.Context, *control.Client, string, fixity.Observer) error

func runVerify(cmd *cobra.Command, args []string, options verifyOptions) error {
	against, manifest := cmd.Flags().Changed("against"), cmd.Flags().Changed("manifest")
	if manifest && len(args) == 0 {
		args = []string{filepath.Dir(options.manifest)}
	}
	switch {
	case options.json && options.csv:
		return usageErrorf("choose one of --json and --csv")
	case against && manifest:
		return usageErrorf("choose one of --against and --manifest")
	case (against || manifest) && cmp.Or(options.against, options.manifest) == "":
		return usageErrorf("the path after --against or --manifest is empty")
	case len(args) == 0:
		return usageErrorf("verify needs a PATH in a durafs mount")
	case (against || manifest) && len(args) > 1:
		return usageErrorf("--against and --manifest take one PATH, not %d", len(args))
	}
	check, err := options.checker()
	if err != nil {
		return err
	}
	clients, places := make([]*control.Client, len(args)), make([]control.Place, len(args))
	for i, arg := range args {
		if clients[i], places[i], err = control.Find(arg); err != nil {
			return err
		}
	}

	report := newVerifyReport(cmd.OutOrStdout(), options)
	for i := 0; i < len(args) && err == nil; i++ {
		bar := newProgressBar(cmd.ErrOrStderr(), "Verifying")
		out := bar.above(cmd.OutOrStdout())
		err = check(cmd.Context(), clients[i], places[i].Path, fixity.Observer{
			Result:   func(result fixity.Result) { report.add(out, args[i], result) },
			Progress: bar.update,
		})
		bar.close()
	}
	return errors.Join(err, report.finish(err == nil))
}

func (o verifyOptions) checker() (checker, error) {
	switch {
	case o.against != "":
		return func(ctx context.Context, client *control.Client, root string, observer fixity.Observer) error {
			return fixity.Against(ctx, client, root, o.against, observer)
		}, nil
	case o.manifest != "":
		lines, err := sumfile.Read(o.manifest)
		return func(ctx context.Context, client *control.Client, root string, observer fixity.Observer) error {
			return fixity.CheckManifest(ctx, client, root, lines, observer)
		}, err
	}
	return func(ctx context.Context, client *control.Client, root string, observer fixity.Observer) error {
		return fixity.Verify(ctx, client, root, o.restart, observer)
	}, nil
}

package cli

import (
	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/control"
)

func init() {
	registerCommand(newPinCommand)
	registerCommand(newUnpinCommand)
}

func newPinCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "pin PATH...",
		Short: "Keep files in the cache, for work offline",
		Long: `Fetch and verify each file or tree, and keep it from eviction. It can then be
listed and read while the repository is out of reach, also by a later mount.
More than fits in --cache-size is refused before anything is fetched.`,
		Example: "  durafs pin /mnt/lib/maps/1890",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return eachPlace(args, func(client *control.Client, path string) error {
				bar := newProgressBar(cmd.ErrOrStderr(), "Pinning")
				defer bar.close()
				return client.Pin(cmd.Context(), path, bar.update)
			})
		},
	}
}

func newUnpinCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unpin PATH...",
		Short:   "Let pinned files leave the cache again",
		Long:    `Remove each pin. Nothing changes in the repository. "durafs status" lists the pins.`,
		Example: "  durafs unpin /mnt/lib/maps/1890",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return eachPlace(args, func(client *control.Client, path string) error { return client.Unpin(cmd.Context(), path) })
		},
	}
}

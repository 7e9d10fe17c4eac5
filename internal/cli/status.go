package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/durafs/durafs/internal/control"
)

func init() { registerCommand(newStatusCommand) }

func newStatusCommand() *cobra.Command {
	var asJSON, watch bool
	cmd := &cobra.Command{
		Use:   "status [flags] [MOUNTPOINT]",
		Short: "Show connection, cache, transfers and kept files",
		Long: `Show one mount, or all of yours: the connection, the cache, what is being stored,
and what could not be stored and why. It makes no request to the repository.

With --json the output is one object for a MOUNTPOINT, and otherwise an array.`,
		Example: `  durafs status
  durafs status --watch /mnt/lib
  durafs status --json /mnt/lib | jq '.kept[].path'`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeMountPoints,
		RunE: func(cmd *cobra.Command, args []string) error {
			show := func(w io.Writer) error { return showAllMounts(cmd.Context(), w, asJSON) }
			if len(args) == 1 {
				show = func(w io.Writer) error { return showMount(cmd.Context(), w, args[0], asJSON) }
			}
			if watch {
				return keepShowing(cmd.Context(), cmd.OutOrStdout(), show)
			}
			return show(cmd.OutOrStdout())
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, with every transfer")
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "keep the screen up to date until Ctrl-C")
	return cmd
}

func showMount(ctx context.Context, w io.Writer, name string, asJSON bool) error {
	client, _, err := control.Find(name)
	if err != nil {
		return err
	}
	status, err := client.Status(ctx)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(w, withEmptyLists(status))
	}
	printStatus(w, status)
	return nil
}

func showAllMounts(ctx context.Context, w io.Writer, asJSON bool) error {
	clients, failed := ownMounts()
	statuses := []control.Status{}
	for _, client := range clients {
		if status, err := client.Status(ctx); err != nil {
			failed = errors.Join(failed, err)
		} else {
			statuses = append(statuses, withEmptyLists(status))
		}
	}
	if asJSON {
		return errors.Join(failed, printJSON(w, statuses))
	}
	for i, status := range statuses {
		if i > 0 {
			fmt.Fprintln(w)
		}
		printStatus(w, status)
	}
	if len(statuses) == 0 {
		fmt.Fprintln(w, "Nothing is mounted.")
	}
	for _, left := range leftUnmounted() {
		fmt.Fprintf(w, "\nLeft by an earlier mount: %s\n", oneLine(left))
	}
	return failed
}

// withEmptyLists spares scripts a null where they expect an array.
func withEmptyLists(status control.Status) control.Status {
	status.Pins = append([]string{}, status.Pins...)
	for _, list := range []*[]control.Transfer{&status.Pending, &status.Uploading, &status.Kept} {
		*list = append([]control.Transfer{}, *list...)
	}
	return status
}

// keepShowing redraws a terminal; to anything else it adds each new state.
func keepShowing(ctx context.Context, out io.Writer, show func(io.Writer) error) error {
	for shown := ""; ; {
		var screen bytes.Buffer
		err := show(&screen)
		if ctx.Err() != nil {
			return nil
		} else if err != nil && screen.Len() == 0 {
			return err
		}
		if screen.String() != shown {
			shown = screen.String()
			if _, err := io.WriteString(out, frameFor(out, shown)); err != nil {
				return err
			}
		}
		_ = pause(ctx, refreshEvery)
	}
}

func frameFor(out io.Writer, screen string) string {
	const home, clearLine, clearBelow = "\x1b[H", "\x1b[K", "\x1b[J"
	if !isTerminal(out) {
		return screen + "\n"
	}
	lines := strings.SplitAfter(screen, "\n")
	if _, height, err := term.GetSize(int(out.(*os.File).Fd())); err == nil && height > 1 {
		lines = lines[:min(len(lines), height-1)]
	}
	return home + strings.ReplaceAll(strings.Join(lines, ""), "\n", clearLine+"\n") + clearBelow
}

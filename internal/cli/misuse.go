package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// explainMisuse turns a wrong command, flag or argument count, at or below
// cmd, into one line with the cure and the exit code for misuse.
func explainMisuse(cmd *cobra.Command) {
	cmd.SetFlagErrorFunc(explainFlag)
	if !cmd.Runnable() {
		cmd.Args = refuseUnknownCommand
		cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	} else if check := cmd.Args; check != nil {
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			err := check(cmd, args)
			if err == nil || exitCode(err) == exitUsage {
				return err
			}
			return usageErrorf("%w; usage: %s", err, cmd.UseLine())
		}
	}
	for _, child := range cmd.Commands() {
		explainMisuse(child)
	}
}

func refuseUnknownCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, child := range cmd.Commands() {
		names = append(names, child.Name())
	}
	return usageErrorf("unknown command %q%s", args[0], didYouMean(args[0], names))
}

func explainFlag(cmd *cobra.Command, err error) error {
	var unknown *pflag.NotExistError
	if errors.As(err, &unknown) && unknown.GetSpecifiedShortnames() == "" {
		names := flagNames(cmd.Flags(), func(name string) string { return "--" + name })
		return usageErrorf("%w%s", err, didYouMean("--"+unknown.GetSpecifiedName(), names))
	}
	return usageErrorf("%w; see %s --help", err, cmd.CommandPath())
}

func flagNames(flags *pflag.FlagSet, spell func(string) string) (names []string) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			names = append(names, spell(flag.Name))
		}
	})
	return names
}

// didYouMean is the end of a message that names the candidate nearest to word.
func didYouMean(word string, candidates []string) string {
	if len(candidates) == 0 {
		return ""
	}
	word = strings.ToLower(word[:min(len(word), 100)])
	nearest, least := "", 0
	for _, candidate := range candidates {
		distance := 2 * editDistance(word, candidate)
		if len(word) > 3 && strings.HasPrefix(candidate, word) {
			distance = 1
		}
		if nearest == "" || distance < least {
			nearest, least = candidate, distance
		}
	}
	return fmt.Sprintf("; did you mean %q?", nearest)
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			replace := diagonal
			if a[i] != b[j] {
				replace++
			}
			diagonal = row[j+1]
			row[j+1] = min(replace, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

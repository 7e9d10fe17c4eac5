package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func reference(root *cobra.Command) string {
	var page strings.Builder
	page.WriteString("# Commands\n\n`make docs` generates this page from the code. " +
		"[Exit codes](operating.md#exit-codes) are the same for every command.\n\n| Command | What it does |\n|---|---|\n")
	commands := documented(root)[1:]
	for _, cmd := range commands {
		path := cmd.CommandPath()
		fmt.Fprintf(&page, "| [`%s`](#%s) | %s |\n", path, strings.ReplaceAll(path, " ", "-"), asMarkdown(cmd.Short))
	}
	page.WriteString("\n`durafs --version` prints the version, and `durafs completion bash|zsh|fish` a completion script.\n")
	for _, cmd := range commands {
		describe(&page, cmd)
	}
	return page.String()
}

func describe(page *strings.Builder, cmd *cobra.Command) {
	fmt.Fprintf(page, "\n## %s\n\n    %s\n\n%s\n", cmd.CommandPath(), cmd.UseLine(), asMarkdown(cmp.Or(cmd.Long, cmd.Short+".")))
	if cmd.Example != "" {
		fmt.Fprintf(page, "\n%s\n", asMarkdown(cmd.Example))
	}
	heading := "\n| Flag | Default | Meaning |\n|---|---|---|\n"
	row := func(flag *pflag.Flag) {
		if flag.Hidden {
			return
		}
		value, usage := pflag.UnquoteUsage(flag)
		name := strings.TrimSpace("--" + flag.Name + " " + strings.ToUpper(value))
		if flag.Shorthand != "" {
			name = "-" + flag.Shorthand + ", " + name
		}
		fmt.Fprintf(page, "%s| `%s` | %s | %s |\n", heading, name, defaultOf(flag), asMarkdown(usage))
		heading = ""
	}
	cmd.LocalFlags().VisitAll(row)
	cmd.InheritedFlags().VisitAll(row)
}

func defaultOf(flag *pflag.Flag) string {
	switch flag.DefValue {
	case "", "0", "0s", "false", "[]":
		return ""
	}
	return "`" + flag.DefValue + "`"
}

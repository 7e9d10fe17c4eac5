// Command generate writes the documents that are made from the command line's
// own definitions.
//
//	generate reference FILE       the command reference, in Markdown
//	generate manual VERSION DIR   man pages in DIR/man, and shell completions
package main

import (
	"bytes"
	"errors"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/durafs/durafs/internal/cli"
)

func main() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 2 && args[0] == "reference":
		err = os.WriteFile(args[1], []byte(reference(cli.NewRoot())), 0o644)
	case len(args) == 3 && args[0] == "manual":
		err = writeManual(cli.NewRoot(), args[1], args[2])
	default:
		err = errors.New("usage: generate reference FILE | generate manual VERSION DIR")
	}
	if err != nil {
		log.Fatal(err)
	}
}

func writeManual(root *cobra.Command, version, dir string) error {
	pages := filepath.Join(dir, "man")
	if err := os.MkdirAll(pages, 0o755); err != nil {
		return err
	}
	err := errors.Join(
		root.GenBashCompletionFileV2(filepath.Join(dir, "durafs.bash"), true),
		root.GenZshCompletionFile(filepath.Join(dir, "durafs.zsh")),
		root.GenFishCompletionFile(filepath.Join(dir, "durafs.fish"), true),
	)
	for _, cmd := range documented(root) {
		err = errors.Join(err, writeManPage(cmd, version, pages))
	}
	return err
}

// flagParagraph is how cobra writes a flag, which man would run into its meaning.
var flagParagraph = regexp.MustCompile(`(?m)^(?:\.PP\n)?(\\fB-.*?)(?:\[=false\])?\n\t`)

func writeManPage(cmd *cobra.Command, version, dir string) error {
	cmd.Long = asMarkdown(cmd.Long)
	var page bytes.Buffer
	if err := doc.GenMan(cmd, &doc.GenManHeader{Section: "1", Source: "durafs " + version, Manual: "durafs manual"}, &page); err != nil {
		return err
	}
	name := strings.ReplaceAll(cmd.CommandPath(), " ", "-") + ".1"
	return os.WriteFile(filepath.Join(dir, name), flagParagraph.ReplaceAll(page.Bytes(), []byte(".TP\n$1\n")), 0o644)
}

// documented lists cmd and the commands below it.
func documented(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range cmd.Commands() {
		if child.IsAvailableCommand() {
			all = append(all, documented(child)...)
		}
	}
	return all
}

var markup = strings.NewReplacer("*", `\*`, "<", `\<`, "~", `\~`, "|", `\|`, "`", "\\`")

// asMarkdown keeps plain text as it reads, and makes code of its indented lines.
func asMarkdown(text string) string {
	var out []string
	inCode := false
	for line := range strings.SplitSeq(text, "\n") {
		code := strings.HasPrefix(line, "  ")
		if code != inCode && line != "" && len(out) > 0 && out[len(out)-1] != "" {
			out = append(out, "")
		}
		if inCode = code; code {
			out = append(out, "  "+line)
		} else {
			out = append(out, markup.Replace(line))
		}
	}
	return strings.Join(out, "\n")
}

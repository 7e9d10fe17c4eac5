package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/cli"
)

func TestEveryCommandHasAManPageAndAPlaceInTheReference(t *testing.T) {
	dir := t.TempDir()
	if err := writeManual(cli.NewRoot(), "1.2.3", dir); err != nil {
		t.Fatal(err)
	}
	page := reference(cli.NewRoot())
	for _, cmd := range documented(cli.NewRoot())[1:] {
		path := cmd.CommandPath()
		man, err := os.ReadFile(filepath.Join(dir, "man", strings.ReplaceAll(path, " ", "-")+".1"))
		if err != nil || !strings.Contains(string(man), "durafs 1.2.3") || !strings.Contains(page, "\n## "+path+"\n") {
			t.Errorf("%s is not documented: %v", path, err)
		}
	}
	if row := "| `--cache-size SIZE` | `10GiB` | "; !strings.Contains(page, row) {
		t.Errorf("no row %q in\n%s", row, page)
	}
}

func TestHelpTextIsNotTakenForMarkdown(t *testing.T) {
	got := asMarkdown("In ~/a, *.tif or <b>:\n  cp *.tif x\nDone.")
	if want := "In \\~/a, \\*.tif or \\<b>:\n\n    cp *.tif x\n\nDone."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

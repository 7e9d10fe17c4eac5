// Command durafs mounts a digital-preservation repository as files.
package main

import (
	"os"

	"github.com/durafs/durafs/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args))
}

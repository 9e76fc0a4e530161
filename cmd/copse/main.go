// Copse is a replicated Redis server that loses no acknowledged write and
// serves no stale read. Run "copse help" for its flags and subcommands.
package main

import (
	"os"

	"github.com/copsedb/copse/internal/cli"
)

func main() {
	os.Exit(cli.WithTightHeap(func() int { return cli.Main(os.Args[1:], os.Stdout, os.Stderr) }))
}

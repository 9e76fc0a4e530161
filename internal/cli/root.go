// Package cli is the copse command: the server's flags and the subcommands.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/copsedb/copse/internal/redisconf"
	"github.com/copsedb/copse/internal/version"
)

// Main runs the command line and returns the exit status.
func Main(args []string, stdout, stderr io.Writer) int {
	root := newServeCommand()
	root.Version, root.SilenceUsage, root.SilenceErrors = version.Release, true, true
	root.AddCommand(newDevCommand(), newClusterCommand(), newCheckCommand(), newVersionCommand())
	root.AddCommand(newBenchCommand())
	root.AddCommand(newImportCommand(), newExportCommand())
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && cmd == root {
			if near := redisconf.Nearest(unknown.GetSpecifiedName(), flagNames(cmd.Flags())); near != "" {
				return fmt.Errorf("%w; did you mean --%s?", err, near)
			}
		}
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	})
	if cmd, _, _ := root.Find(args); cmd == root && !slices.Contains(args, cobra.ShellCompRequestCmd) {
		args = joinWords(args, root.Flags())
	}
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetOut(stdout)
	root.SetErr(stderr)
	if err := root.Execute(); err != nil {
		root.PrintErrln("copse:", err)
		return 1
	}
	return 0
}

// untilSignal returns a context that SIGINT or SIGTERM ends. A second signal
// kills the process.
func untilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// arguments requires exactly the arguments that the usage line names.
func arguments(n int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != n {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

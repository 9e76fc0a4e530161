package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/copsedb/copse/internal/migrate"
)

func newExportCommand() *cobra.Command {
	var cluster remote
	cmd := &cobra.Command{
		Use:   "export FILE",
		Short: "Write a running cluster's data as an RDB file",
		Long: "Write the data of one moment as an RDB file, which Copse and Redis 7.0 or later load. Writes go on\n" +
			"meanwhile. FILE is replaced only by a whole, checked copy; - means standard output.",
		Args: arguments(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			nodes, err := cluster.endpoints()
			if err != nil {
				return err
			}
			if len(nodes) != 1 {
				return fmt.Errorf("--addr names %d nodes; an export takes one", len(nodes))
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			export := func(w io.Writer) error {
				if err := migrate.Export(ctx, nodes[0], cluster.timeout, w); err != nil {
					return fmt.Errorf("exporting from %s: %w", nodes[0].Addr, err)
				}
				return nil
			}
			if args[0] == "-" {
				return export(cmd.OutOrStdout())
			}
			if info, err := os.Stat(args[0]); err == nil && !info.Mode().IsRegular() {
				return fmt.Errorf("%s is not a regular file", args[0])
			}
			if err := migrate.WriteFile(args[0], export); err != nil {
				return err
			}
			cmd.Println("Wrote", args[0])
			return nil
		},
	}
	cluster.register(cmd.Flags(), time.Hour)
	return cmd
}

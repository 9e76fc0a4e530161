package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copsedb/copse/cluster"
)

func newCheckCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check DIR",
		Short: "Verify the files of a stopped node",
		Args:  arguments(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := cluster.Check(args[0])
			if err != nil {
				return fmt.Errorf("checking %s: %w", args[0], err)
			}
			cmd.Println(strings.TrimSpace(report))
			return nil
		},
	}
}

func newReseedCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reseed DIR",
		Short: "Make a stopped node's data the seed of a new cluster",
		Long: "Make a stopped node's data the seed of a new cluster, after the majority is lost or to grow a lone\n" +
			"node into three. Writes that this node lacks are given up. The other nodes must start empty.",
		Args: arguments(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := cluster.Reseed(args[0]); err != nil {
				return fmt.Errorf("reseeding %s: %w", args[0], err)
			}
			cmd.Printf("%s now seeds a new cluster. Start this node, and the others with empty directories.\n", args[0])
			return nil
		},
	}
}

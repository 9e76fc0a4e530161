package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/copsedb/copse/resp"
)

// shutdownTimeout bounds the handover. It is under the ten seconds after which
// Docker follows SIGTERM with SIGKILL.
const shutdownTimeout = 8 * time.Second

func newServeCommand() *cobra.Command {
	var flags serverFlags
	cmd := &cobra.Command{
		Use: "copse",
		Long: "Copse is a replicated Redis server that loses no acknowledged write and serves no stale read.\n" +
			"Without a subcommand it runs one node. These redis.conf settings are flags too, as --NAME value:\n\n" +
			wrap(resp.SettingNames()),
		Example: "  copse --port 6379 --dir copse-data\n" +
			"  copse --node n1 --peers n1=10.0.0.1:7379,n2=10.0.0.2:7379,n3=10.0.0.3:7379 --cluster-secret-file secret",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("%q is no subcommand; a flag's value of several words needs quotes (see copse --help)", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := flags.config()
			if err != nil {
				return err
			}
			cfg.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			cfg.Cluster.Logger = cfg.Logger
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			server, err := resp.Start(cfg)
			if err != nil {
				return err
			}
			return serve(ctx, server)
		},
	}
	flags.register(cmd.Flags())
	return cmd
}

// serve shuts the server down when it asks for that or the context ends.
func serve(ctx context.Context, server *resp.Server) error {
	var failure error
	select {
	case failure = <-server.Done():
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return errors.Join(failure, fmt.Errorf("shutting down: %w", err))
	}
	return failure
}

// wrap lays words out in indented lines.
func wrap(words []string) string {
	const width = 96
	lines := []string{" "}
	for _, word := range words {
		if len(lines[len(lines)-1])+len(word) >= width {
			lines = append(lines, " ")
		}
		lines[len(lines)-1] += " " + word
	}
	return strings.Join(lines, "\n")
}

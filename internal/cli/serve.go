package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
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
		Use: "copse [redis.conf]",
		Long: "Copse is a replicated Redis server that loses no acknowledged write and serves no stale read.\n" +
			"Without a subcommand it runs one node. Any redis.conf setting is a flag too, as --NAME value,\n" +
			"and the flags below can be lines of the file. Flags override the file.",
		Example: "  copse --port 6379 --dir copse-data\n" +
			"  copse /etc/redis/redis.conf --loglevel warning\n" +
			"  copse --node n1 --peers n1=10.0.0.1:7379,n2=10.0.0.2:7379,n3=10.0.0.3:7379 --cluster-secret-file secret",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 1 {
				return fmt.Errorf("%q is no subcommand, and there can be only one file (see copse --help)", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				if err := flags.readFile(args[0], cmd.Flags()); err != nil {
					return err
				}
			}
			cfg, err := flags.config()
			if err != nil {
				return err
			}
			return runNode(cmd, cfg)
		},
	}
	flags.register(cmd.Flags())
	return cmd
}

// runNode is the life of a server's process.
func runNode(cmd *cobra.Command, cfg resp.Config) error {
	process, err := cfg.Process()
	if err != nil {
		return err
	}
	out := cmd.ErrOrStderr()
	if process.LogFile != "" {
		out = logFile(process.LogFile)
		if _, err := out.Write(nil); err != nil {
			return fmt.Errorf("opening the logfile: %w", err)
		}
	}
	cfg.LogLevel = new(slog.LevelVar)
	log := slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: cfg.LogLevel}))
	cfg.Logger = log
	supervisor := findSystemd(process.Supervised, log)
	if process.Daemonize && supervisor == "" && !isDaemon() {
		return daemonize()
	}
	shareCPUs(cfg.Cluster.Peers, log)
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	server, err := resp.Start(cfg)
	if err == nil {
		defer writePIDFile(process.PIDFile, log)()
	}
	if reportStart(err); err == nil {
		// Waiting for the cluster to form would make each node's unit wait for the others'.
		supervisor.notify("STATUS=Ready to accept connections\nREADY=1\n", log)
		err = serveThen(ctx, server, func() { supervisor.notify("STOPPING=1\n", log) })
	}
	if err != nil && process.LogFile != "" {
		log.Error("stopping", "err", err)
	}
	return err
}

// serve shuts the server down when it asks for that or the context ends.
func serve(ctx context.Context, server *resp.Server) error { return serveThen(ctx, server, func() {}) }

// serveThen is serve with a step just before the shutdown.
func serveThen(ctx context.Context, server *resp.Server, stopping func()) error {
	var failure error
	select {
	case failure = <-server.Done():
	case <-ctx.Done():
	}
	stopping()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return errors.Join(failure, fmt.Errorf("shutting down: %w", err))
	}
	return failure
}

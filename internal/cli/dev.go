package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/copsedb/copse/cluster"
	"github.com/copsedb/copse/resp"
)

const (
	devNodes = 3
	// devDowntime leaves time to look at a cluster that lacks a node.
	devDowntime = 5 * time.Second
	devPoll     = 20 * time.Millisecond
)

// devCluster is three nodes in this process.
type devCluster struct {
	cmd            *cobra.Command
	dir            string
	port, peerPort int
}

func newDevCommand() *cobra.Command {
	d := &devCluster{}
	d.cmd = &cobra.Command{
		Use:   "dev",
		Short: "Run a cluster of three nodes on loopback, to try Copse out",
		Args:  arguments(0),
		RunE:  func(cmd *cobra.Command, _ []string) error { return d.run(cmd.Context()) },
	}
	flags := d.cmd.Flags()
	flags.IntVar(&d.port, "port", 6379, "first of three client ports")
	flags.IntVar(&d.peerPort, "peer-port", 7379, "first of three peer ports")
	flags.StringVar(&d.dir, "dir", "copse-dev", "`directory` for the nodes' data and logs")
	return d.cmd
}

func devName(i int) string { return fmt.Sprintf("n%d", i+1) }

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func (d *devCluster) run(ctx context.Context) error {
	low, high := min(d.port, d.peerPort), max(d.port, d.peerPort)
	if low < 1 || high > 65536-devNodes || high-low < devNodes {
		return errors.New("--port and --peer-port must each start three valid ports that do not overlap")
	}
	if err := os.MkdirAll(d.dir, 0o700); err != nil {
		return err
	}
	ctx, cancel := untilSignal(ctx)
	defer cancel()
	ended := make(chan error, devNodes)
	for i := range devNodes {
		go func() {
			err := d.runNode(ctx, i)
			if err != nil {
				err = fmt.Errorf("%s: %w", devName(i), err)
			}
			cancel()
			ended <- err
		}()
	}
	if d.awaitServing(ctx) {
		d.printGuide()
	}
	var errs []error
	for range devNodes {
		errs = append(errs, <-ended)
	}
	return errors.Join(errs...)
}

// runNode keeps a node running, and brings it back after a SHUTDOWN command.
func (d *devCluster) runNode(ctx context.Context, i int) (err error) {
	log, err := os.OpenFile(filepath.Join(d.dir, devName(i)+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	cfg := d.config(i, slog.New(slog.NewTextHandler(log, nil)))
	for {
		server, err := resp.Start(cfg)
		if err != nil {
			return err
		}
		if err := serve(ctx, server); err != nil || ctx.Err() != nil {
			return err
		}
		d.cmd.Printf("%s has stopped, and starts again in %v.\n", devName(i), devDowntime)
		if !pause(ctx, devDowntime) {
			return nil
		}
	}
}

func (d *devCluster) config(i int, logger *slog.Logger) resp.Config {
	node := cluster.Config{Node: devName(i), Dir: filepath.Join(d.dir, devName(i)), Logger: logger}
	for j := range devNodes {
		node.Peers = append(node.Peers, cluster.Peer{Name: devName(j), Addr: loopback(d.peerPort + j)})
	}
	settings := [][2]string{{"bind", "127.0.0.1"}, {"port", strconv.Itoa(d.port + i)}}
	return resp.Config{Cluster: node, Settings: settings, Logger: logger}
}

func (d *devCluster) awaitServing(ctx context.Context) bool {
	for i := range devNodes {
		node := remote{addr: loopback(d.port + i), timeout: time.Second}
		for {
			if !pause(ctx, devPoll) {
				return false
			}
			if _, err := node.health(ctx); err == nil {
				break
			}
		}
	}
	return true
}

// pause reports whether the time passed before the context ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (d *devCluster) printGuide() {
	d.cmd.Printf(`Three nodes are ready: n1 on port %[1]d, n2 on %[2]d and n3 on %[3]d.
Their data and logs are in %[4]s. Ctrl-C stops them.

Write to any node and read from any other:
  redis-cli -p %[1]d set greeting hello
  redis-cli -p %[3]d get greeting

See which node is the primary, and move that role:
  copse cluster status --addr %[5]s
  copse cluster failover n2 --addr %[5]s

Stop a node. The others carry on, and it rejoins after %[6]v:
  redis-cli -p %[2]d shutdown
`, d.port, d.port+1, d.port+2, d.dir, loopback(d.port), devDowntime)
}

package rig

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9/logging"
)

// AnyCPU leaves a process unpinned.
const AnyCPU = -1

// Server is a program to measure.
type Server struct {
	Name, Path string
	Redis      bool // takes redis-server's flags, not Copse's
}

// Group is a lone server or a replicated set. Nodes[0] is the primary at the start.
type Group struct {
	Server
	Nodes []*Node

	dir     string
	cgroups []string
}

// Start runs size nodes in a new directory under parent, each syncing every
// write, and waits until they serve. The caller must Stop the group.
func Start(ctx context.Context, server Server, size, cpu int, parent string) (*Group, error) {
	logging.Disable() // it would print each error that is also returned
	dir, err := os.MkdirTemp(parent, "copse-bench-")
	if err != nil {
		return nil, err
	}
	g := &Group{Server: server, dir: dir}
	if err := g.start(ctx, size, cpu); err != nil {
		return nil, errors.Join(err, g.Stop())
	}
	return g, nil
}

func (g *Group) start(ctx context.Context, size, cpu int) error {
	ports, err := freePorts(2 * size)
	if err != nil {
		return fmt.Errorf("finding free ports: %w", err)
	}
	var peers []string
	for i, port := range ports[size:] {
		peers = append(peers, fmt.Sprintf("n%d=127.0.0.1:%s", i+1, port))
	}
	secret := rand.Text()
	for i, port := range ports[:size] {
		name := fmt.Sprint("n", i+1)
		n := &Node{Addr: "127.0.0.1:" + port, dir: filepath.Join(g.dir, name), cpu: cpu}
		n.command = []string{g.Path, "--port", port, "--bind", "127.0.0.1", "--dir", n.dir}
		switch {
		case g.Redis:
			n.command = append(n.command, "--appendonly", "yes", "--appendfsync", "always", "--save", "",
				"--repl-diskless-sync-delay", "0")
			if i > 0 {
				n.command = append(n.command, "--replicaof", "127.0.0.1", ports[0])
			}
		case size > 1:
			n.command = append(n.command, "--node", name, "--peers", strings.Join(peers, ","), "--cluster-secret", secret)
		}
		if err := os.Mkdir(n.dir, 0o700); err != nil {
			return err
		}
		g.Nodes = append(g.Nodes, n)
		if err := n.start(); err != nil {
			return err
		}
	}
	for i, n := range g.Nodes {
		err := n.await(ctx, "serve", func() (bool, error) {
			info, err := n.Info(ctx, "all")
			if g.Redis {
				return info["loading"] == "0" && (i == 0 || info["master_link_status"] == "up"), err
			}
			return info["copse_role"] == "primary" || info["copse_role"] == "backup", err
		})
		if err != nil {
			return err
		}
	}
	if g.Redis && size > 1 {
		return g.awaitStreaming(ctx)
	}
	return g.FindPrimary(ctx)
}

// awaitStreaming waits for Redis to feed its replicas, which it starts to do
// up to a second after they say that their link is up.
func (g *Group) awaitStreaming(ctx context.Context) error {
	primary, replicas := g.Nodes[0], len(g.Nodes)-1
	return primary.await(ctx, "feed its replicas", func() (bool, error) {
		batch := primary.client.Pipeline()
		batch.Publish(ctx, "ready", "") // replicated, and leaves no key
		reached := batch.Do(ctx, "WAIT", replicas, 1000)
		_, err := batch.Exec(ctx)
		return reached.Val() == int64(replicas), err
	})
}

// FindPrimary moves the current primary to Nodes[0].
func (g *Group) FindPrimary(ctx context.Context) error {
	if g.Redis {
		return nil
	}
	return g.Nodes[0].await(ctx, "have a primary", func() (bool, error) {
		for i, n := range g.Nodes {
			info, err := n.Info(ctx, "copse")
			if err != nil {
				return false, err
			}
			if info["copse_role"] == "primary" {
				g.Nodes[0], g.Nodes[i] = n, g.Nodes[0]
				return true, nil
			}
		}
		return false, nil
	})
}

// freePorts holds all the ports until the last is found, so that they differ.
func freePorts(count int) (ports []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer func() { _ = listener.Close() }()
		ports = append(ports, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
	}
	return ports, nil
}

// Stop kills the nodes and removes their files and cgroups.
func (g *Group) Stop() error {
	for _, n := range g.Nodes {
		n.Kill()
	}
	var err error
	for _, dir := range g.cgroups {
		err = errors.Join(err, os.Remove(dir))
	}
	g.cgroups = nil
	return errors.Join(err, os.RemoveAll(g.dir))
}

// Addrs returns the nodes' client addresses.
func (g *Group) Addrs() (addrs []string) {
	for _, n := range g.Nodes {
		addrs = append(addrs, n.Addr)
	}
	return addrs
}

// Settle waits until every node is idle.
func (g *Group) Settle(ctx context.Context) error {
	for _, n := range g.Nodes {
		if err := n.Settle(ctx); err != nil {
			return err
		}
	}
	return nil
}

// CPU returns each node's CPU time so far.
func (g *Group) CPU() (times []time.Duration, err error) {
	for _, n := range g.Nodes {
		usage, err := n.Usage()
		if err != nil {
			return nil, fmt.Errorf("reading the CPU time of %s: %w", g.Name, err)
		}
		times = append(times, usage.CPU)
	}
	return times, nil
}

// Package rig starts servers on loopback for measuring, and reads what they use.
package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
)

// patience bounds each wait for a server; loading 10M keys fits in it.
const patience = 5 * time.Minute

// Node is one server process.
type Node struct {
	Addr string

	dir     string
	command []string
	cpu     int
	pid     int
	exited  chan struct{}
	client  *redis.Client
}

// Usage is what a process has used.
type Usage struct {
	CPU      time.Duration // with the children that it has reaped
	Resident int64         // bytes, without its children
}

func (n *Node) start() error {
	log, err := os.Create(n.dir + ".log")
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd := exec.Command(n.command[0], n.command[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := startOn(cmd, n.cpu); err != nil {
		return fmt.Errorf("starting %s: %w", n.command[0], err)
	}
	exited := make(chan struct{})
	n.pid, n.exited = cmd.Process.Pid, exited
	n.client = redis.NewClient(&redis.Options{
		Addr: n.Addr, Protocol: 2, DisableIdentity: true, MaxRetries: -1, DialerRetries: 1, ReadTimeout: 30 * time.Second,
	})
	go func() {
		_ = cmd.Wait() // await reports an early exit, with the log
		close(exited)
	}()
	return nil
}

// Kill ends the process and its children at once, and waits for that.
func (n *Node) Kill() {
	if n.pid == 0 {
		return
	}
	select {
	case <-n.exited:
	default:
		_ = syscall.Kill(-n.pid, syscall.SIGKILL) // fails only if it has just exited
		<-n.exited
	}
	_ = n.client.Close()
	n.pid = 0
}

// Restart kills the node, starts it again, and returns how long it then took
// to serve the key.
func (n *Node) Restart(ctx context.Context, key string) (time.Duration, error) {
	n.Kill()
	began := time.Now()
	if err := n.start(); err != nil {
		return 0, err
	}
	var found int64
	err := n.await(ctx, "serve reads", func() (done bool, err error) {
		found, err = n.client.Exists(ctx, key).Result()
		return err == nil, err
	})
	if err == nil && found == 0 {
		err = fmt.Errorf("%s lost %s in a restart", n.command[0], key)
	}
	return time.Since(began), err
}

// await polls until the condition holds. The condition's errors are retried.
func (n *Node) await(ctx context.Context, goal string, condition func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for listening := false; ; {
		var err error
		if listening {
			var done bool
			if done, err = condition(); done {
				return nil
			}
		} else if conn, err := net.DialTimeout("tcp", n.Addr, time.Second); err == nil {
			// Not left to go-redis, which backs off for a second after failed dials.
			_ = conn.Close()
			listening = true
			continue
		}
		select {
		case <-n.exited:
			log, _ := os.ReadFile(n.dir + ".log")
			return fmt.Errorf("%s exited before it could %s:\n%s", n.command[0], goal, log[max(0, len(log)-2000):])
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s to %s: %w", n.command[0], goal, errors.Join(context.Cause(ctx), err))
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// Info returns the fields of one section of INFO.
func (n *Node) Info(ctx context.Context, section string) (map[string]string, error) {
	text, err := n.client.Info(ctx, section).Result()
	if err != nil {
		return nil, fmt.Errorf("asking %s for INFO: %w", n.Addr, err)
	}
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields, nil
}

// Keys returns DBSIZE.
func (n *Node) Keys(ctx context.Context) (int64, error) { return n.client.DBSize(ctx).Result() }

// Flush deletes every key.
func (n *Node) Flush(ctx context.Context) error { return n.client.FlushAll(ctx).Err() }

// Snapshots names the snapshot files: Copse's own, or the bases of Redis's AOF.
func (n *Node) Snapshots() ([]string, error) {
	var names []string
	for _, pattern := range []string{"*.snap", "*/*.snap", "*/*.base.rdb"} {
		found, err := filepath.Glob(filepath.Join(n.dir, pattern))
		if err != nil {
			return nil, err
		}
		names = append(names, found...)
	}
	return names, nil
}

// Settle waits for background work to end, so that a snapshot is charged to
// the server that makes it and does not slow the next one measured.
func (n *Node) Settle(ctx context.Context) error {
	const window = 60 * time.Millisecond
	return n.await(ctx, "go idle", func() (bool, error) {
		before, err := n.Usage()
		if err != nil {
			return false, err
		}
		time.Sleep(window)
		after, err := n.Usage()
		if err != nil {
			return false, err
		}
		info, err := n.Info(ctx, "persistence")
		forked := info["aof_rewrite_in_progress"] == "1" || info["rdb_bgsave_in_progress"] == "1"
		return err == nil && !forked && after.CPU-before.CPU <= window/6, err
	})
}

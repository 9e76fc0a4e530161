package upgrade

import (
	"context"
	"flag"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/compat_test/internal/harness"
)

var defaults = flag.Bool("defaults", false, "leave --hold and the client's retries as they come, which needs a machine that never stalls")

// TestRollingRestart follows docs/operations.md. The Go client works through the
// whole of it. Plain connections, which never retry, use the nodes that stay up.
func TestRollingRestart(t *testing.T) {
	t.Parallel()
	flags := []string{"--hold", "25s"} // a slow machine is no failure
	if *defaults {
		flags = nil
	}
	c := harness.StartCluster(t, flags...)
	counters := startCounters(t, c)
	backup, primary := c.Backup(), c.Primary()
	for _, node := range []*harness.Server{backup, primary, c.Backup(backup, primary)} {
		others := c.Others(node)
		load := harness.StartLoad(t, others...)
		progress := func() {
			load.AwaitProgress(20)
			for _, k := range counters {
				k.awaitProgress(t)
			}
		}
		progress()
		node.Stop()
		progress()
		node.Start()
		mustRun(t, "cluster", "health", "--addr", node.Addr, "--timeout", "1m")
		c.AwaitSettled()
		progress()
		if faults := load.Faults(); len(faults) > 0 {
			t.Errorf("plain clients noticed the restart of %s: %q", node.Name, faults)
		}
		load.Verify(c.Nodes...)
		forgetLoad(t, node)
	}
	mustRun(t, "cluster", "verify", "--addr", primary.Addr)
	for _, k := range counters {
		k.awaitProgress(t)
	}
}

// forgetLoad lets the next load count from zero.
func forgetLoad(t *testing.T, node *harness.Server) {
	conn := node.Connect(t)
	for _, key := range conn.Call("KEYS", "load:*").Items {
		conn.Expect("1", "DEL", key.Text)
	}
}

func startCounters(t *testing.T, c *harness.Cluster) (counters []*counter) {
	for _, first := range c.Nodes {
		counters = append(counters, startCounter(t, append([]*harness.Server{first}, c.Others(first)...)))
	}
	return counters
}

// counter is a Go client that increments a key of its own and reads it back.
type counter struct {
	count atomic.Int64
	ended chan struct{}
	err   error // set before ended is closed
}

func startCounter(t *testing.T, nodes []*harness.Server) *counter {
	var options client.Options
	if !*defaults {
		options.RetryFor = harness.Patience
	}
	for _, n := range nodes {
		options.Addrs = append(options.Addrs, n.Addr)
	}
	rdb, err := client.New(options)
	must(t, err)
	k := &counter{ended: make(chan struct{})}
	go func() {
		defer close(k.ended)
		for k.err == nil {
			k.err = k.step(t.Context(), rdb, "counter:"+nodes[0].Name)
		}
	}()
	t.Cleanup(func() {
		<-k.ended
		must(t, rdb.Close())
	})
	return k
}

func (k *counter) step(ctx context.Context, rdb *redis.Client, key string) error {
	written, err := rdb.Incr(ctx, key).Result()
	if err != nil {
		return err
	}
	read, err := rdb.Get(ctx, key).Int64()
	if want := k.count.Add(1); err == nil && (written != want || read != want) {
		return fmt.Errorf("INCR %s gave %d and GET %d, want %d", key, written, read, want)
	}
	return err
}

func (k *counter) awaitProgress(t *testing.T) {
	t.Helper()
	goal := k.count.Load() + 20
	harness.Await(t, "the Go client's writes", func() bool {
		select {
		case <-k.ended:
			t.Fatalf("the Go client failed: %v", k.err)
		default:
		}
		return k.count.Load() >= goal
	})
}

package differential

import (
	"flag"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

var elementCount = flag.Int("elements", 0, "measure snapshots of collections with this many elements")

// TestLargeCollections reports how long a small write can take while the nodes
// make snapshots of one large collection that keeps changing.
func TestLargeCollections(t *testing.T) {
	if *elementCount == 0 {
		t.Skip("this is a measurement; ask for it with -elements")
	}
	for _, kind := range []collection{
		{"list", "LLEN", "RPUSH big member"},
		{"hash", "HLEN", "HSET big member value"},
		{"set", "SCARD", "SADD big member"},
		{"zset", "ZCARD", "ZADD big number member"},
		{"stream", "XLEN", "XADD big * field member"},
	} {
		t.Run(kind.name, kind.measure)
	}
}

type collection struct{ name, length, add string }

// grow adds the elements from first up to end.
func (k collection) grow(t *testing.T, c *harness.Client, first, end int) {
	var request []byte
	for i := first; i < end; i++ {
		args := strings.Fields(k.add)
		args[slices.Index(args, "member")] = "member:" + strconv.Itoa(i)
		if at := slices.Index(args, "number"); at > 0 {
			args[at] = strconv.Itoa(i * 7919 % 1000003)
		}
		request = wire.AppendCommand(request, args...)
	}
	if err := c.Write(request); err != nil {
		t.Fatal(err)
	}
	for range end - first {
		if reply, err := c.Receive(); err != nil || reply.Kind == wire.Error {
			t.Fatalf("adding to the %s: %v %v", k.name, reply, err)
		}
	}
}

func (k collection) measure(t *testing.T) {
	const batch = 2000
	mostPadding := 10_000 + *elementCount/100
	cluster := harness.StartCluster(t)
	primary := cluster.Primary()
	epoch, writer := primary.Info()["copse_epoch"], primary.Connect(t)
	n := *elementCount
	for i := 0; i < n; i += batch {
		k.grow(t, writer, i, min(i+batch, n))
	}

	stop := probe(t, primary.Connect(t))
	// Padding makes the log outgrow the state. The first new snapshot may have
	// begun before the probe, so wait for two.
	padding := strings.Repeat("p", 32<<10)
	for range 2 {
		before := snapshots(t, cluster)
		for !allReplaced(before, snapshots(t, cluster)) {
			if n++; n > *elementCount+mostPadding {
				t.Fatal("the nodes make no snapshots")
			}
			k.grow(t, writer, n-1, n)
			writer.Expect("+OK", "SET", "padding", padding)
		}
	}
	times := stop()

	for _, node := range cluster.Nodes {
		node.Connect(t).Expect(strconv.Itoa(n), k.length, "big")
		if now := node.Info()["copse_epoch"]; now != epoch {
			t.Errorf("%s went from epoch %s to %s", node.Name, epoch, now)
		}
	}
	slices.Sort(times)
	t.Logf("%d elements: of %d concurrent writes the median took %v, the 99th percentile %v and the slowest %v",
		n, len(times), times[len(times)/2], times[len(times)*99/100], times[len(times)-1])
}

// probe times one INCR after another until stop is called.
func probe(t *testing.T, c *harness.Client) (stop func() []time.Duration) {
	var stopping atomic.Bool
	var times []time.Duration
	done := make(chan struct{})
	go func() {
		defer close(done)
		for len(times) == 0 || !stopping.Load() {
			start := time.Now()
			reply, err := c.Do("INCR", "probe")
			if times = append(times, time.Since(start)); err != nil || reply.Int() != int64(len(times)) {
				t.Errorf("write %d of the probe: %v %v", len(times), reply, err)
				return
			}
		}
	}()
	stop = func() []time.Duration {
		stopping.Store(true)
		<-done
		return times
	}
	t.Cleanup(func() { stop() })
	return stop
}

// snapshots names each node's snapshot files.
func snapshots(t *testing.T, c *harness.Cluster) (files [][]string) {
	for _, node := range c.Nodes {
		names, err := filepath.Glob(filepath.Join(node.Dir, "*", "*.snap"))
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, names)
	}
	return files
}

// allReplaced relies on an old snapshot going only once the new one is complete.
func allReplaced(before, now [][]string) bool {
	for i, files := range now {
		if len(files) != 1 || slices.Equal(files, before[i]) {
			return false
		}
	}
	return true
}

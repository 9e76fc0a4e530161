// Package memory checks maxmemory from outside: what is refused, what is evicted,
// and how much memory the process really takes.
package memory

import (
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

var (
	floodLimit  = flag.Int64("limit", 32, "the maxmemory of TestFlood, in MiB")
	floodPolicy = flag.String("policy", "allkeys-random", "the maxmemory-policy of TestFlood")
	floodNodes  = flag.Int("nodes", 1, "the nodes of TestFlood: 1 or 3")
)

func TestMain(m *testing.M) { harness.Main(m) }

func figure(t *testing.T, n *harness.Server, name string) int64 {
	t.Helper()
	value, err := strconv.ParseInt(n.Info()[name], 10, 64)
	if err != nil {
		t.Fatalf("%s in INFO: %v", name, err)
	}
	return value
}

// kernelFigure returns a size from the kernel's account of a process.
func kernelFigure(t *testing.T, n *harness.Server, name string) int64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	if err != nil {
		t.Skip("resident memory is read from Linux's /proc")
	}
	_, rest, _ := strings.Cut(string(status), name+":")
	var kib int64
	if _, err := fmt.Sscan(rest, &kib); err != nil {
		t.Fatal(err)
	}
	return kib << 10
}

// pipeline sends n commands, about 256 KiB at a time, and requires that none fails.
func pipeline(t *testing.T, c *harness.Client, n int, command func(i int) []string) {
	t.Helper()
	var batch []byte
	for i := 0; i < n; batch = batch[:0] {
		first := i
		for ; i < n && len(batch) < 256<<10; i++ {
			batch = wire.AppendCommand(batch, command(i)...)
		}
		if err := c.Write(batch); err != nil {
			t.Fatal(err)
		}
		for range i - first {
			if reply, err := c.Receive(); err != nil || reply.Kind == wire.Error {
				t.Fatalf("got %v, %v", reply, err)
			}
		}
	}
}

// Each phase writes one and a half times the limit in values of another size.
// Random eviction leaves a few of the old keys on nearly every page.
func TestFlood(t *testing.T) {
	if harness.Race() {
		t.Skip("the race detector multiplies resident memory")
	}
	limit := *floodLimit << 20
	args := []string{"--maxmemory", fmt.Sprint(limit), "--maxmemory-policy", *floodPolicy}
	var nodes []*harness.Server
	if *floodNodes == 1 {
		nodes = append(nodes, harness.StartLone(t, args...))
	} else {
		nodes = harness.StartCluster(t, args...).Nodes
	}
	c := nodes[0].Connect(t)
	for phase, size := range []int{100, 300, 1000, 3000, 20_000, 1 << 20, 200, -100} {
		value := strings.Repeat("v", max(size, -size))
		pipeline(t, c, int(limit*3/2)/(len(value)+50), func(i int) []string {
			if size < 0 {
				return []string{"HSET", fmt.Sprint("hash:", i/1000), fmt.Sprint(i), value}
			}
			return []string{"SET", fmt.Sprint(phase, ":", i), value}
		})
		t.Logf("values of %d bytes: %d MiB resident, %d MiB at the most", size,
			kernelFigure(t, nodes[0], "VmRSS")>>20, kernelFigure(t, nodes[0], "VmHWM")>>20)
	}
	for _, n := range nodes {
		if peak := figure(t, n, "used_memory_peak"); peak < limit || peak > limit+2<<20 {
			t.Errorf("%s has used up to %d bytes under a limit of %d", n.Name, peak, limit)
		}
		if gaps := figure(t, n, "copse_free_cell_bytes"); gaps > limit/16+2<<20 {
			t.Errorf("%s has gaps of %d bytes among its keys", n.Name, gaps)
		}
		peak := kernelFigure(t, n, "VmHWM")
		t.Logf("%s: at most %d MiB resident, %.2f times the limit", n.Name, peak>>20, float64(peak)/float64(limit))
		if allowed := 2*limit + 96<<20; peak > allowed {
			t.Errorf("%s took %d MiB, more than %d", n.Name, peak>>20, allowed>>20)
		}
	}
}

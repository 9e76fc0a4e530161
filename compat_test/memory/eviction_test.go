package memory

import (
	"fmt"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func verify(t *testing.T, n *harness.Server) {
	t.Helper()
	if output, status := harness.Copse(t, "cluster", "verify", "--addr", n.Addr); status != 0 {
		t.Fatalf("verify: %s", output)
	}
}

func expectPush(t *testing.T, c *harness.Client, want string) {
	t.Helper()
	if got, err := c.Receive(); err != nil || got.String() != want {
		t.Fatalf("got %v, %v, want %s", got, err, want)
	}
}

func TestEvictionOnThreeNodes(t *testing.T) {
	const limit = 1 << 20
	cluster := harness.StartCluster(t, "--maxmemory", "1mb", "--maxmemory-policy", "allkeys-lru", "--notify-keyspace-events", "Ee")
	primary := cluster.Primary()
	backups := cluster.Others(primary)
	c := backups[0].Connect(t)

	// The clients of a backup hear of an eviction as of any other removal.
	subscriber, tracker, watcher := backups[1].Connect(t), backups[1].Connect(t), backups[1].Connect(t)
	subscriber.Call("SUBSCRIBE", "__keyevent@0__:evicted")
	c.Expect("+OK", "SET", "victim", "v")
	tracker.Call("HELLO", "3")
	tracker.Expect("+OK", "CLIENT", "TRACKING", "ON", "NOLOOP")
	tracker.Expect(`"v"`, "GET", "victim")
	watcher.Expect("+OK", "WATCH", "victim")
	c.Expect("+OK", "CONFIG", "SET", "maxmemory", "1")
	expectPush(t, subscriber, `["message" "__keyevent@0__:evicted" "victim"]`)
	expectPush(t, tracker, `>["invalidate" ["victim"]]`)
	subscriber.Close()
	c.Expect("+OK", "CONFIG", "SET", "maxmemory", "1mb")
	watcher.Expect("+OK", "MULTI")
	watcher.Expect("nil-array", "EXEC")

	flood := func(prefix string) {
		pipeline(t, c, 3000, func(i int) []string {
			key, value := fmt.Sprint(prefix, i), strings.Repeat("v", i%2000)
			if i%10 == 0 {
				return []string{"EVAL", "return redis.call('rpush', KEYS[1], ARGV[1])", "1", key, value}
			}
			return []string{"SET", key, value}
		})
		for _, n := range backups {
			if used := figure(t, n, "used_memory"); used < limit*9/10 || used > limit+4000 || figure(t, n, "evicted_keys") == 0 {
				t.Fatalf("%s uses %d bytes: %v", n.Name, used, n.Info())
			}
		}
	}
	flood("before")
	verify(t, primary)

	// The next primary goes on, and the old one replays the same evictions.
	primary.Kill()
	cluster.AwaitSettled()
	flood("after")
	cluster.Start()
	cluster.AwaitSettled()
	verify(t, primary)

	c.Expect("+OK", "CONFIG", "SET", "maxmemory", "100kb")
	harness.Await(t, "an idle cluster gets under the new limit", func() bool { return figure(t, primary, "used_memory") <= 100<<10 })
	verify(t, primary)
}

// Each large value displaces more keys than one entry may evict.
func TestWritesThatWaitForRoomRunOnceAndInOrder(t *testing.T) {
	const limit, large = 2 << 20, 500_000
	n := harness.StartLone(t, "--maxmemory", fmt.Sprint(limit), "--maxmemory-policy", "volatile-ttl")
	c := n.Connect(t)
	pipeline(t, c, 30_000, func(i int) []string { return []string{"SET", fmt.Sprint(i), "v", "EX", "10000"} })
	pipeline(t, c, 9, func(i int) []string {
		if i%3 == 0 {
			return []string{"SETRANGE", fmt.Sprint("large", i), fmt.Sprint(large), "v"}
		}
		return []string{"APPEND", "order", fmt.Sprint(i)}
	})
	c.Expect(`"124578"`, "GET", "order")
	if peak := figure(t, n, "used_memory_peak"); peak > limit+large*11/10 {
		t.Errorf("up to %d bytes were used", peak)
	}
}

func TestNoEvictionLosesNothing(t *testing.T) {
	n := harness.StartLone(t, "--maxmemory", "100kb")
	c, stored := n.Connect(t), 0
	for ; c.Call("SET", fmt.Sprint(stored), strings.Repeat("v", 3000)).Text == "OK"; stored++ {
		if stored > 100 {
			t.Fatal("no write is refused")
		}
	}
	n.Kill()
	n.Start()
	c = n.Connect(t)
	c.Expect(fmt.Sprint(stored), "DBSIZE")
	if got := c.Call("SET", "k", "v").Text; stored < 30 || !strings.HasPrefix(got, "OOM ") {
		t.Fatalf("after %d keys: %s", stored, got)
	}
	if advice := c.Call("MEMORY", "DOCTOR").Text; !strings.Contains(advice, "writes are refused") {
		t.Errorf("the doctor says: %s", advice)
	}

	// A transaction in a pipeline has the room that the commands before it make.
	commands := [][]string{{"DEL", "0", "1"}, {"MULTI"}, {"SET", "k", "v"}, {"EXEC"}}
	pipeline(t, c, len(commands), func(i int) []string { return commands[i] })
}

func TestFiguresFollowTheData(t *testing.T) {
	const keys, size = 20_000, 1000
	n := harness.StartLone(t)
	c, empty := n.Connect(t), figure(t, n, "used_memory")
	pipeline(t, c, keys, func(i int) []string { return []string{"SET", fmt.Sprint(keys + i), strings.Repeat("v", size)} })
	used := figure(t, n, "used_memory")
	if each := c.Call("MEMORY", "USAGE", fmt.Sprint(keys)).Int(); each < size || each > size*11/10 || used != empty+keys*each {
		t.Errorf("%d keys of %d bytes each take %d, and none %d", keys, each, used, empty)
	}
	if rss := figure(t, n, "used_memory_rss"); rss < used || rss > kernelFigure(t, n, "VmHWM")*11/10 {
		t.Errorf("%d bytes are resident for %d of data", rss, used)
	}

	pipeline(t, c, keys/2, func(i int) []string { return []string{"DEL", fmt.Sprint(keys + 2*i)} })
	gaps := figure(t, n, "copse_free_cell_bytes")
	c.Expect("+OK", "MEMORY", "PURGE")
	if after := figure(t, n, "copse_free_cell_bytes"); gaps < keys*size/2 || after > 64<<10 {
		t.Errorf("a purge takes the gaps from %d bytes to %d", gaps, after)
	}
	if figure(t, n, "used_memory") != (used+empty)/2 || figure(t, n, "used_memory_peak") != used {
		t.Errorf("after half of %d bytes are removed: %v", used, n.Info())
	}
}

func TestNoTouch(t *testing.T) {
	c := harness.StartLone(t, "--maxmemory-policy", "allkeys-lfu", "--lfu-log-factor", "0", "--lfu-decay-time", "0").Connect(t)
	c.Expect("+OK", "SET", "k", "v")
	c.Expect("+OK", "CLIENT", "NO-TOUCH", "ON")
	c.Expect(`"v"`, "GET", "k")
	c.Expect("2", "APPEND", "k", "v")
	c.Expect("5", "OBJECT", "FREQ", "k")
	c.Expect("1", "TOUCH", "k")
	if n := c.Call("OBJECT", "FREQ", "k").Int(); n <= 5 {
		t.Errorf("TOUCH leaves the frequency at %d", n)
	}
}

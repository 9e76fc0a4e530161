package config

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// pythonClient reads commands from its input, and sends each to the master
// until one answers.
const pythonClient = `
import sys, time, redis
sentinel = redis.Sentinel([("127.0.0.1", int(p)) for p in sys.argv[1:]], min_other_sentinels=2, decode_responses=True)
master = sentinel.master_for("mymaster")
for line in sys.stdin:
    deadline = time.time() + 60
    while True:
        try:
            print(master.execute_command(*line.split()), flush=True)
            break
        except redis.RedisError:
            if time.time() > deadline:
                raise
            time.sleep(0.02)
`

// killPrimaries checks that a client still reads and writes as each primary dies.
func killPrimaries(t *testing.T, cluster *harness.Cluster, set func(string), get func() string) {
	t.Helper()
	for round := range 2 {
		value := strconv.Itoa(round)
		set(value)
		cluster.Primary().Kill()
		if got := get(); got != value {
			t.Fatalf("read %q after writing %q", got, value)
		}
		set("after")
		cluster.Start()
	}
}

func TestGoRedisFailoverClient(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, "--master-name", "shop", "--requirepass", "sesame")
	// The client learns of the other nodes from the one that it is given.
	client := redis.NewFailoverClient(&redis.FailoverOptions{
		MasterName: "shop", SentinelAddrs: []string{cluster.Primary().Addr}, Password: "sesame", SentinelPassword: "sesame",
	})
	t.Cleanup(func() { _ = client.Close() })
	killPrimaries(t, cluster, func(value string) {
		harness.Await(t, "a write", func() bool { return client.Set(t.Context(), "k", value, 0).Err() == nil })
	}, func() (value string) {
		harness.Await(t, "a read", func() bool {
			var err error
			value, err = client.Get(t.Context(), "k").Result()
			return err == nil
		})
		return value
	})
}

func TestRedisPySentinel(t *testing.T) {
	t.Parallel()
	const python = "/usr/bin/python3"
	if exec.Command(python, "-c", "import redis").Run() != nil {
		harness.Unavailable(t, "needs python3-redis")
	}
	cluster := harness.StartCluster(t)
	cmd := exec.CommandContext(t.Context(), python, "-c", pythonClient)
	for _, n := range cluster.Nodes {
		cmd.Args = append(cmd.Args, strconv.Itoa(n.Port))
	}
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test kills it
	replies := bufio.NewScanner(out)
	do := func(command string) string {
		if _, err := fmt.Fprintln(in, command); err != nil || !replies.Scan() {
			t.Fatalf("%s: no reply (%v)", command, err)
		}
		return replies.Text()
	}
	killPrimaries(t, cluster, func(value string) { do("SET k " + value) }, func() string { return do("GET k") })
}

func TestSwitchMasterIsPublished(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t)
	old, next := cluster.Primary(), cluster.Backup()
	c := next.Connect(t)
	harness.Await(t, "the primary to be named", func() bool {
		return c.Call("SENTINEL", "get-master-addr-by-name", "mymaster").String() == fmt.Sprintf(`["127.0.0.1" "%d"]`, old.Port)
	})
	c.Call("SUBSCRIBE", "+switch-master")
	next.Connect(t).Expect("+OK", "COPSE", "FAILOVER", next.Name)
	for want := fmt.Sprint("127.0.0.1 ", next.Port); ; {
		message, err := c.Receive()
		must(t, err)
		if text := message.Items[2].Text; strings.HasPrefix(text, "mymaster 127.0.0.1 ") && strings.HasSuffix(text, want) {
			return
		}
	}
}

func TestAnnounce(t *testing.T) {
	t.Parallel()
	c := harness.StartLone(t, "--announce", "db.example:7000").Connect(t)
	harness.Await(t, "the announced address", func() bool {
		return c.Call("SENTINEL", "get-master-addr-by-name", "mymaster").String() == `["db.example" "7000"]`
	})
	c.Expect("[]", "SENTINEL", "replicas", "mymaster")
	c.Expect("-ERR No such master with that name", "SENTINEL", "master", "other")
}

func TestSentinelIDOutlastsRestarts(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t)
	node := cluster.Nodes[1]
	idOf := func(s *harness.Server) (id string) { // the first that it gives
		harness.Await(t, "an id", func() bool {
			c, err := wire.Dial(s.Addr)
			if err != nil {
				return false
			}
			defer c.Close()
			reply, err := c.Do("SENTINEL", "MYID")
			id = reply.Text
			return err == nil && reply.Kind == wire.Bulk
		})
		return id
	}
	want := idOf(node)
	if other := idOf(cluster.Nodes[0]); len(want) != 40 || other == want {
		t.Fatalf("the ids are %q and %q", want, other)
	}
	for _, stop := range []func(){node.Kill, node.Wipe} {
		stop()
		node.Launch()
		if got := idOf(node); got != want {
			t.Errorf("the id went from %s to %s", want, got)
		}
		cluster.Start()
	}
}

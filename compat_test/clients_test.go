package compat

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// TestClients runs each session against a lone node and a backup, both with a password.
func TestClients(t *testing.T) {
	t.Parallel()
	for name, node := range map[string]*harness.Server{
		"lone":   harness.StartLone(t, "--requirepass", "sesame"),
		"backup": harness.StartCluster(t, "--hold", harness.Patience.String(), "--requirepass", "sesame").Backup(),
	} {
		for session, run := range map[string]func(*testing.T, *harness.Server){
			"go-redis resp2": func(t *testing.T, s *harness.Server) { goRedisSession(t, s, 2) },
			"go-redis resp3": func(t *testing.T, s *harness.Server) { goRedisSession(t, s, 3) },
			"redis-cli":      redisCLISession,
			"password":       passwordSession,
			"48 MB pipeline": hugePipeline,
			"cut short":      cutShort,
		} {
			t.Run(name+"/"+session, func(t *testing.T) {
				c := node.Connect(t)
				c.Expect("+OK", "FLUSHALL")
				c.Close()
				run(t, node)
			})
		}
	}
}

func goRedisSession(t *testing.T, s *harness.Server, protocol int) {
	ctx := t.Context()
	client := redis.NewClient(&redis.Options{
		Addr: s.Addr, Password: s.Password, Protocol: protocol, DB: 3, ClientName: "session",
		MaxRetries: -1, ReadTimeout: harness.Patience,
	})
	t.Cleanup(func() { _ = client.Close() })

	if err := client.Get(ctx, "key:0").Err(); !errors.Is(err, redis.Nil) {
		t.Fatalf("a missing key gave %v", err)
	}
	var keys []string
	var reads []*redis.StringCmd
	pipe := client.Pipeline()
	for i := range 500 {
		keys = append(keys, fmt.Sprint("key:", i))
		pipe.Set(ctx, keys[i], i, time.Hour)
		reads = append(reads, pipe.Get(ctx, keys[i]))
	}
	if _, err := pipe.Exec(ctx); err != nil {
		t.Fatal(err)
	}
	for i, read := range reads {
		if read.Val() != strconv.Itoa(i) {
			t.Fatalf("in a pipeline: %v", read)
		}
	}
	scan := client.Scan(ctx, 0, "key:*", 20).Iterator()
	scanned := slices.Sorted(scan.Vals(ctx))
	slices.Sort(keys)
	if scan.Err() != nil || !slices.Equal(slices.Compact(scanned), keys) {
		t.Errorf("SCAN found %d of %d keys (%v)", len(scanned), len(keys), scan.Err())
	}
	if ttl, err := client.TTL(ctx, "key:0").Result(); err != nil || ttl < time.Minute || ttl > time.Hour {
		t.Errorf("TTL is %v (%v)", ttl, err)
	}
	if info, err := client.ClientInfo(ctx).Result(); err != nil || info.Name != "session" || info.DB != 3 || !strings.HasPrefix(info.LibName, "go-redis") {
		t.Errorf("CLIENT INFO is %+v (%v)", info, err)
	}
	if table, err := client.Command(ctx).Result(); err != nil || table["get"] == nil || !table["get"].ReadOnly {
		t.Errorf("COMMAND describes GET as %+v (%v)", table["get"], err)
	}
}

func redisCLISession(t *testing.T, s *harness.Server) {
	for _, c := range []struct{ args, stdin, want string }{
		{"set greeting hello", "", "OK\n"},
		{"--no-raw", "get greeting\nincr n\nget nope\nincr greeting\n", "\"hello\"\n(integer) 1\n(nil)\n(error) ERR value is not an integer or out of range\n"},
		{"-3 --no-raw config get databases", "", "1# \"databases\" => \"16\"\n"},
		{"--pipe", strings.Repeat("INCR n\r\n", 1000), "errors: 0, replies: 1000\n"},
		{"get n", "", "1001\n"},
		{"--scan --pattern g*", "", "greeting\n"},
		{"--bigkeys", "", "2 strings with 9 bytes"},
	} {
		cli := harness.NewProcess(t, "redis-cli", harness.Need(t, "redis-cli"), strings.Fields(fmt.Sprint("-p ", s.Port, " ", c.args))...)
		cli.Env, cli.Stdin = []string{"REDISCLI_AUTH=" + s.Password}, c.stdin
		if output, status := cli.Run(); status != 0 || !strings.Contains(output, c.want) {
			t.Errorf("redis-cli %s exited with status %d, want 0 and %q", c.args, status, c.want)
		}
	}
}

func passwordSession(t *testing.T, s *harness.Server) {
	c := harness.Dial(t, s.Addr)
	c.Expect("-NOAUTH Authentication required.", "SET", "k", "v")
	c.Expect("-NOAUTH Authentication required.", "SHUTDOWN")
	c.Expect("-WRONGPASS invalid username-password pair or user is disabled.", "AUTH", "barley")
	c.Expect("+OK", "AUTH", s.Password)
	c.Expect("nil", "GET", "k")
	mustRefuse(t, "NOAUTH", "cluster", "status", "--addr", s.Addr)
	mustRefuse(t, "WRONGPASS", "cluster", "status", "--addr", s.Addr, "--password", "barley")
	mustRun(t, "cluster", "status", "--addr", s.Addr, "--password", s.Password)
}

// hugePipeline writes everything before it reads anything. The replies are as
// large as the requests, so a server that stops reading while it cannot write
// deadlocks.
func hugePipeline(t *testing.T, s *harness.Server) {
	const size, count = 48 << 10, 1 << 10
	value := func(i int) string { return fmt.Sprintf("%0*d", size, i) }
	var pipeline []byte
	for i := range count {
		pipeline = wire.AppendCommand(wire.AppendCommand(pipeline, "SET", "k", value(i)), "GET", "k")
	}
	c := s.Connect(t)
	c.Timeout = harness.Patience
	if err := c.Write(pipeline); err != nil {
		t.Fatal(err)
	}
	for i := range count {
		for _, want := range []string{"OK", value(i)} {
			if got, err := c.Receive(); err != nil || got.Text != want {
				t.Fatalf("pair %d: got %.80s (%v)", i, got, err)
			}
		}
	}
}

// cutShort hangs up at every byte of a command, which must never run.
func cutShort(t *testing.T, s *harness.Server) {
	command := wire.AppendCommand(nil, "SET", "k", "value")
	for n := range len(command) {
		c := s.Connect(t)
		if err := c.Write(command[:n]); err != nil {
			t.Fatal(err)
		}
		c.Close()
	}
	c := s.Connect(t)
	harness.Await(t, "the connections to go", func() bool { return strings.Contains(c.Call("INFO", "clients").Text, "connected_clients:1\r") })
	c.Expect("nil", "GETDEL", "k")
}

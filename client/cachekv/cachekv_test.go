package cachekv

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/tidwall/redcon"

	"github.com/copsedb/copse/client"
	"github.com/copsedb/copse/client/internal/testnode"
)

// long outlasts a test, so a write that returns shows that the lease was given back.
const long = time.Minute

func open(t testing.TB, rdb *redis.Client, o Options) *Cache {
	o.Timeout = long
	c, err := New(rdb, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = c.Close(), rdb.Close() })
	return c
}

func start(t testing.TB, o Options) (*Cache, *redis.Client) {
	addr, stop := testnode.Start([2]string{"max-cache-lease", "60000"}, [2]string{"requirepass", "secret"})
	t.Cleanup(stop)
	rdb, err := client.New(client.Options{Addrs: []string{addr}, Redis: redis.Options{Password: "secret", DB: 2}})
	if err != nil {
		t.Fatal(err)
	}
	return open(t, rdb, o), rdb
}

func expect(t testing.TB, c *Cache, key, want string) {
	t.Helper()
	if got, err := c.GetAndCache(t.Context(), key, long); got != want || (want == "") != errors.Is(err, redis.Nil) {
		t.Errorf("%s is %q, %v; want %q", key, got, err, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(long / 2); !condition(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func leases(t *testing.T, rdb *redis.Client) (n int) {
	_, rest, _ := strings.Cut(rdb.Info(t.Context(), "copse").Val(), "copse_cache_leases:")
	_, err := fmt.Sscan(rest, &n)
	must(t, err)
	return n
}

func TestWritersRevoke(t *testing.T) {
	c, rdb := start(t, Options{})
	expect(t, c, "k", "")
	expect(t, c, "k", "")
	must(t, rdb.Set(t.Context(), "k", "a", 0).Err())
	if got, want := c.Stats(), (Stats{Hits: 1, Misses: 1, Leases: 1, Revoked: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	expect(t, c, "k", "a")
	must(t, c.Put(t.Context(), "k", "b"))
	expect(t, c, "k", "b")
	must(t, rdb.FlushAll(t.Context()).Err())
	expect(t, c, "k", "")

	must(t, rdb.HSet(t.Context(), "hash", "f", "v").Err())
	if _, err := c.GetAndCache(t.Context(), "hash", long); !redis.HasErrorPrefix(err, "WRONGTYPE") {
		t.Error(err)
	}
}

func TestAnExpiredLeaseIsNoHit(t *testing.T) {
	c, _ := start(t, Options{})
	await(t, "a second lease", func() bool {
		_, _ = c.GetAndCache(t.Context(), "k", 20*time.Millisecond)
		return c.Stats().Leases == 2
	})
}

func TestALeaseRunsOutWhileTheMachineIsSuspended(t *testing.T) {
	c, _ := start(t, Options{})
	var slept atomic.Int64
	awake := c.holder.now
	c.holder.now = func() time.Duration { return awake() + time.Duration(slept.Load()) }
	expect(t, c, "k", "")
	slept.Store(int64(long))
	expect(t, c, "k", "")
	if s := c.Stats(); s.Hits != 0 || s.Leases != 2 {
		t.Errorf("%+v", s)
	}
}

func TestConcurrentMissesShareALease(t *testing.T) {
	c, _ := start(t, Options{})
	var readers sync.WaitGroup
	for range 50 {
		readers.Go(func() { expect(t, c, "k", "") })
	}
	readers.Wait()
	if s := c.Stats(); s.Leases != 1 || s.Hits+s.Misses != 50 {
		t.Errorf("%+v", s)
	}
}

func TestEvictionAndCloseGiveLeasesBack(t *testing.T) {
	const room = 10
	c, rdb := start(t, Options{MaxBytes: room * (entryOverhead + 3)})
	for i := range 100 {
		expect(t, c, fmt.Sprint(100+i), "")
	}
	await(t, "evictions", func() bool { return leases(t, rdb) == room })
	must(t, c.Close())
	if n := leases(t, rdb); n != 0 {
		t.Errorf("%d leases are left", n)
	}
	if _, err := c.Get(t.Context(), "k"); !errors.Is(err, ErrClosed) {
		t.Error(err)
	}
}

func TestADroppedConnectionLeavesNothingStale(t *testing.T) {
	c, rdb := start(t, Options{})
	expect(t, c, "k", "")
	must(t, rdb.ClientKillByFilter(t.Context(), "type", "normal").Err())
	must(t, rdb.Set(t.Context(), "k", "new", 0).Err())
	expect(t, c, "k", "new")
}

// fake answers LEASE GET with what grant returns, and GET with "new".
func fake(t *testing.T, grant func() string) (c *Cache, released chan string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	released = make(chan string, 8)
	go func() {
		_ = redcon.Serve(listener, func(conn redcon.Conn, cmd redcon.Command) {
			switch name := string(cmd.Args[0]); {
			case name == "hello":
				conn.WriteRaw([]byte("%0\r\n"))
			case name != "lease":
				conn.WriteBulkString("new")
			case string(cmd.Args[1]) == "get":
				conn.WriteRaw([]byte(grant()))
			default:
				released <- string(cmd.Args[3])
				conn.WriteInt(1)
			}
		}, nil, nil)
	}()
	return open(t, redis.NewClient(&redis.Options{Addr: listener.Addr().String()}), Options{}), released
}

func TestARevocationMayOvertakeItsGrant(t *testing.T) {
	c, released := fake(t, func() string {
		return ">3\r\n$12\r\nlease-revoke\r\n$1\r\nk\r\n:7\r\n" + "*3\r\n$3\r\nold\r\n:60000\r\n:7\r\n"
	})
	expect(t, c, "k", "old")
	if id := <-released; id != "7" {
		t.Errorf("lease %s was released", id)
	}
	if got, err := c.Get(t.Context(), "k"); got != "new" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestALateReaderDoesNotShareAnUnleasedValue(t *testing.T) {
	read, proceed := make(chan struct{}), make(chan struct{})
	var first sync.Once
	c, _ := fake(t, func() string {
		value := "new"
		first.Do(func() { value = "old"; close(read); <-proceed })
		return "*3\r\n$3\r\n" + value + "\r\n:0\r\n:0\r\n"
	})
	var readers sync.WaitGroup
	readers.Go(func() { expect(t, c, "k", "old") })
	<-read
	readers.Go(func() { expect(t, c, "k", "new") })
	await(t, "the second miss", func() bool { return c.Stats().Misses == 2 })
	close(proceed)
	readers.Wait()
}

func BenchmarkHit(b *testing.B) {
	c, _ := start(b, Options{})
	ctx := b.Context()
	must(b, c.Put(ctx, "user:1234", "value"))
	expect(b, c, "user:1234", "value")
	b.ReportAllocs()
	for b.Loop() {
		_, _ = c.GetAndCache(ctx, "user:1234", long)
	}
	if s := c.Stats(); s.Misses != 1 {
		b.Fatalf("%+v", s)
	}
}

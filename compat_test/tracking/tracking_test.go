// Package tracking runs the client-side caches of real libraries against a backup.
package tracking

import (
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/rueidis"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestMain(m *testing.M) {
	logging.Disable()
	harness.Main(m)
}

// cache connects to a node, and returns a read of a key through its cache.
type cache func(t *testing.T, addr string) (get func(key string) (string, error))

func rueidisCache(t *testing.T, addr string) func(string) (string, error) {
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return func(key string) (string, error) {
		return c.DoCache(t.Context(), c.B().Get().Key(key).Cache(), time.Hour).ToString()
	}
}

func goRedisCache(t *testing.T, addr string) func(string) (string, error) {
	c := redis.NewClient(&redis.Options{Addr: addr, Protocol: 3, ClientSideCacheConfig: &redis.ClientSideCacheConfig{}})
	t.Cleanup(func() { _ = c.Close() })
	return func(key string) (string, error) { return c.Get(t.Context(), key).Result() }
}

func TestCachesFollowWritesOnAnotherNode(t *testing.T) {
	cluster := harness.StartCluster(t, "--hold", harness.Patience.String())
	backup := cluster.Backup()
	for name, connect := range map[string]cache{"rueidis": rueidisCache, "go-redis": goRedisCache} {
		t.Run(name, func(t *testing.T) {
			get, writer := connect(t, backup.Addr), cluster.Primary().Connect(t)
			awaitCached := func(want string) {
				t.Helper()
				harness.Await(t, "the cache serves "+want, func() bool {
					before := backup.Info()["copse_local_reads"]
					got, err := get(name)
					return err == nil && got == want && backup.Info()["copse_local_reads"] == before
				})
			}
			for i := range 20 {
				writer.Expect("+OK", "SET", name, strconv.Itoa(i))
				awaitCached(strconv.Itoa(i))
			}

			// The write that follows a lost connection is announced to nobody.
			if backup.Connect(t).Call("CLIENT", "KILL", "TYPE", "normal").Int() == 0 {
				t.Fatal("no connection was closed")
			}
			writer.Expect("+OK", "SET", name, "unannounced")
			awaitCached("unannounced")
		})
	}
}

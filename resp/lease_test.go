package resp

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster"
)

// Leases this long outlast a test's patience, so only a release can end them.
const longLeases = "max-cache-lease 60s"

func threeNodes(t *testing.T, settings ...string) []*Server {
	return threeNodesHolding(t, patience, settings...)
}

func threeNodesHolding(t *testing.T, hold time.Duration, settings ...string) []*Server {
	return launchCluster(t, threeConfigs(t, hold, settings...))
}

func threeConfigs(t *testing.T, hold time.Duration, settings ...string) []Config {
	peers := freePeers(t, 3)
	var configs []Config
	for _, peer := range peers {
		config := testConfig(t, settings...)
		config.Cluster.Node, config.Cluster.Peers, config.Cluster.Hold = peer.Name, peers, hold
		configs = append(configs, config)
	}
	return configs
}

func launchCluster(t *testing.T, configs []Config) []*Server {
	var servers []*Server
	for _, config := range configs {
		servers = append(servers, launch(t, newPortable, config))
	}
	for i, s := range servers {
		awaitMember(t, s)
		// A new voter needs all the others to get its first state, and can be a
		// member before that. Until then the cluster cannot spare a node.
		eventually(t, "the node votes", func() bool {
			_, err := os.Stat(filepath.Join(configs[i].Cluster.Dir, "voter"))
			return err == nil
		})
	}
	return servers
}

func dial3(t *testing.T, s *Server) *client {
	c := dial(t, s)
	c.script("hello 3 -> %7 ...")
	return c
}

// lease takes a lease of exactly millis, and returns "key id".
func (c *client) lease(key string, millis int) string {
	c.t.Helper()
	got := c.do(fmt.Sprint("lease get ", key, " ", millis))
	_, id, ok := strings.Cut(got, fmt.Sprintf(" :%d :", millis))
	if !ok {
		c.t.Fatalf("leasing %s: %q", key, got)
	}
	return key + " " + id
}

func revocation(lease string) string {
	return ">3 lease-revoke " + strings.Replace(lease, " ", " :", 1)
}

// crash stops a server with no handover.
func crash(t *testing.T, s *Server) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	must(t, s.Shutdown(ctx))
}

// byRole returns the primary, then the backups.
func byRole(t *testing.T, servers []*Server) (primary, a, b *Server) {
	name := dial(t, servers[0]).info("copse_primary")
	i := int(name[1] - '1')
	return servers[i], servers[(i+1)%3], servers[(i+2)%3]
}

func TestLeaseReplies(t *testing.T) {
	dial(t, serve(t, newPortable)).script(`
		lease get absent 100 -> *3 $-1 :100 :...
		set k v -> +OK
		lease get k 0 -> *3 v :0 :0
		lease get k 9223372036854775807 -> *3 v :2000 :...
		config set max-cache-lease 0 -> +OK
		lease get k 100 -> *3 v :0 :0
		config set max-cache-lease 1.5s -> +OK
		config get max-cache-lease -> *2 max-cache-lease 1500
		config set max-cache-lease 60001 -> -ERR CONFIG SET failed...
		lease get k -1 -> -ERR value is not an integer or out of range
		lease release k x -> -ERR value is not an integer or out of range
		lease release k 999 -> :0
		lease release k -> -ERR wrong number of arguments for 'lease|release' command
		once 1 1 0 lease get k 100 -> -ERR ONCE cannot wrap 'lease get'
		command getkeys lease get k 100 -> *1 k
		multi -> +OK
		lease get k 100 -> -ERR Command not allowed inside a transaction
		discard -> +OK`)
}

func TestLeasesOnThreeNodes(t *testing.T) {
	servers := threeNodes(t, longLeases)
	primary, a, b := byRole(t, servers)

	t.Run("a write on one node revokes on the others", func(t *testing.T) {
		first, second, writer, other := dial3(t, a), dial3(t, primary), dial(t, b), dial(t, b)
		writer.script("set k old -> +OK")
		one, two := first.lease("k", 60000), second.lease("k", 60000)
		writer.send("set k new", "set after 1", "get k")
		first.expect(revocation(one))
		second.expect(revocation(two))
		first.script("lease release " + one + " -> :1")
		other.script(`
			incr unrelated -> :1
			mget k after -> *2 old $-1
			lease get k 1000 -> *3 old :0 :0`)
		second.script("lease release " + two + " -> :1")
		writer.expect("+OK", "+OK", "new")
	})

	t.Run("releases pass the holder's own write", func(t *testing.T) {
		c := dial3(t, a)
		x, y := c.lease("x", 60000), c.lease("y", 60000)
		c.send("mset x 1 y 2")
		c.expect(revocation(x), revocation(y))
		c.send("lease release "+x, "lease release x 0", "lease release "+y, "get y")
		c.expect("+OK", ":1", ":0", ":1", "2")

		x = c.lease("x", 60000)
		c.send("watch x", "multi", "incr x", "ping", "exec")
		c.expect("+OK", "+OK", "+QUEUED", "+QUEUED", revocation(x))
		c.send("lease release "+x, "ping")
		c.expect("*2 :2 +PONG", ":1", "+PONG")
	})

	t.Run("a push follows its grant", func(t *testing.T) {
		for i := range 20 {
			c, key := dial3(t, servers[i%3]), fmt.Sprint("p", i)
			c.send("lease get "+key+" 60000", "incr "+key)
			lease := key + " " + strings.TrimPrefix(c.read(), "*3 _ :60000 :")
			c.expect(revocation(lease))
			c.send("lease release " + lease)
			c.expect(":1", ":1")
		}
	})

	t.Run("a dead holder costs its lease", func(t *testing.T) {
		c, began := dial3(t, a), time.Now()
		c.lease("dead", 300)
		must(t, c.Close())
		dial(t, b).script("set dead 1 -> +OK")
		if waited := time.Since(began); waited < 300*time.Millisecond {
			t.Errorf("the write was answered after %v", waited)
		}
	})

	t.Run("readers do not starve writers", func(t *testing.T) {
		var readers sync.WaitGroup
		for _, s := range servers {
			c := dial(t, s)
			readers.Go(func() {
				for !strings.HasPrefix(c.do("lease get hot 30"), "*3 10 ") {
				}
			})
		}
		writers := []*client{dial(t, primary), dial(t, b)}
		for range 5 {
			for _, c := range writers {
				c.send("incr hot")
			}
			for _, c := range writers {
				c.expect(":...")
			}
		}
		readers.Wait()
	})

	var verification cluster.Verification
	must(t, json.Unmarshal([]byte(dial(t, a).do("copse verify")), &verification))
	if !verification.Agree {
		t.Errorf("COPSE VERIFY gave %+v", verification)
	}
}

func TestLeasesAndWatchesOutliveThePrimary(t *testing.T) {
	primary, a, b := byRole(t, threeNodes(t, longLeases))
	holder, writer, kept, broken := dial3(t, a), dial(t, b), dial(t, a), dial(t, b)
	waited, untouched := holder.lease("waited", 60000), holder.lease("untouched", 60000)
	kept.script("watch calm -> +OK")
	broken.script("watch busy -> +OK")
	writer.send("incr busy", "incr waited")
	writer.expect(":1")
	holder.expect(revocation(waited))
	crash(t, primary)

	other := dial(t, b)
	other.send("incr untouched")
	holder.expect(revocation(untouched))
	holder.script("mget waited untouched -> *2 _ _")
	holder.send("lease release "+waited, "lease release "+untouched)
	holder.expect(":1", ":1")
	writer.expect(":1")
	other.expect(":1")

	for c, want := range map[*client]string{kept: "*1 :1", broken: "*-1"} {
		c.send("multi", "incr n", "exec")
		c.expect("+OK", "+QUEUED", want)
	}
}

func TestLeaseOutlivesARestart(t *testing.T) {
	config := testConfig(t, longLeases)
	s := launch(t, newPortable, config)
	awaitMember(t, s)
	lease := dial3(t, s).lease("k", 60000)
	crash(t, s)

	s = launch(t, newPortable, config)
	awaitMember(t, s)
	writer, other := dial3(t, s), dial(t, s) // the first has the number of the old holder
	writer.send("set k v")
	eventually(t, "the write waits", func() bool { return other.do("lease get k 1") == "*3 $-1 :0 :0" })
	other.script("lease release " + lease + " -> :1")
	writer.expect("+OK")
	eventually(t, "no lease is left", func() bool { return other.info("copse_cache_leases") == "0" })
}

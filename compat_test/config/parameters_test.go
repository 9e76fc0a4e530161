package config

import (
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestParametersAgreeWithRedis(t *testing.T) {
	t.Parallel()
	oracle := harness.StartRedis(t)
	if version := oracle.Info()["redis_version"]; !strings.HasPrefix(version, "7.0.") {
		t.Skipf("the parameters are those of Redis 7.0, and redis-server is %s", version)
	}
	redis, copse := oracle.Connect(t), harness.StartLone(t, "--bind", "127.0.0.1").Connect(t)
	theirs, ours := settings(redis, "*"), settings(copse, "*")
	pinned := strings.Fields(`appendonly appendfsync save stop-writes-on-bgsave-error no-appendfsync-on-rewrite
		replica-ignore-disk-write-errors replica-serve-stale-data slave-serve-stale-data cluster-allow-reads-when-down
		min-replicas-to-write min-slaves-to-write maxmemory-clients sanitize-dump-payload tls-prefer-server-ciphers
		tls-session-caching tls-session-cache-size tls-session-cache-timeout`)
	// Copse refuses values of these that Redis takes. Some would also have
	// Redis open ports or change its process.
	narrower := strings.Fields(`port tls-port bind tls-cluster tls-replication bind-source-addr masterauth masteruser
		replica-announce-ip slave-announce-ip replica-announce-port slave-announce-port tls-ciphers
		tls-ciphersuites tls-dh-params-file tls-key-file-pass tls-client-key-file-pass tls-protocols`)
	// Valid values of these would get in the way of the test itself.
	disruptive := strings.Fields("requirepass maxclients timeout appendonly oom-score-adj activedefrag maxmemory maxmemory-clients")
	for name, initial := range theirs {
		got, known := ours[name]
		if delete(ours, name); !known {
			t.Errorf("%s is unknown", name)
			continue
		}
		if got != initial && !slices.Contains(pinned, name) && name != "port" && name != "dir" {
			t.Errorf("%s starts as %q, want %q", name, got, initial)
		}
		if slices.Contains(narrower, name) || slices.Contains(disruptive, name) {
			continue
		}
		for _, value := range []string{"zz z", "-3", "0", "1", "2KB", "101", "4294967296", "YES", "KEA", "{x}", initial} {
			if name == "proto-max-bulk-len" && value == "4294967296" {
				continue
			}
			got, want := copse.Call("CONFIG", "SET", name, value).String(), redis.Call("CONFIG", "SET", name, value).String()
			if got == want && !slices.Contains(pinned, name) {
				got, want = settings(copse, name)[name], settings(redis, name)[name]
			}
			if got != want && name != "dir" {
				t.Errorf("CONFIG SET %s %q: got %s, want %s", name, value, got, want)
			}
		}
	}
	for name := range ours {
		if !slices.Contains([]string{"announce", "master-name", "max-cache-lease", "metrics-addr"}, name) {
			t.Errorf("Redis has no %s", name)
		}
	}
}

func TestSharedSettingsHoldOnEveryNode(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, "--lua-time-limit", "700", "--hold", harness.Patience.String())
	backup := cluster.Backup()
	c := backup.Connect(t)
	expectSetting(t, c, "busy-reply-threshold", "700")
	c.Expect("+OK", "CONFIG", "SET", "lua-time-limit", "800", "timeout", "900", "max-cache-lease", "0")
	for _, n := range cluster.Others(backup) {
		other := n.Connect(t)
		expectSetting(t, other, "busy-reply-threshold", "800")
		expectSetting(t, other, "timeout", "0")
		if granted := other.Call("LEASE", "GET", "k", "1000").Items[1].Int(); granted != 0 {
			t.Errorf("%s grants a lease of %d ms", n.Name, granted)
		}
	}
	expectSetting(t, c, "timeout", "900")

	c.Expect("+OK", "MULTI")
	c.Expect("+QUEUED", "CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
	c.Expect("+QUEUED", "CONFIG", "GET", "maxmemory-policy")
	c.Expect(`[+OK ["maxmemory-policy" "allkeys-lru"]]`, "EXEC")

	backup.Wipe()
	backup.Start()
	expectSetting(t, backup.Connect(t), "busy-reply-threshold", "800")
	expectIn(t, backup.Output(), "the cluster keeps its own value")

	backup.Kill()
	backup.Args = append(backup.Args, "--lua-time-limit", "600")
	backup.Start()
	expectSetting(t, backup.Connect(t), "busy-reply-threshold", "600")
	expectSetting(t, cluster.Others(backup)[0].Connect(t), "busy-reply-threshold", "600")
}

func TestANodeThatCannotShareItsSettingsRefusesCommands(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, "--max-cache-lease", "5", "--hold", "100ms")
	n := cluster.Nodes[0]
	n.Launch()
	harness.Await(t, "the port to open", func() bool { return n.Info() != nil })
	if got := n.Connect(t).Call("SET", "k", "v").String(); !strings.HasPrefix(got, "-CLUSTERDOWN") && !strings.HasPrefix(got, "-LOADING") {
		t.Fatalf("got %s", got)
	}
}

package faults

import (
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// expectError requires that the next reply is an error with one of the prefixes.
func expectError(t *testing.T, c *harness.Client, prefixes ...string) {
	t.Helper()
	reply, err := c.Receive()
	prefix, _, _ := strings.Cut(reply.String(), " ")
	if err != nil || !slices.Contains(prefixes, strings.TrimPrefix(prefix, "-")) {
		t.Fatalf("got %s (%v), want an error of %q", reply, err, prefixes)
	}
}

func pipeline(t *testing.T, c *harness.Client, commands ...string) {
	t.Helper()
	var batch []byte
	for _, command := range commands {
		batch = wire.AppendCommand(batch, strings.Fields(command)...)
	}
	if err := c.Write(batch); err != nil {
		t.Fatal(err)
	}
}

// awaitEviction waits until the other voters serve without a node, and returns one of them.
func awaitEviction(t *testing.T, c *harness.Cluster, victim *harness.Server) *harness.Server {
	t.Helper()
	others := c.Others(victim)
	harness.Await(t, "an epoch without "+victim.Name, func() bool {
		return !slices.ContainsFunc(others, func(n *harness.Server) bool {
			info := n.Info()
			return info["copse_role"] != "primary" && info["copse_role"] != "backup" || strings.Contains(info["copse_members"], victim.Name)
		})
	})
	return others[0]
}

func byRole(c *harness.Cluster, role string) *harness.Server {
	if role == "primary" {
		return c.Primary()
	}
	return c.Backup()
}

func TestAMinorityRefuses(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"primary", "backup"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			c := harness.StartProxiedCluster(t)
			victim := byRole(c, role)
			reader, writer, early := victim.Connect(t), victim.Connect(t), victim.Connect(t)
			reader.Expect("+OK", "SET", "k", "old")

			// The node wakes with a read in its socket, and has not seen its lease run out.
			c.Isolate(victim)
			pipeline(t, early, "INCR early")
			victim.Pause()
			majority := awaitEviction(t, c, victim).Connect(t)
			majority.Expect("+OK", "SET", "k", "new")
			pipeline(t, reader, "GET k")
			pipeline(t, writer, "SET refused 1", "INCR behind", "GET k")
			victim.Resume()

			expectError(t, reader, "CLUSTERDOWN")
			for range 3 {
				expectError(t, writer, "CLUSTERDOWN")
			}
			expectError(t, early, "UNCERTAIN", "CLUSTERDOWN")
			if role := victim.Role(); role != "out" {
				t.Errorf("the node that is cut off says that it is %q", role)
			}

			c.Heal()
			c.AwaitSettled()
			reader.Expect(`"new"`, "GET", "k")
			writer.Expect("0", "EXISTS", "refused", "behind")
			admin(t, victim, "verify")
		})
	}
}

func TestANodeThatMissedWritesWaitsForTheOthers(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	stale := c.Primary()
	stale.Connect(t).Expect("+OK", "SET", "k", "old")
	stale.Kill()
	awaitEviction(t, c, stale).Connect(t).Expect("+OK", "SET", "k", "new")
	for _, n := range c.Nodes {
		n.Kill()
	}

	stale.Launch()
	harness.Await(t, "the node to answer", func() bool { return stale.Role() != "" })
	client := stale.Connect(t)
	pipeline(t, client, "GET k")
	expectError(t, client, "CLUSTERDOWN", "LOADING")

	c.Others(stale)[0].Launch()
	c.AwaitSettled()
	client.Expect(`"new"`, "GET", "k")
}

// Requiring three replicas keeps the failover from ever ending, so that a read
// which waited for it would fail.
func TestSurvivorsReadSettledKeysWhileWritesWait(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"primary", "backup"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			c := harness.StartCluster(t, "--min-replicas", "3")
			victim := byRole(c, role)
			for _, n := range c.Nodes {
				n.Connect(t).Expect("+OK", "SET", "settled", "v")
			}
			survivors := c.Others(victim)
			for _, n := range survivors {
				n.Connect(t).Expect(`"v"`, "GET", "settled") // it has heard of the commit
			}
			victim.Kill()
			writer := survivors[0].Connect(t)
			pipeline(t, writer, "INCR unsettled")
			expectError(t, writer, "UNCERTAIN", "CLUSTERDOWN")
			for _, n := range survivors {
				n.Connect(t).Expect(`"v"`, "GET", "settled")
			}
		})
	}
}

func TestALostMajorityNeedsAReseed(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	survivor := c.Nodes[2]
	client := survivor.Connect(t)
	client.Expect("+OK", "SET", "k", "v")
	for _, n := range c.Others(survivor) {
		n.Wipe()
	}
	if c.Etcd != nil {
		awaitOut(t, survivor)
		c.Etcd.Ctl("del", etcdKey) // or it would make up for them
	}
	for _, n := range c.Others(survivor) {
		n.Launch()
	}
	harness.Await(t, "the survivor's lease to end", func() bool { return survivor.Role() == "out" })
	pipeline(t, client, "SET k refused")
	expectError(t, client, "CLUSTERDOWN")

	survivor.Kill()
	for _, n := range c.Others(survivor) {
		n.Wipe()
	}
	if output, code := harness.Copse(t, "cluster", "reseed", survivor.Dir); code != 0 {
		t.Fatalf("reseeding failed: %s", output)
	}
	c.Start()
	for _, n := range c.Nodes {
		n.Connect(t).Expect(`"v"`, "GET", "k")
	}
}

package diskfull

import (
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func startCluster(t *testing.T, args ...string) (*harness.Cluster, map[*harness.Server]*disk, *ledger) {
	t.Helper()
	c, disks := harness.NewCluster(t, args...), map[*harness.Server]*disk{}
	for _, n := range c.Nodes {
		disks[n] = mount(t, n, 96)
	}
	c.Start()
	l := &ledger{t: t, clustered: true}
	l.writeUntil(c.Nodes[0], "+OK")
	return c, disks, l
}

// recovers requires that every node serves all the data, with no restart.
func recovers(t *testing.T, c *harness.Cluster, l *ledger) {
	t.Helper()
	c.AwaitSettled()
	for _, n := range c.Nodes {
		if !n.Running() {
			t.Fatalf("%s has stopped", n.Name)
		}
		l.writeUntil(n, "+OK")
	}
	for _, n := range c.Nodes {
		l.check(n)
	}
}

func TestOneMemberOfThree(t *testing.T) {
	for name, pick := range map[string]func(*harness.Cluster, ...*harness.Server) *harness.Server{
		"primary": (*harness.Cluster).Primary, "backup": (*harness.Cluster).Backup,
	} {
		t.Run(name, func(t *testing.T) {
			c, disks, l := startCluster(t)
			full := pick(c)
			other := c.Others(full)[0]
			disks[full].keepFull()
			for range 40 { // more than the full node has room for
				l.writeUntil(other, "+OK")
			}
			harness.Await(t, "the others to be the only members", func() bool {
				members := other.Info()["copse_members"]
				return members != "" && !strings.Contains(members, full.Name)
			})
			disks[full].free()
			recovers(t, c, l)
		})
	}
}

func TestMemberThatCannotBeDropped(t *testing.T) {
	c, disks, l := startCluster(t, "--min-replicas", "3")
	full := c.Backup()
	disks[full].keepFull()
	for _, n := range c.Nodes {
		l.writeUntil(n, "-MISCONF")
		l.check(n)
	}
	// Its return takes a vote, a seal and a new epoch.
	full.Kill()
	c.Start()
	l.check(full)
	disks[full].free()
	recovers(t, c, l)
}

func TestAllFull(t *testing.T) {
	c, disks, l := startCluster(t)
	for _, d := range disks {
		d.keepFull()
	}
	for _, n := range c.Nodes {
		l.writeUntil(n, "-MISCONF")
	}
	for _, n := range c.Nodes {
		n.Kill()
	}
	for _, n := range c.Nodes {
		n.Launch()
	}
	l.writeUntil(c.Primary(), "-MISCONF")
	l.check(c.Primary())
	for _, d := range disks {
		d.free()
	}
	recovers(t, c, l)
}

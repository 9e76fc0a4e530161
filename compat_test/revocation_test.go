package compat

import (
	"slices"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// The logins are taken by a node that missed the change, and say nothing between
// its catching up and its being cut off again.
func TestUpkeepEndsWithTheUser(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, "--hold", "100ms")
	insist := func(client *harness.Client, args ...string) {
		harness.Await(t, args[0], func() bool { return client.Call(args...).Kind != wire.Error })
	}
	changes := map[string][]string{
		"deleted": {"ACL", "DELUSER", "deleted"},
		"off":     {"ACL", "SETUSER", "off", "off"},
		"limited": {"ACL", "SETUSER", "limited", "-@admin"},
	}
	away, admin := c.Nodes[2], c.Nodes[0].Connect(t)
	cutOff := func() {
		for _, n := range c.Others(away) {
			n.Kill()
		}
	}
	for name := range changes {
		insist(admin, "ACL", "SETUSER", name, "on", ">x", "+@all")
	}
	insist(away.Connect(t), "SET", "k", "v") // so it has the users on its disk
	away.Kill()
	for _, change := range changes {
		insist(admin, change...)
	}
	cutOff()
	away.Launch()
	harness.Await(t, "the node to answer", func() bool { return away.Role() != "" })
	logins := map[string]*harness.Client{}
	for name := range changes {
		logins[name] = away.Connect(t)
		insist(logins[name], "AUTH", name, "x")
		insist(logins[name], "COPSE", "STATUS")
	}

	c.Start()
	cutOff()
	harness.Await(t, "the lease to end", func() bool { return slices.Contains([]string{"out", "joining"}, away.Role()) })
	for name, login := range logins {
		if reply, err := login.Do("COPSE", "STATUS"); err == nil && reply.Kind != wire.Error {
			t.Errorf("the %s user still looks after the node", name)
		}
	}
	insist(away.Connect(t), "COPSE", "STATUS")
}

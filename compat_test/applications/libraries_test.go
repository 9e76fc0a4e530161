package applications

import (
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

// Lock libraries take connected_slaves as the number for WAIT, and give the
// lock up if fewer answer.
func checkWaitAgreesWithInfo(t *testing.T, node *harness.Server, replicas string) {
	t.Helper()
	c := node.Connect(t)
	c.Expect("+OK", "SET", "lock", node.Name)
	if got := node.Info()["connected_slaves"]; got != replicas {
		t.Fatalf("%s has connected_slaves:%s, want %s", node.Name, got, replicas)
	}
	c.Expect(replicas, "WAIT", replicas, "0")
}

// The script has the habits of queue libraries: arguments packed with
// MessagePack, a key built from a prefix, and a large number as an argument.
const enqueueScript = `
local job = cmsgpack.unpack(ARGV[2])
redis.call('HINCRBY', ARGV[1] .. job[1], 'delay', 100000000)
return redis.call('RPUSH', ARGV[1] .. 'wait', cjson.encode({[-1] = job[1]}))`

func TestWhatLibrariesAssumeHoldsOnEveryNode(t *testing.T) {
	cluster := startCluster(t)
	primary := cluster.Primary()
	for _, node := range cluster.Nodes {
		checkWaitAgreesWithInfo(t, node, "2")
	}
	sha := primary.Connect(t).Call("SCRIPT", "LOAD", enqueueScript).Text

	primary.Kill()
	cluster.Primary(primary)
	cluster.AwaitSettled()
	for _, node := range cluster.Others(primary) {
		checkWaitAgreesWithInfo(t, node, "1")
		c, prefix := node.Connect(t), node.Name+":"
		c.Expect("+OK", "MULTI")
		c.Expect("+QUEUED", "EVALSHA", sha, "0", prefix, "\x91\xa3job")
		c.Expect("[1]", "EXEC")
		if delay, job := c.Call("HGET", prefix+"job", "delay").Text, c.Call("LPOP", prefix+"wait").Text; delay != "100000000" || job != `{"-1":"job"}` {
			t.Errorf("%s has the delay %q and the job %q", node.Name, delay, job)
		}
	}
}

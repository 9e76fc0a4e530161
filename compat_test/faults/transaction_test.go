package faults

import (
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
)

func TestAnOutageDoesNotSplitATransaction(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t)
	survivor := c.Backup()
	client, watcher := survivor.Connect(t), survivor.Connect(t)
	client.Expect("+PONG", "PING")
	watcher.Expect("+PONG", "PING")
	for _, n := range c.Others(survivor) {
		n.Pause()
	}
	harness.Await(t, "the lease to end", func() bool { return survivor.Role() == "out" })
	pipeline(t, client, "GET a", "MULTI", "INCR a")
	pipeline(t, watcher, "WATCH a")
	expectError(t, client, "CLUSTERDOWN")
	if reply, err := client.Receive(); err != nil || reply.String() != "+OK" {
		t.Fatalf("MULTI got %s (%v)", reply, err)
	}
	expectError(t, client, "CLUSTERDOWN")
	expectError(t, watcher, "CLUSTERDOWN")

	for _, n := range c.Others(survivor) {
		n.Resume()
	}
	c.AwaitSettled()
	client.Expect("+QUEUED", "INCR", "b")
	pipeline(t, client, "EXEC")
	expectError(t, client, "CLUSTERDOWN")
	watcher.Expect("+OK", "MULTI")
	watcher.Expect("+QUEUED", "INCR", "b")
	watcher.Call("EXEC")
	client.Expect("0", "EXISTS", "a", "b")
}

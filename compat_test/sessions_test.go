package compat

import (
	"errors"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

var large = flag.Bool("large", false, "run the tests that reach limits of over 100 MiB")

func expectErrorCode(t *testing.T, got wire.Value, code string) {
	t.Helper()
	if got.Kind != wire.Error || !strings.HasPrefix(got.Text, code+" ") {
		t.Fatalf("got %.200s, want %s", got, code)
	}
}

// Each cluster here goes through the same entries, so ids that followed from the log would repeat.
func TestASessionIDIsNotIssuedAgain(t *testing.T) {
	t.Parallel()
	node, issued := harness.StartLone(t), map[string]bool{}
	node.Stop()
	earlier := harness.Dir(t)
	copyDir(t, node.Dir, earlier)
	for _, rebuild := range []func(){
		func() {},
		func() { copyDir(t, earlier, node.Dir) },
		func() { copyDir(t, earlier, node.Dir); mustRun(t, "cluster", "reseed", node.Dir) },
		node.Wipe,
	} {
		rebuild()
		node.Start()
		c := node.Connect(t)
		id := c.Call("SESSION", "OPEN").Text
		c.Expect("+OK", "ONCE", id, "1", "0", "SET", "k", id)
		for old := range issued {
			expectErrorCode(t, c.Call("ONCE", old, "1", "0", "SET", "k", old), "NOSESSION")
		}
		issued[id] = true
		node.Stop()
	}
}

func copyDir(t *testing.T, from, to string) {
	t.Helper()
	if err := errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))); err != nil {
		t.Fatal(err)
	}
}

func TestALargeReplyEvictsNoSession(t *testing.T) {
	if !*large {
		t.Skip("this has three nodes build replies of 128 MiB, and needs the machine to itself; run it with -large")
	}
	cluster := harness.StartCluster(t)
	c := cluster.Backup().Connect(t)
	var ids []string
	for range 50 {
		id := c.Call("SESSION", "OPEN").Text
		c.Expect("+OK", "ONCE", id, "1", "0", "SET", "small", "v")
		ids = append(ids, id)
	}
	c.Expect("+OK", "SET", "big", strings.Repeat("x", 1<<20))
	owner := c.Call("SESSION", "OPEN").Text
	exec := func(seq string, mebibytes int) wire.Value {
		c.Call("MULTI")
		c.Call("INCR", "m")
		c.Call(strings.Fields("MGET" + strings.Repeat(" big", mebibytes))...)
		return c.Call("ONCE", owner, seq, "0", "EXEC")
	}
	if reply := exec("1", 128); len(reply.Items) != 2 || len(reply.Items[1].Items) != 128 {
		t.Fatalf("the first attempt got %.200s", reply)
	}
	expectErrorCode(t, exec("1", 128), "FORGOTTEN")
	for range 2 {
		if reply := exec("2", 33); len(reply.Items) != 2 || reply.Items[0].Int() != 2 {
			t.Fatalf("a reply that fits in the table came as %.200s", reply)
		}
	}
	c = cluster.Primary().Connect(t)
	for _, id := range ids {
		c.Expect("+OK", "ONCE", id, "1", "0", "DEL", "small")
	}
	c.Expect(`"2"`, "GET", "m")
	mustRun(t, "cluster", "verify", "--addr", cluster.Nodes[0].Addr)
}

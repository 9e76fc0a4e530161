package diskfull

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

const misconf = "-MISCONF Errors writing to the AOF file: No space left on device"

func startLone(t *testing.T, megabytes int) (*harness.Server, *disk, *ledger) {
	t.Helper()
	n := harness.NewNode(t, "copse")
	d := mount(t, n, megabytes)
	n.Start()
	l := &ledger{t: t}
	l.writeUntil(n, "+OK")
	return n, d, l
}

func TestLoneNode(t *testing.T) {
	n, d, l := startLone(t, 48)
	d.keepFull()
	// Their deadlines are spread out, so that some fall after the disk is full.
	const expiring = 50
	c := n.Connect(t)
	for i := range expiring {
		c.Expect("+OK", "SET", fmt.Sprint("brief", i), "v", "PX", fmt.Sprint(30*(i+1)))
	}
	l.writeUntil(n, "-MISCONF")
	c.Expect(misconf, "INCR", "refused")
	for i := range expiring {
		harness.Await(t, "a key to expire", func() bool {
			reply := c.Call("EXISTS", fmt.Sprint("brief", i)).String()
			if reply != "0" && reply != "1" {
				t.Fatalf("reading a key with a deadline got %s", reply)
			}
			return reply == "0"
		})
	}
	c.Expect(fmt.Sprint(len(l.acked)), "DBSIZE")
	l.check(n)

	for _, stop := range []func(){n.Kill, n.Stop} {
		stop()
		n.Start()
		l.check(n)
		l.writeUntil(n, "-MISCONF")
	}

	d.free()
	l.writeUntil(n, "+OK")
	if output := n.Output(); !strings.Contains(output, "no room for the log") || !strings.Contains(output, "room for the log again") {
		t.Error("the log does not tell of the full disk and of its end")
	}
	n.Kill()
	n.Start()
	l.check(n)
}

func TestWritesLargerThanTheRoom(t *testing.T) {
	n, d, l := startLone(t, 96)
	d.leave(2)
	script := []string{"EVAL", "redis.call('SET', 'small', 'v') return redis.call('SET', 'big', string.rep('x', 12000000))", "0"}
	large := []string{"SET", "big", strings.Repeat("x", 12_000_000)}
	for _, command := range [][]string{script, large} {
		c := n.Connect(t)
		if err := c.Write(wire.AppendCommand(wire.AppendCommand(nil, command...), "SET", "behind", "v")); err != nil {
			t.Fatal(err)
		}
		for range 2 {
			if reply, err := c.Receive(); err != nil || reply.String() != misconf {
				t.Fatalf("%s got %s, %v", command[0], reply, err)
			}
		}
		n.AwaitServing()
		c = n.Connect(t)
		c.Expect("0", "EXISTS", "small", "big", "behind")
		c.Expect("+OK", "SET", "fits", "v")
	}
	d.free()
	c := n.Connect(t)
	harness.Await(t, "the script to run", func() bool { return c.Call(script...).String() == "+OK" })
	n.Kill()
	n.Start()
	n.Connect(t).Expect("12000000", "STRLEN", "big")
	l.check(n)
}

func TestFullDuringASnapshot(t *testing.T) {
	n, d, l := startLone(t, 320)
	snapshots := func() []string {
		paths, err := filepath.Glob(filepath.Join(n.Dir, "log", "*.snap"))
		if err != nil {
			t.Fatal(err)
		}
		return paths
	}
	c := n.Connect(t)
	for range 130 { // over 32 MiB
		l.write(c)
	}
	harness.Await(t, "the first snapshot", func() bool { return len(snapshots()) == 1 })
	old := snapshots()

	// The data outgrows all that the node could free for another snapshot.
	d.leave(2)
	for l.write(c) == "+OK" {
	}
	harness.Await(t, "a snapshot to fail", func() bool { return strings.Contains(n.Output(), "could not write a snapshot") })
	l.check(n)
	n.Kill()
	n.Start()
	l.check(n)
	if !slices.Equal(snapshots(), old) {
		t.Fatalf("the snapshot %v became %v", old, snapshots())
	}

	d.free()
	l.writeUntil(n, "+OK")
	c, churn := n.Connect(t), strings.Repeat("x", 1<<20)
	for range 100 { // more log than any snapshot of this size waits for
		c.Expect("+OK", "SET", "churn", churn)
	}
	harness.Await(t, "a new snapshot, and the old one to go", func() bool {
		scratch, err := filepath.Glob(filepath.Join(n.Dir, "log", "*.tmp"))
		now := snapshots()
		return err == nil && len(scratch) == 0 && len(now) == 1 && now[0] != old[0]
	})
	n.Kill()
	n.Start()
	l.check(n)
}

func TestDiskSmallerThanTheUsualLog(t *testing.T) {
	n, _, l := startLone(t, 32)
	c, churn := n.Connect(t), value(0)
	for range 200 { // 50 MiB
		harness.Await(t, "a write", func() bool {
			reply := c.Call("SET", "churn", churn).String()
			if reply != "+OK" && reply != misconf {
				t.Fatalf("a write got %s", reply)
			}
			return reply == "+OK"
		})
	}
	l.check(n)
}

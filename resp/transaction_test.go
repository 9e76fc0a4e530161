package resp

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/copsedb/copse/cluster"
)

func TestOnceAroundExec(t *testing.T) {
	s := serve(t, newPortable)
	in := openSession(dial(t, s))
	for range 2 {
		c := dial(t, s)
		c.send("watch n", "multi", "incr n", "select 1", "incr n", in("once ID 1 0 exec"), "get n")
		c.expect("+OK", "+OK", "+QUEUED", "+QUEUED", "+QUEUED", "*3 :1 +OK :1", "1")
		c.send("multi", "incr m", in("once ID 2 0 exec"))
		c.expect("+OK", "+QUEUED", "*1 :1")
	}
	dial(t, s).script(in(`
		once ID 3 0 exec -> -ERR EXEC without MULTI
		multi -> +OK
		once ID 3 0 incr n -> -ERR Command not allowed inside a transaction
		once ID 3 0 exec -> -EXECABORT ...
		multi -> +OK
		once ID x 0 exec -> -EXECABORT ...
		multi -> +OK
		incr n -> +QUEUED
		once 0 1 0 exec -> -NOSESSION ...
		get n -> 1
		multi -> +OK
		hello 3 -> -ERR Command not allowed inside a transaction
		discard -> +OK`))
}

func TestTransactionIsOneEntryOrNone(t *testing.T) {
	c := dial(t, serve(t, newPortable))
	c.script("set warm 1 -> +OK")
	index := func() int {
		n, err := strconv.Atoi(c.info("copse_commit_index"))
		must(t, err)
		return n
	}
	before := index()
	c.send("watch a", "multi", "get a", "get b", "exec", "multi", "incr a", "incr b", "exec")
	c.expect("+OK", "+OK", "+QUEUED", "+QUEUED", "*2 $-1 $-1", "+OK", "+QUEUED", "+QUEUED", "*2 :1 :1")
	if entries := index() - before; entries != 1 {
		t.Errorf("a read-only and a writing transaction took %d entries", entries)
	}
}

func TestTransactionLimits(t *testing.T) {
	s := serve(t, newPortable)
	c := dial(t, s)
	c.write(encode("watch", strings.Repeat("k", maxWatchBytes+1)))
	c.expect("-ERR too many watched keys")
	c.script(`
		multi -> +OK
		exec -> -EXECABORT ...
		config set client-query-buffer-limit 1mb -> +OK
		multi -> +OK`)
	for _, want := range []string{"+QUEUED", "-ERR the transaction is larger...", "+QUEUED"} {
		c.write(encode("set", "k", strings.Repeat("v", 600<<10)))
		c.expect(want)
	}
	c.script(`
		exec -> -EXECABORT ...
		exists k -> :0`)
}

func TestFailedExecLeavesMultiAndKeepsItsGuard(t *testing.T) {
	s := serve(t, newPortable)
	for name, block := range map[string][]string{
		"failed":  {"multi", "incr n", "exec"},
		"refused": {"get x", "multi", "incr n", "exec"},
	} {
		c := dial(t, s)
		c.script("watch k -> +OK")
		side, h := holdStream(s, c)
		c.send(block...)
		awaitLocked(t, s, "an operation is held", func() bool { return h.held })
		s.locked(func() { h.answer(cluster.ErrUnavailable) })
		for range block[1:] {
			c.read()
		}
		c.expect("-CLUSTERDOWN ...")
		s.locked(func() { side.stream = s.node.NewStream(side) })

		dial(t, s).script("set k " + name + " -> +OK")
		c.send("multi", "incr n", "exec")
		c.expect("+OK", "+QUEUED", "*-1")
	}
}

func TestDiscardWorksBehindAFailure(t *testing.T) {
	s := serve(t, newPortable)
	c := dial(t, s)
	side := connOf(s, c)
	c.script("multi -> +OK")
	s.locked(func() { side.refusal.problem = errClusterDown })
	c.send("discard")
	c.expect("+OK")
	c.script("incr n -> :1")
}

func TestSplitArray(t *testing.T) {
	want := []string{"$4\r\n*1\r\n\r\n", "$-1\r\n", "*-1\r\n", "%1\r\n+3\r\n~2\r\n_\r\n,1.5\r\n", ":7\r\n", "-ERR 2\r\n", "=5\r\ntxt:a\r\n", "*0\r\n"}
	got, ok := splitArray([]byte("*8\r\n" + strings.Join(want, "")))
	if !ok || !slices.EqualFunc(got, want, func(a []byte, b string) bool { return string(a) == b }) {
		t.Errorf("got %q, %v", got, ok)
	}
	for _, other := range []string{"", "*-1\r\n", "_\r\n", "-ERR\r\n"} {
		if _, ok := splitArray([]byte(other)); ok {
			t.Errorf("%q was taken for an array", other)
		}
	}
}

package faults

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copsedb/copse/compat_test/internal/harness"
	"github.com/copsedb/copse/compat_test/internal/wire"
)

// probe sends one command at a time and notes the longest wait for a reply.
type probe struct {
	replies atomic.Int64
	failed  atomic.Bool
	longest time.Duration
}

// run requires that the nth reply is want(n).
func (p *probe) run(conn *wire.Conn, stopping *atomic.Bool, want func(n int64) string, args ...string) error {
	for !stopping.Load() {
		start := time.Now()
		reply, err := conn.Do(args...)
		p.longest = max(p.longest, time.Since(start))
		if err != nil {
			return fmt.Errorf("%q: %w", args, err)
		}
		if want := want(p.replies.Add(1)); reply.String() != want {
			return fmt.Errorf("%q gave %s, want %s", args, reply, want)
		}
		time.Sleep(time.Millisecond) // it watches, and is not the load
	}
	return nil
}

// watch returns the longest pauses that clients of one node see during an event.
func watch(t *testing.T, n *harness.Server, event func()) (writes, reads time.Duration) {
	t.Helper()
	c := n.Connect(t)
	c.Expect("+OK", "MSET", "counter", "0", "settled", "v")
	var writer, reader probe
	var stopping atomic.Bool
	var running sync.WaitGroup
	stop := func() { stopping.Store(true); running.Wait() }
	defer stop()
	start := func(p *probe, want func(int64) string, args ...string) {
		conn := n.Connect(t).Conn
		running.Go(func() {
			if err := p.run(conn, &stopping, want, args...); err != nil {
				t.Error(err)
				p.failed.Store(true)
			}
		})
	}
	start(&writer, func(n int64) string { return fmt.Sprint(n) }, "INCR", "counter")
	start(&reader, func(int64) string { return `"v"` }, "GET", "settled")
	awaitWrites := func() {
		goal := writer.replies.Load() + 200
		harness.Await(t, "writes", func() bool { return writer.replies.Load() >= goal || writer.failed.Load() })
	}
	awaitWrites()
	event()
	awaitWrites()
	stop()
	if !writer.failed.Load() {
		c.Expect(fmt.Sprintf(`"%d"`, writer.replies.Load()), "GET", "counter")
	}
	return writer.longest, reader.longest
}

package sim

import (
	"errors"
	"flag"
	"io"
	"slices"
	"strconv"
	"testing"

	"github.com/copsedb/copse/cluster/internal/reconfig"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/exactlyonce"
)

var (
	retellings = flag.Uint64("retellings", 3, "how many timings to play each scenario with")
	tracing    = flag.Bool("story", false, "print the trace of each scenario")
)

// tell plays a scenario on nodes that have never run. It then ends the faults,
// and puts all that happened through the checks of a seeded run.
func tell(t *testing.T, seed uint64, s shape, script func(w *world)) {
	t.Helper()
	var trace io.Writer
	if *tracing {
		trace = t.Output()
	}
	w := newWorld(seed, s, trace)
	if failure := play(func() { script(w); w.heal(); w.startAll(); w.verify() }); failure != nil {
		t.Fatalf("retelling %d: %v", seed, failure)
	}
}

func storyFromNothing(t *testing.T, s shape, script func(w *world)) {
	t.Helper()
	for seed := range *retellings {
		tell(t, seed, s, script)
	}
}

// sweep plays a scenario with a crash at the first filesystem call, then at the
// second, and so on until the scenario ends before the crash.
func sweep(t *testing.T, s shape, script func(w *world, call int) (crashed bool)) {
	t.Helper()
	call := 0
	for crashed := true; crashed; {
		call++
		tell(t, uint64(call), s, func(w *world) { crashed = script(w, call) })
	}
	if call < 10 {
		t.Fatalf("the scenario made only %d filesystem calls", call-1)
	}
}

// heal mends the network and the disks.
func (w *world) heal() {
	clear(w.net.cuts)
	for _, n := range w.nodes {
		n.disk.fs.FailAt(0, nil)
		n.disk.fs.StopAt(0)
		n.disk.interrupt, n.disk.hangs, n.disk.latency = nil, 0, 0
	}
}

// story plays a scenario on a healthy cluster of three.
func story(t *testing.T, script func(w *world, primary, b, c *node)) {
	t.Helper()
	storyFromNothing(t, shape{voters: 3}, func(w *world) {
		w.form()
		backups := w.backups()
		script(w, w.primary(), backups[0], backups[1])
	})
}

func (w *world) startAll() {
	for _, n := range w.nodes {
		n.start()
	}
}

func (w *world) form() {
	w.startAll()
	w.await("all nodes are members", w.healthy)
}

func (w *world) primary() *node { return w.node(w.config.Primary) }

func (w *world) backups() (backups []*node) {
	for _, m := range w.config.Members {
		if m.Name != w.config.Primary {
			backups = append(backups, w.node(m.Name))
		}
	}
	return backups
}

// leader returns the node that runs the config service, as n knows it.
func (n *node) leader() *node { return n.world.node(n.process.control.Survey().Leader) }

func (w *world) others(n *node) []*node {
	return slices.DeleteFunc(slices.Clone(w.nodes), func(o *node) bool { return o == n })
}

func (n *node) status() replica.Status { return n.process.data.Replica.Status() }

func (n *node) member() bool {
	_, member := n.world.config.Member(n.name)
	return member
}

func (w *world) awaitEviction(n *node) {
	w.await(n.name+" is out", func() bool { return !n.member() && w.primary().serves() })
}

func (w *world) expect(ok bool, format string, args ...any) {
	if !ok {
		w.failf("scenario", format, args...)
	}
}

// send submits a command from outside the plane.
func (s *stream) send(v verb, key uint8) *call {
	c := &call{operation: s.process.world.newOperation(v, key)}
	s.process.planes[dataLane].enter(func() { s.submit(c) })
	return c
}

func (s *stream) say(reply string) *call {
	c := new(call)
	s.process.planes[dataLane].enter(func() { s.literal(c, reply) })
	return c
}

func (n *node) submit(v verb, key uint8) *call { return n.process.newStream().send(v, key) }

func (w *world) finish(c *call) *call {
	w.await("an operation ends", func() bool { return c.ended })
	return c
}

func (w *world) succeed(c *call) *call {
	if w.finish(c).err != nil {
		w.failf("progress", "an operation failed: %v\n%s", c.err, w.describe())
	}
	return c
}

func (w *world) expectError(c *call, anyOf ...error) {
	w.finish(c)
	w.expect(slices.ContainsFunc(anyOf, func(err error) bool { return errors.Is(c.err, err) }),
		"%v ended with error %v, want one of %v", c.operation, c.err, anyOf)
}

// put writes a fresh value to key 0, and returns it.
func (n *node) put() uint64 { return n.world.succeed(n.submit(put, 0)).id }

// fill writes to key 1 so many times.
func (n *node) fill(count int) {
	for range count {
		n.world.succeed(n.submit(add, 1))
	}
}

// manyWrites is enough for several snapshots, after which the old log is gone.
const manyWrites = 300

func (w *world) expectValue(c *call, want uint64) {
	if w.succeed(c).value != want {
		w.failf("stale read", "%v should have found %d", c.operation, want)
	}
}

func (n *node) expectValue(want uint64) { n.world.expectValue(n.submit(get, 0), want) }

func (n *node) openSession() uint64 {
	c := n.world.succeed(n.process.request(exactlyonce.Request{Kind: exactlyonce.Open}, nil))
	id, err := strconv.ParseUint(c.reply, 10, 64)
	n.world.expect(err == nil, "opening a session gave %q", c.reply)
	return id
}

// once runs op as the first of a session.
func (n *node) once(session uint64, op *operation) {
	c := n.world.succeed(n.process.request(onceRequest(session, 1, 0, op), nil))
	value, ok := decodeValue([]byte(c.reply))
	n.world.expect(ok, "%v got %q", op, c.reply)
	n.world.answer(op, value)
}

func (n *node) ask(action reconfig.Action, subject *node) *call {
	c, p := new(call), n.process
	p.planes[controlLane].enter(func() {
		p.control.Ask(reconfig.Request{Action: action, Name: subject.name, Addr: subject.name},
			func(err error) { c.ended, c.err = true, err })
	})
	return c
}

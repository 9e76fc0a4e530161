package etcd

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
)

// memory is a Key without an etcd.
type memory struct{ text string }

func (m *memory) Get() (string, error) { return m.text, nil }

func (m *memory) Swap(old, next string) (string, error) {
	if m.text == old {
		m.text = next
	}
	return m.text, nil
}

type event struct {
	at  time.Duration
	run func()
}

// bench hosts some voters on one clock, which stands still during a call to etcd.
type bench struct {
	t      *testing.T
	rng    *rand.Rand
	now    time.Duration
	events []event
	names  []string
	nodes  []*node
	log    strings.Builder
	// delay, if set, is how long each message and each half of a job takes.
	delay func() time.Duration
}

// node is one voter's machine.
type node struct {
	*bench
	*Voter
	name     string
	key      Key
	disk     Copy
	isolated bool
}

func newBench(t *testing.T, size int, seed uint64, newKey func() Key) *bench {
	b := &bench{t: t, rng: rand.New(rand.NewPCG(seed, 2))}
	for i := range size {
		b.names = append(b.names, fmt.Sprint("n", i))
		b.nodes = append(b.nodes, &node{bench: b, name: b.names[i], key: newKey()})
	}
	for _, n := range b.nodes {
		n.boot()
	}
	return b
}

// life is the host of one run of a node.
type life struct {
	host.Host
	*node
	voter *Voter
}

func (l *life) Now() time.Duration  { return l.now }
func (l *life) Random() uint64      { return l.rng.Uint64() }
func (l *life) Fail(err error)      { l.t.Fatal(err) }
func (l *life) Send(string, []byte) {}

func (l *life) Run(q host.Queue, work, done func()) {
	l.later(func() {
		// A request to etcd outlives its sender.
		if l.voter == l.Voter || q == host.Bulk {
			work()
		}
		l.later(func() {
			if l.voter == l.Voter {
				done()
			}
		})
	})
}

func (n *node) boot() {
	l := &life{node: n}
	l.voter = New(l, Options{
		Name: n.name, Voters: n.names, Key: n.key, Copy: n.disk, Logger: slog.New(slog.NewTextHandler(&n.log, nil)),
		Save:  func(c Copy) error { n.disk = c; return nil },
		Found: func() (string, string) { return fmt.Sprint(n.rng.Uint32()), "first" },
		Send: func(name string, m Message) {
			if to := n.nodes[slices.Index(n.names, name)]; to == n || !n.isolated && !to.isolated {
				n.later(func() { to.Receive(n.name, m) })
			}
		},
	})
	n.Voter = l.voter
}

func (n *node) wipe() {
	n.disk = Copy{}
	n.boot()
}

func (b *bench) later(run func()) {
	e := event{b.now, run}
	if b.delay != nil {
		e.at += b.delay()
	}
	b.events = append(b.events, e)
}

func (b *bench) Registers() (registers []configservice.Register) {
	for _, n := range b.nodes {
		registers = append(registers, n.Voter)
	}
	return registers
}

func (b *bench) Isolate(node int) func() {
	b.nodes[node].isolated = true
	return func() { b.nodes[node].isolated = false }
}

func (b *bench) step() {
	if i := slices.IndexFunc(b.events, func(e event) bool { return e.at <= b.now }); i >= 0 {
		e := b.events[i]
		b.events = slices.Delete(b.events, i, i+1)
		e.run()
		return
	}
	b.now += timing.Tick
	for _, n := range b.nodes {
		if !n.isolated {
			n.Tick()
		}
	}
}

func (b *bench) Await(done func() bool) bool {
	for end := b.now + 10*time.Second; !done() && b.now < end; {
		b.step()
	}
	return done()
}

func (b *bench) findWriter() *node {
	for _, n := range b.nodes {
		if n.Term() != 0 && !n.isolated {
			return n
		}
	}
	return nil
}

// write waits for a writer and has it commit a value. It returns the old one.
func (b *bench) write(value string) (w *node, old string) {
	b.t.Helper()
	var committed bool
	if !b.Await(func() bool {
		if n := b.findWriter(); n != nil && !committed {
			if base, commit, ok := n.Begin(); ok {
				commit(value, func(ok bool) { w, old, committed = n, base, ok })
			}
		}
		return committed
	}) {
		b.t.Fatalf("%q was not written\n%s", value, &b.log)
	}
	return w, old
}

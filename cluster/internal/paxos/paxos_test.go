package paxos

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/configservice/registertest"
	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/memfs"
)

// bench hosts some voters on one clock. Package sim is the place for faults.
type bench struct {
	host.Host
	t        *testing.T
	rng      *rand.Rand
	now      time.Duration
	queue    []func()
	voters   []*Voter
	isolated []bool
}

func newBench(t *testing.T, size int) *bench {
	b := &bench{t: t, rng: rand.New(rand.NewPCG(1, 2)), isolated: make([]bool, size)}
	var names []string
	for i := range size {
		names = append(names, fmt.Sprint("n", i))
	}
	for from, name := range names {
		b.voters = append(b.voters, New(b, Options{
			Name: name, Voters: names, Store: Store{FS: memfs.New(), Path: "voter"},
			Found: func() string { return "first" }, Logger: slog.New(slog.DiscardHandler),
			Send: func(peer string, m Message) {
				if to := slices.Index(names, peer); to == from || !b.isolated[from] && !b.isolated[to] {
					b.queue = append(b.queue, func() { b.voters[to].Receive(name, m) })
				}
			},
		}))
	}
	return b
}

func (b *bench) Now() time.Duration                  { return b.now }
func (b *bench) Random() uint64                      { return b.rng.Uint64() }
func (b *bench) Fail(err error)                      { b.t.Fatal(err) }
func (b *bench) Run(_ host.Queue, work, done func()) { b.queue = append(b.queue, work, done) }

func (b *bench) Registers() (registers []configservice.Register) {
	for _, v := range b.voters {
		registers = append(registers, v)
	}
	return registers
}

func (b *bench) Isolate(node int) func() {
	b.isolated[node] = true
	return func() { b.isolated[node] = false }
}

func (b *bench) Await(done func() bool) bool {
	for end := b.now + 5*time.Second; !done() && b.now < end; {
		if len(b.queue) > 0 {
			next := b.queue[0]
			b.queue = b.queue[1:]
			next()
			continue
		}
		b.now += timing.Tick
		for i, v := range b.voters {
			if !b.isolated[i] {
				v.Tick()
			}
		}
	}
	return done()
}

func TestRegisterContract(t *testing.T) {
	for _, size := range []int{3, 5} {
		t.Run(fmt.Sprint(size, " voters"), func(t *testing.T) {
			registertest.Run(t, func(t *testing.T) registertest.Cluster { return newBench(t, size) })
		})
	}
}

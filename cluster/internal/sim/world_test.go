package sim

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/copsedb/copse/cluster/internal/configservice"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

// shape is the kind of cluster that a world holds.
type shape struct {
	voters int
	// joiners are nodes beyond the voters, which count once they are added.
	joiners int
}

// world is a cluster, its surroundings, and all that was seen of it.
type world struct {
	// lowestIndex is where each write has first been seen in any log.
	lowestIndex map[uint64]uint64
	endless     uint64 // the id of an operation that does not finish by itself
	// bulky is the id of an operation whose entry is far larger than its request.
	// If bulkyOften is set, so are others.
	bulky      uint64
	bulkyOften bool
	// snapshotAfter, if set, replaces the usual limit in nodes that start later.
	snapshotAfter int64

	rng    *rand.Rand
	now    time.Duration // true time
	events events
	serial uint64

	voters []string
	nodes  []*node
	// zombies are processes that still run on a disk their node no longer has.
	zombies []*process
	net     network
	// supervised says that a process which stops by itself is started again.
	supervised bool
	// onBoot and onConfig let a test act at just those moments.
	onBoot   func(*process)
	onConfig func(*configservice.Config)

	record

	// fingerprint sums up every message and result so far, with their times.
	fingerprint uint64
	trace       io.Writer // nil unless someone is reading
}

func newWorld(seed uint64, s shape, trace io.Writer) *world {
	w := &world{rng: rand.New(rand.NewPCG(seed, 0)), trace: trace, record: newRecord()}
	w.net.cuts = map[link]int{}
	w.net.busyUntil = map[link]time.Duration{}
	for i := range s.voters + s.joiners {
		n := newNode(w, fmt.Sprintf("n%d", i+1))
		w.nodes = append(w.nodes, n)
		if i < s.voters {
			w.voters = append(w.voters, n.name)
		}
	}
	return w
}

type event struct {
	at     time.Duration
	serial uint64
	run    func()
}

type events []*event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(*event)) }

func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].serial < e[j].serial
}

func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

func (w *world) after(d time.Duration, run func()) {
	w.serial++
	heap.Push(&w.events, &event{w.now + d, w.serial, run})
}

// within runs the world until done reports true, for at most limit.
func (w *world) within(limit time.Duration, done func() bool) bool {
	for end := w.now + limit; !done(); {
		if len(w.events) == 0 || w.events[0].at > end {
			w.now = max(w.now, end)
			return false
		}
		e := heap.Pop(&w.events).(*event)
		w.now = e.at
		e.run()
	}
	return true
}

func (w *world) pass(d time.Duration) { w.within(d, func() bool { return false }) }

// patience outlasts the longest wait that the protocol imposes on a sound node.
const patience = 40 * time.Second

func (w *world) await(what string, done func() bool) {
	if !w.within(patience, done) {
		w.failf("progress", "waited in vain until %s\n%s", what, w.describe())
	}
}

func (w *world) between(low, high time.Duration) time.Duration {
	return low + time.Duration(w.rng.Int64N(int64(high-low)+1))
}

func (w *world) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }

func pick[T any](w *world, from ...T) T { return from[w.rng.IntN(len(from))] }

func (w *world) witness(data []byte) {
	w.fingerprint = xxh3.HashSeed(data, w.fingerprint+uint64(w.now))
}

func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		_, _ = fmt.Fprintf(w.trace, "%10.6f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// violation is a failed check. It ends the run.
type violation struct {
	check, detail string
}

func (v *violation) Error() string { return fmt.Sprintf("violated [%s]: %s", v.check, v.detail) }

func (w *world) failf(check, format string, args ...any) {
	panic(&violation{check, fmt.Sprintf("at %v, ", w.now) + fmt.Sprintf(format, args...)})
}

// play returns the first violation in script, counting a panic as one.
func play(script func()) (failure *violation) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case *violation:
			failure = r
		default:
			failure = &violation{"panic", fmt.Sprintf("%v\n%s", r, debug.Stack())}
		}
	}()
	script()
	return nil
}

func (w *world) describe() string {
	text := "no config"
	if w.config != nil {
		text = w.config.Encode()
	}
	for _, n := range w.nodes {
		if p := n.process; p == nil {
			text += fmt.Sprintf("\n%s is down: %v", n.name, n.failure)
		} else {
			r := p.data.Replica
			text += fmt.Sprintf("\n%s active=%v leased=%v full=%v leader=%s %+v",
				n.name, r.Active(), p.leased(), r.Full(), p.control.Survey().Leader, r.Status())
		}
	}
	return text
}

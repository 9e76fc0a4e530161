package replicas

import (
	"testing"
	"time"

	"github.com/copsedb/copse/internal/kv"
	"github.com/copsedb/copse/internal/kv/internal/kvtest"
	"github.com/copsedb/copse/statemachine"
)

// entry is what the primary logged, and what applying it gave there.
type entry struct {
	data      []byte
	unixMilli int64
	outcome   outcome
}

type outcome struct {
	reply    string
	deferred bool
}

// replica is a store and how much of the log it has applied.
type replica struct {
	*kv.Store
	applied int
}

// capture is a snapshot of the backup that is being read out while entries go on.
type capture struct {
	state   statemachine.State
	index   int
	records []string
}

// group is the replicas of one log, and their clocks.
type group struct {
	t                       *testing.T
	format                  int
	log                     []entry
	primary, backup, reader replica
	capture                 *capture
	unixMilli               int64
	elapsed                 time.Duration
}

func newGroup(t *testing.T, format int) *group {
	g := &group{t: t, format: format, unixMilli: 1_000_000}
	g.primary, g.backup, g.reader = g.newReplica(), g.newReplica(), g.newReplica()
	return g
}

func (g *group) newReplica() replica {
	r := replica{Store: kv.New()}
	r.SetFormat(g.format)
	return r
}

func (g *group) applyNext(r *replica) outcome {
	e := g.log[r.applied]
	r.applied++
	call := statemachine.Call{Index: uint64(r.applied), UnixMilli: e.unixMilli, Elapsed: g.elapsed}
	r.Apply(&call, e.data)
	return outcome{string(call.Reply), call.Deferral != statemachine.Deferral{}}
}

// follow applies entries up to index, each of which must do what it did on the primary.
func (g *group) follow(r *replica, index int) {
	for r.applied < index {
		e := g.log[r.applied]
		if got := g.applyNext(r); got != e.outcome {
			g.t.Fatalf("entry %d, %.200q, gave %.200v, and %.200v on the primary", r.applied, e.data, got, e.outcome)
		}
	}
}

// write orders an operation. Time passes while a script waits for a lease.
func (g *group) write(op []byte) outcome {
	call := statemachine.Call{Index: uint64(len(g.log) + 1), UnixMilli: g.unixMilli, Elapsed: g.elapsed}
	data := g.primary.Prepare(&call, nil, op)
	for call.Long.Unfinished {
		if call.Long.Idle {
			g.elapsed += 10 * time.Millisecond
		}
		call.Long, call.Elapsed = statemachine.Long{}, g.elapsed
		data = g.primary.Prepare(&call, nil, op)
	}
	g.log = append(g.log, entry{data: data, unixMilli: g.unixMilli})
	result := g.applyNext(&g.primary)
	g.log[len(g.log)-1].outcome = result
	g.follow(&g.backup, len(g.log))
	return result
}

// answer is what a replica made of a read.
type answer struct {
	reply   string
	version uint64
	ok      bool
}

// read asks both the primary and the reader, so that they keep drawing the same random numbers.
func (g *group) read(op []byte, pinned bool) (current, lagging answer) {
	ask := func(r *replica) (a answer) {
		call := statemachine.Call{Index: uint64(r.applied), UnixMilli: g.unixMilli, Elapsed: g.elapsed, Pinned: pinned}
		a.version, a.ok = r.Read(&call, op)
		a.reply = string(call.Reply)
		return a
	}
	return ask(&g.primary), ask(&g.reader)
}

func (g *group) startCapture() {
	g.capture = &capture{state: g.backup.GetState(), index: g.backup.applied}
}

// continueCapture reads out some more. At the end it replaces the backup by one that
// has loaded the snapshot and replayed the log after it, as a restart would.
func (g *group) continueCapture(budget int) (reloaded bool) {
	c := g.capture
	if c.state.Next(budget, func(record []byte) { c.records = append(c.records, string(record)) }) {
		return false
	}
	c.state.Close()
	g.capture, g.backup = nil, g.newReplica()
	if err := kvtest.Load(g.backup.Store, c.records); err != nil {
		g.t.Fatalf("loading the snapshot of entry %d: %v", c.index, err)
	}
	g.backup.applied = c.index
	g.follow(&g.backup, len(g.log))
	if !kvtest.SameRecords(kvtest.Records(g.primary.Store), kvtest.Records(g.backup.Store)) {
		g.t.Fatalf("the snapshot of entry %d and the log up to %d do not give the primary's state", c.index, len(g.log))
	}
	return true
}

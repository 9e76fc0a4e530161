package sim

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/replica"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
)

// record is the evidence that the checks work from.
type record struct {
	history []*operation
	streams []*stream
	stamps  int64
	// nextAudit is the index from which a commit is next checked against the disks.
	nextAudit uint64
	// writes holds every write that any machine ran, by the head that it left.
	writes   map[uint64]write
	released []uint64          // the heads that effects have announced
	digests  map[uint64]uint64 // by index
	configs  map[uint64]*configservice.Config
	config   *configservice.Config // the newest that any node has seen
}

func newRecord() record {
	return record{writes: map[uint64]write{}, digests: map[uint64]uint64{}, configs: map[uint64]*configservice.Config{}}
}

type write struct {
	command
	parent, index, old uint64
}

// effectCursor is the last effect that one process released.
type effectCursor struct {
	head, index uint64
	continuous  bool // no reload since, so the next must follow it directly
}

func (p *process) checkEffect(message []byte) {
	w, last := p.world, p.effects
	head, _ := binary.Uvarint(message)
	switch e, known := w.writes[head]; {
	case !known:
		w.failf("effects", "%s released %x, which no entry emitted", p.name, message)
	case e.index <= last.index:
		w.failf("effects", "%s released entry %d after entry %d", p.name, e.index, last.index)
	case e.index > p.data.Replica.Commit():
		w.failf("effects", "%s released entry %d before its commit", p.name, e.index)
	case last.continuous && e.parent != last.head:
		w.failf("effects", "%s skipped from entry %d to %d", p.name, last.index, e.index)
	default:
		p.effects = effectCursor{head, e.index, true}
		w.released = append(w.released, head)
		if e.index >= w.nextAudit {
			w.nextAudit = e.index + auditInterval
			w.checkDisks(e.index)
		}
	}
}

const auditInterval = 50

// checkDisks looks at what a power cut would leave of an entry that has just been
// committed. Real cuts seldom strike all the right nodes at the right moment.
func (w *world) checkDisks(index uint64) {
	for _, m := range w.config.Members {
		if n := w.node(m.Name); !n.damaged {
			if report, err := wal.Check(n.disk.fs.Crash(nil), logDir); err != nil || report.Last.Index < index {
				w.failf("durability", "entry %d is committed, and %s has synced up to %d (error: %v)", index, n.name, report.Last.Index, err)
			}
		}
	}
}

func (p *process) checkStatus(s replica.Status) {
	w := p.world
	if s.Sealed > s.Epoch && p.data.Replica.Active() {
		w.failf("seal", "%s takes part in epoch %d, which it has sealed", p.name, s.Epoch)
	}
	if s.Commit > s.Last.Index {
		w.failf("commit", "%s has %d entries, and takes %d for committed", s.Member.Name, s.Last.Index, s.Commit)
	}
	if m := p.data.Replica.Machine(); m != nil && m.Format() > p.newest {
		w.failf("format", "%s takes formats up to %d, and holds state of format %d", p.name, p.newest, m.Format())
	}
	d := s.Digest
	if d.Index == 0 || d.Index > s.Commit {
		return
	}
	if sum, seen := w.digests[d.Index]; seen && sum != d.Sum {
		w.failf("digest", "%s differs from another replica at entry %d", s.Member.Name, d.Index)
	}
	w.digests[d.Index] = d.Sum
}

func (w *world) processes() []*process {
	all := slices.DeleteFunc(slices.Clone(w.zombies), func(p *process) bool { return p.dead })
	for _, n := range w.nodes {
		if n.process != nil {
			all = append(all, n.process)
		}
	}
	return all
}

// checkConfig sees each config as a node adopts it.
func (w *world) checkConfig(c *configservice.Config) {
	if other := w.configs[c.Version]; other != nil {
		if other.Reserved != c.Reserved || other.Cluster != c.Cluster || other.Format != c.Format || other.Primary != c.Primary ||
			!slices.Equal(other.Members, c.Members) || !slices.Equal(other.Replicas, c.Replicas) {
			w.failf("register", "two configs have one version:\n%s\n%s", other.Encode(), c.Encode())
		}
		return
	}
	w.configs[c.Version] = c
	if w.config != nil && c.Version < w.config.Version {
		return
	}
	w.config = c
	w.logf("config: epoch %d, reserved %d, members %v, departing %v", c.Epoch, c.Reserved, c.MemberNames(), c.Departing)
	if c.Epoch > 0 && len(c.Members) < min(2, len(w.voters)) {
		w.failf("membership", "epoch %d has only %v", c.Epoch, c.MemberNames())
	}
	for _, p := range w.processes() {
		if p.leased() && !slices.Contains(c.Members, p.data.Replica.Status().Member) {
			w.failf("lease", "epoch %d is live without %s, which still holds a lease", c.Epoch, p.name)
		}
	}
	if w.onConfig != nil {
		w.onConfig(c)
	}
}

// serves reports whether the node takes part in the newest epoch, and can read.
func (n *node) serves() bool {
	p, c := n.process, n.world.config
	if p == nil || p.halted || c == nil || !c.Settled() || !p.data.Replica.Active() || !p.leased() {
		return false
	}
	s := p.data.Replica.Status()
	return s.Epoch == c.Epoch && slices.Contains(c.Members, s.Member)
}

// whole reports whether the node is a member and, if it should be, a voter.
func (n *node) whole() bool {
	if !n.serves() {
		return false
	}
	for _, s := range n.process.control.Survey().Nodes {
		if s.Name == n.name {
			return s.Votes == n.votes() && !s.Leaving
		}
	}
	return false
}

// healthy reports whether every node that should be a member is one.
func (w *world) healthy() bool {
	c := w.config
	if c == nil || len(c.Members) != len(w.voters)+len(c.Replicas) {
		return false
	}
	for _, m := range c.Members {
		if r, _ := c.Replica(m.Name); r.Removed || !w.node(m.Name).serves() || w.node(m.Name).process.data.Replica.Full() {
			return false
		}
	}
	return !slices.ContainsFunc(c.Members, func(m configservice.Member) bool { return !w.node(m.Name).whole() })
}

// verify ends a run whose faults and traffic have stopped.
func (w *world) verify() {
	w.await("all nodes are members", w.healthy)
	w.await("every operation has a result", func() bool {
		return !slices.ContainsFunc(w.processes(), func(p *process) bool {
			p.streams = slices.DeleteFunc(p.streams, func(s *stream) bool { return len(s.pending) == 0 })
			return len(p.streams) > 0
		})
	})
	w.await("all nodes are members", w.healthy)
	for _, m := range w.config.Members {
		n := w.node(m.Name)
		for key := range uint8(keys) {
			w.succeed(n.submit(get, key))
		}
		w.succeed(n.submit(add, 0))
	}
	committed := w.committed(w.compareStates())
	if got, want := w.primary().process.data.Replica.Machine().Format(), w.config.DataFormat(); got != want {
		w.failf("format", "the log has format %d, and the config %d", got, want)
	}
	w.checkOutcomes(committed)
	w.checkLinearizable(committed)
	for _, s := range w.streams {
		w.checkOrder(s.ops, committed)
	}
}

// compareStates returns the head on which all members agree.
func (w *world) compareStates() uint64 {
	mark := w.succeed(w.primary().process.request(exactlyonce.Request{Kind: exactlyonce.Mark}, nil))
	index, _ := strconv.ParseUint(mark.reply, 10, 64)
	members := w.config.Members
	w.await("every member has a digest", func() bool {
		return !slices.ContainsFunc(members, func(m configservice.Member) bool {
			n := w.node(m.Name)
			s := n.status()
			n.process.checkStatus(s)
			return s.Digest.Index < index || s.Commit < s.Digest.Index
		})
	})
	return w.primary().process.data.Replica.Machine().Inner().(*machine).head
}

// sequence is the writes that the final state is made of.
type sequence struct {
	writes []write
	// place says where in writes an operation is, counting from 1.
	place map[uint64]int
	// spans holds, for each value of each key, the places at which it was set and replaced.
	spans [keys]map[uint64][2]int
}

func (w *world) committed(head uint64) *sequence {
	s := &sequence{place: map[uint64]int{}}
	heads := map[uint64]bool{}
	for ; head != 0; head = w.writes[head].parent {
		heads[head], s.writes = true, append(s.writes, w.writes[head])
	}
	slices.Reverse(s.writes)
	for key := range s.spans {
		s.spans[key] = map[uint64][2]int{0: {0, math.MaxInt}}
	}
	for i, e := range s.writes {
		if s.place[e.id] != 0 {
			w.failf("exactly-once", "%v took effect twice", w.history[e.id-1])
		}
		s.place[e.id] = i + 1
		spans := s.spans[e.key]
		spans[e.old], spans[e.next(e.old)] = [2]int{spans[e.old][0], i + 1}, [2]int{i + 1, math.MaxInt}
	}
	for _, op := range w.history {
		if op.verb != get && op.answered && s.place[op.id] == 0 {
			w.failf("durability", "%v was acknowledged, and is lost", op)
		}
	}
	for _, head := range w.released {
		if !heads[head] {
			w.failf("effects", "the effect of %v was released, and its entry is lost", w.history[w.writes[head].id-1])
		}
	}
	return s
}

func (w *world) checkOutcomes(s *sequence) {
	for _, op := range w.history {
		if op.refusal != nil && s.place[op.id] != 0 {
			w.failf("refusal", "%v took effect", op)
		}
	}
}

// checkLinearizable gives a write with an unknown outcome no end, so that it may
// take effect at any later time. To spare the checker a search over all subsets
// of those, it is told which ones the final state holds, and what they returned.
// A wrong hint could only make a good history fail.
func (w *world) checkLinearizable(s *sequence) {
	var histories [keys][]porcupine.Operation
	for _, op := range w.history {
		o := porcupine.Operation{Input: op.command, Call: op.called, Output: op.value, Return: op.returned}
		if place := s.place[op.id]; !op.answered && place != 0 {
			o.Output, o.Return = s.writes[place-1].old, math.MaxInt64
		} else if !op.answered {
			continue
		}
		histories[op.key] = append(histories[op.key], o)
	}
	model := porcupine.Model{
		Init: func() any { return uint64(0) },
		Step: func(state, input, output any) (bool, any) {
			return state == output, input.(command).next(state.(uint64))
		},
	}
	for key, history := range histories {
		if result := porcupine.CheckOperationsTimeout(model, history, time.Minute); result != porcupine.Ok {
			w.failf("linearizability", "the %d operations on key %d are %s", len(history), key, result)
		}
	}
}

// checkOrder finds for each operation of a stream, across keys, a place that is
// not before that of the last. A write of unknown outcome counts if it happened.
func (w *world) checkOrder(ops []*operation, s *sequence) {
	at := 0
	for _, op := range ops {
		switch place := s.place[op.id]; {
		case op.verb == get && op.answered:
			span := s.spans[op.key][op.value]
			if span[1] <= at {
				w.failf("order", "%v missed a write that its stream had got past", op)
			}
			at = max(at, span[0])
		case place > at:
			at = place
		case place != 0:
			w.failf("order", "%v took effect before an earlier operation of its stream", op)
		}
	}
}

// answeredSince counts the operations, from the nth on, that have an answer.
func (w *world) answeredSince(n int) (reads, writes int) {
	for _, op := range w.history[n:] {
		switch {
		case op.answered && op.verb == get:
			reads++
		case op.answered:
			writes++
		}
	}
	return reads, writes
}

// checkFirstTime fails as soon as any log applies a write twice, without waiting
// for the end of a run that such a bug may keep from ending.
func (w *world) checkFirstTime(id, index, parent uint64) {
	if w.lowestIndex == nil {
		w.lowestIndex = map[uint64]uint64{}
	}
	lowest, seen := w.lowestIndex[id]
	if !seen || index <= lowest {
		w.lowestIndex[id] = index
		return
	}
	for earlier := w.writes[parent]; earlier.index >= lowest; earlier = w.writes[earlier.parent] {
		if earlier.id == id {
			w.failf("exactly-once", "write #%d took effect twice, at %d and %d", id, earlier.index, index)
		}
	}
}

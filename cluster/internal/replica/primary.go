package replica

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/copsedb/copse/cluster/internal/configservice"
	"github.com/copsedb/copse/cluster/internal/timing"
	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
	"github.com/copsedb/copse/statemachine"
)

// primary is the state of the replica that orders an epoch's entries.
type primary struct {
	backups []progress
	// open collects the entries ordered since the last flush.
	open        wal.Batch
	entry, tick []byte
	// tickIndex is the machine's last own operation. One is in flight at a time.
	tickIndex uint64
	tickAt    time.Duration // the earliest for the next, while a disk is full

	sentCommit uint64
	sentFull   bool
	probeAt    time.Duration
}

// progress is what the primary knows of one backup.
type progress struct {
	configservice.Member
	received, durable uint64
	full              bool
	movedAt, resentAt time.Duration
}

func (r *Replica) becomePrimary(members []configservice.Member) {
	r.primary = &primary{}
	for _, m := range members {
		if m.Name != r.Name {
			r.primary.backups = append(r.primary.backups,
				progress{Member: m, received: r.start, durable: r.start, movedAt: r.awake.Now()})
		}
	}
}

func (p *primary) backup(name string) *progress {
	for i := range p.backups {
		if p.backups[i].Name == name {
			return &p.backups[i]
		}
	}
	return nil
}

func (p *primary) anyFull() bool {
	return slices.ContainsFunc(p.backups, func(b progress) bool { return b.full })
}

// backlogSegments bounds the uncommitted log. The clerks' windows keep it far
// smaller, until a backup hangs for so long that they give up and send more.
const backlogSegments = 8

// Order gives an encoded request the next index and applies it, at once unless it
// turns out to be long. One that is too large for the disk gets an entry that says
// so. Order returns false, having done nothing, if the replica does not lead or
// cannot take the request yet. The caller reads the clock for each request: a batch
// can take many milliseconds, and a machine may show its clients the time.
func (r *Replica) Order(request []byte, now time.Duration, unixMilli int64) bool {
	if r.primary == nil || r.machine == nil || r.long != nil || r.tailBytes > backlogSegments*r.Limits.Segment {
		return false
	}
	if !r.markFormat() {
		return false
	}
	r.call.Long = statemachine.Long{}
	if !r.hasRoom(len(request)) {
		return r.refuse(request, now, unixMilli)
	}
	entry := r.prepare(request, now, unixMilli)
	outgrown := len(entry) > len(request)+binary.MaxVarintLen64
	if r.call.Long.Unfinished || r.call.Long.Spoiled || outgrown && !r.hasRoom(len(entry)) {
		r.beginLong(request, unixMilli, entry)
	} else {
		r.place(entry)
	}
	return true
}

// refuse tells a request's clerk, through the log, that no room will come for it.
func (r *Replica) refuse(request []byte, now time.Duration, unixMilli int64) bool {
	if !r.hopeless(len(request)) || r.Shedding() {
		return false
	}
	entry := withoutRoom(request, unixMilli)
	if !r.hasRoom(len(entry)) {
		return false
	}
	r.call.Elapsed = now
	r.place(entry)
	return true
}

func (r *Replica) prepare(request []byte, now time.Duration, unixMilli int64) []byte {
	r.call.Index, r.call.Elapsed, r.call.UnixMilli = r.last.Index+1, now, unixMilli
	return r.machine.Prepare(&r.call, binary.AppendVarint(r.primary.entry, unixMilli), request)
}

// place makes a prepared entry the next of the log.
func (r *Replica) place(entry []byte) {
	p, spoiled := r.primary, r.call.Long.Spoiled
	if spoiled {
		r.observer.Spoiled()
	}
	if p.open.Count == 0 {
		p.open = wal.Batch{Epoch: r.ready, First: r.last.Index + 1, Data: r.buffer()}
	}
	p.open.Data = wal.AppendRecord(p.open.Data, entry)
	p.open.Count++
	r.apply(r.ready, entry)
	p.entry = shrink(entry)
	if spoiled || len(p.open.Data) >= r.Limits.Chunk {
		r.closeBatch()
	}
	if spoiled {
		r.restore()
	}
}

// Forward sends encoded requests, framed as records, to the primary. It orders
// them only if it has ordered this node's request numbered previous.
func (r *Replica) Forward(boot, previous uint64, requests []byte) {
	if r.active {
		r.send(r.backup.primary, &message{kind: kindForward, epoch: r.ready, boot: boot, previous: previous, data: requests})
	}
}

// onForward returns false if it stopped at a request that cannot be ordered yet.
func (r *Replica) onForward(from string, m *message) bool {
	// A backup forwards only to the primary of a live epoch, so it may bring that
	// news ahead of the config. Dropping its requests would cost them a resend.
	if plan := r.view.Plan; r.awaits(m.epoch) && plan.Epoch == m.epoch {
		r.activate(r.Name, plan.Members)
	}
	// The epoch also fences off the sender's earlier boots: it needed a new one
	// to take part again.
	if r.primary == nil || m.epoch != r.ready || r.primary.backup(from) == nil {
		return true
	}
	var request exactlyonce.Request
	for _, encoded := range entries(wal.Batch{Data: m.data}) {
		if r.machine == nil || !request.Decode(encoded) {
			return true
		}
		last := r.machine.LastSeq(request.Clerk, m.boot)
		if last < m.previous {
			return true // an earlier message was lost, and the clerk will send it again
		}
		if now, unixMilli := r.host.Clock(); request.Seq > last && !r.Order(encoded, now, unixMilli) {
			return false
		}
	}
	return true
}

func (r *Replica) closeBatch() {
	p := r.primary
	if p.open.Count == 0 {
		return
	}
	r.queue(p.open)
	r.broadcast(p.open, false)
	p.open = wal.Batch{}
}

// replicate sends the open batch, or else any news that the backups' clients wait for.
func (r *Replica) replicate() {
	r.closeBatch()
	if p := r.primary; p.sentCommit != r.commit || p.sentFull != r.Full() {
		r.broadcast(wal.Batch{First: r.last.Index + 1}, false)
	}
}

func (r *Replica) appendMessage(b wal.Batch, probe bool) message {
	return message{kind: kindAppend, epoch: r.ready, first: b.First, count: uint64(b.Count),
		commit: r.commit, probe: probe, full: r.Full(), occupancy: r.Occupancy(), data: b.Data}
}

func (r *Replica) broadcast(b wal.Batch, probe bool) {
	p := r.primary
	m := r.appendMessage(b, probe)
	p.sentCommit, p.sentFull = m.commit, m.full
	if len(p.backups) == 0 {
		return
	}
	r.scratch = m.append(r.scratch[:0])
	for i := range p.backups {
		r.host.Send(p.backups[i].Name, r.scratch)
	}
	r.scratch = shrink(r.scratch)
}

func (r *Replica) onAck(from string, m *message) {
	if r.primary == nil || m.epoch != r.ready {
		return
	}
	b := r.primary.backup(from)
	if b == nil {
		return
	}
	if m.durable > m.received || m.received > r.last.Index {
		r.broken("%s has synced %d of %d entries, and the primary has %d", from, m.durable, m.received, r.last.Index)
		return
	}
	now := r.awake.Now()
	if m.received > b.received || !m.gap || m.full {
		b.movedAt = now
	}
	b.received, b.durable, b.full = max(b.received, m.received), max(b.durable, m.durable), m.full
	// A full backup may lack a huge batch, and would only drop it again.
	if since := now - b.resentAt; m.gap && (since >= timing.Stall || since >= timing.Heartbeat && !m.full) {
		b.resentAt = now
		for _, batch := range r.tail {
			if batch.First > b.received {
				resend := r.appendMessage(batch, false)
				r.send(from, &resend)
			}
		}
	}
	r.tally()
}

// tally commits what every member has synced.
func (r *Replica) tally() {
	index := r.durable
	for i := range r.primary.backups {
		index = min(index, r.primary.backups[i].durable)
	}
	r.advanceCommit(index)
}

func (r *Replica) tickPrimary() {
	p := r.primary
	if r.long != nil && r.long.idle {
		r.continueLong(r.long)
	}
	if r.machine != nil && r.long == nil {
		r.markFormat()
	}
	// A full disk's margin has to last until an operator comes.
	if p.tickIndex <= r.commit && r.machine != nil && r.long == nil && (!r.Full() || r.awake.Now() >= p.tickAt) {
		r.call.Index = r.last.Index
		r.call.Elapsed, r.call.UnixMilli = r.host.Clock()
		p.tick = r.machine.Tick(&r.call, shrink(p.tick))
		if len(p.tick) > 0 && r.Order(p.tick, r.call.Elapsed, r.call.UnixMilli) {
			p.tickIndex, p.tickAt = r.last.Index, r.awake.Now()+timing.Stall
		}
	}
	// A probe travels behind the entries, so a backup that finds it out of
	// sequence knows that some were lost rather than slow.
	if now := r.awake.Now(); now >= p.probeAt {
		p.probeAt = now + timing.Heartbeat
		r.closeBatch()
		r.broadcast(wal.Batch{First: r.last.Index + 1}, true)
	}
}

func (r *Replica) silentBackups() []string {
	var silent []string
	for _, b := range r.primary.backups {
		quiet := r.awake.Now() - b.movedAt
		if quiet <= timing.Stall {
			continue
		}
		var owed int64
		for _, batch := range r.tail {
			if batch.First > b.durable {
				owed += cost(batch)
			}
		}
		if quiet > timing.Stall+timing.Allowance(owed) {
			silent = append(silent, b.Name)
		}
	}
	return silent
}

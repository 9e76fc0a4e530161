package replica

import "github.com/copsedb/copse/internal/wal"

// backup is the state of a replica that follows an epoch's primary.
type backup struct {
	primary     string
	primaryFull bool
	occupancy   Occupancy // the primary's
	ackDue, gap bool
	lacks       int64 // the room for the next batch, if there was no space for it
}

func (r *Replica) onAppend(from string, m *message) {
	// Only the primary of a live epoch appends, so its message may bring that
	// news ahead of the config.
	if r.awaits(m.epoch) {
		r.activate(from, nil)
	}
	if !r.active || m.epoch != r.ready {
		return
	}
	b := &r.backup
	if from != b.primary {
		r.broken("both %s and %s are the primary of epoch %d", b.primary, from, m.epoch)
		return
	}
	if m.occupancy < b.occupancy {
		r.observer.Unblocked()
	}
	b.primaryFull, b.occupancy = m.full, m.occupancy
	switch next := r.last.Index + 1; {
	case m.first > next:
		b.gap, b.ackDue = true, true
	case m.count == 0:
		b.ackDue = b.ackDue || m.probe
	case m.first < next:
		b.ackDue = true // the primary may be resending because an ack was lost
	case r.hasRoom(len(m.data)):
		b.lacks = 0
		r.accept(wal.Batch{Epoch: m.epoch, First: m.first, Count: int(m.count), Data: m.data})
	default:
		b.lacks = need(len(m.data))
	}
	r.advanceCommit(min(m.commit, r.last.Index))
}

func (r *Replica) sendAck() {
	b := &r.backup
	if b.ackDue && r.active && r.primary == nil {
		r.send(b.primary, &message{kind: kindAck, epoch: r.ready, received: r.last.Index, durable: r.durable, gap: b.gap, full: r.full})
	}
	b.ackDue, b.gap = false, false
}

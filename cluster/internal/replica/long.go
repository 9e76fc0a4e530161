package replica

import (
	"bytes"

	"github.com/copsedb/copse/cluster/internal/host"
	"github.com/copsedb/copse/statemachine"
)

// Occupancy says whether the primary is free to order operations.
type Occupancy uint8

// The backups learn it from each append.
const (
	Free     Occupancy = iota
	Occupied           // a long operation is being prepared
	Overdue            // and has asked that others be refused
)

// longOperation is a request that the machine prepares in slices. The plane is
// left between them, so that clients are heard and backups are probed.
type longOperation struct {
	request     []byte
	unixMilli   int64
	idle        bool // the next slice is up to the tick
	overdue     bool
	interrupted bool
	// entry is set once the machine has finished. It waits here for disk space, or
	// because it spoiled the state while the caller of Order may be walking streams.
	entry   []byte
	spoiled bool
}

// Occupancy returns the primary's, as this replica last heard it.
func (r *Replica) Occupancy() Occupancy {
	switch {
	case r.long == nil:
		return r.backup.occupancy
	case r.long.overdue:
		return Overdue
	}
	return Occupied
}

// Preparing reports whether the state is in the middle of an operation, and must
// not be read.
func (r *Replica) Preparing() bool { return r.long != nil }

func (r *Replica) beginLong(request []byte, unixMilli int64, entry []byte) {
	r.long = &longOperation{request: bytes.Clone(request), unixMilli: unixMilli}
	if !r.call.Long.Unfinished {
		r.long.entry, r.long.spoiled = bytes.Clone(entry), r.call.Long.Spoiled
	}
	r.scheduleLong(r.long)
}

func (r *Replica) scheduleLong(l *longOperation) {
	l.idle, l.overdue = r.call.Long.Idle, r.call.Long.Overdue
	if !l.idle {
		r.host.Run(host.Bulk, func() {}, func() { r.continueLong(l) })
	}
}

func (r *Replica) slice(l *longOperation) (entry []byte) {
	r.call.Long = statemachine.Long{Interrupted: l.interrupted}
	return r.prepare(l.request, r.host.Now(), l.unixMilli)
}

func (r *Replica) continueLong(l *longOperation) {
	if r.long != l {
		return
	}
	if l.entry == nil {
		entry := r.slice(l)
		if r.call.Long.Unfinished {
			r.scheduleLong(l)
			return
		}
		l.entry, l.spoiled = entry, r.call.Long.Spoiled
	}
	if !r.hasRoom(len(l.entry)) {
		if l.idle = true; !r.hopeless(len(l.entry)) {
			return
		}
		// The refusal fits in the room that the request had. Prepare may have changed
		// the state, as only the entry that is given up would have.
		l.entry, l.spoiled = withoutRoom(l.request, l.unixMilli), true
	}
	r.long, r.call.Long = nil, statemachine.Long{Spoiled: l.spoiled}
	r.place(l.entry)
	r.unblock()
}

// abandonLong ends the long operation, if there is one, without an entry. Its
// clerk will send it to the next primary.
func (r *Replica) abandonLong() (spoiled bool) {
	l := r.long
	if l == nil {
		return false
	}
	r.long, l.interrupted = nil, true
	if l.entry != nil {
		return true
	}
	r.slice(l)
	return r.call.Long.Spoiled
}

// restore rebuilds a spoiled state. The coordinator may well replace a primary
// that is loading.
func (r *Replica) restore() {
	r.Logger.Warn("an operation was ended after it had changed the state, which is loaded again")
	r.load(nil)
}

// Interrupt asks the primary to end its long operation, and reports whether it has one.
func (r *Replica) Interrupt() bool {
	if r.long != nil {
		r.long.interrupted = true
	} else if r.Occupancy() != Free {
		r.send(r.backup.primary, &message{kind: kindInterrupt, epoch: r.ready, first: r.last.Index + 1})
	}
	return r.Occupancy() != Free
}

// onInterrupt checks the index, so that a late message cannot end a later operation.
func (r *Replica) onInterrupt(m *message) {
	if r.long != nil && m.epoch == r.ready && m.first == r.last.Index+1 {
		r.long.interrupted = true
	}
}

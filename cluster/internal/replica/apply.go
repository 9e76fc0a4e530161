package replica

import (
	"encoding/binary"
	"iter"

	"github.com/copsedb/copse/internal/exactlyonce"
	"github.com/copsedb/copse/internal/wal"
	"github.com/copsedb/copse/statemachine"
)

// A log entry is the primary's wall clock in Unix milliseconds, as a varint,
// followed by what the machine's Prepare made of the request.

// entries yields a batch's entries with their indexes.
func entries(b wal.Batch) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		index := b.First
		for entry, rest, ok := wal.NextRecord(b.Data); ok && yield(index, entry); entry, rest, ok = wal.NextRecord(rest) {
			index++
		}
	}
}

func splitEntry(entry []byte) (unixMilli int64, request []byte) {
	unixMilli, n := binary.Varint(entry)
	return unixMilli, entry[max(n, 0):]
}

func applyEntry(machine *exactlyonce.Machine, call *statemachine.Call, index uint64, entry []byte) {
	unixMilli, request := splitEntry(entry)
	call.Index, call.UnixMilli = index, unixMilli
	call.Reply, call.Deferral = shrink(call.Reply), statemachine.Deferral{}
	machine.Apply(call, request)
}

// apply runs the next entry of the log. The caller has set r.call.Elapsed.
func (r *Replica) apply(epoch uint64, entry []byte) {
	r.extend(epoch)
	r.effects.index = r.last.Index
	r.call.Effects = &r.effects
	applyEntry(r.machine, &r.call, r.last.Index, entry)
	r.call.Effects = nil
	r.noteFormat()
	request := r.machine.Applied()
	if request.Kind == exactlyonce.Mark {
		r.startDigest()
	}
	r.observer.Applied(request, &r.call)
}

// accept applies a batch that follows the log, and queues a copy for the disk.
func (r *Replica) accept(b wal.Batch) {
	if b.First != r.last.Index+1 || b.Epoch < r.last.Epoch || b.Epoch > r.hard.Sealed {
		r.broken("entry %d of epoch %d follows entry %d of epoch %d, under the seal of epoch %d",
			b.First, b.Epoch, r.last.Index, r.last.Epoch, r.hard.Sealed)
		return
	}
	r.call.Elapsed = r.host.Now()
	for _, entry := range entries(b) {
		if r.apply(b.Epoch, entry); r.stopped {
			return
		}
	}
	if r.last.Index != lastIndex(b) {
		r.broken("a batch that is to end at entry %d ends at %d", lastIndex(b), r.last.Index)
		return
	}
	b.Data = append(r.buffer(), b.Data...)
	r.queue(b)
}

func (r *Replica) advanceCommit(index uint64) {
	if index <= r.commit || r.stopped {
		return
	}
	if index > r.last.Index {
		r.broken("entry %d is committed, and the log ends at %d", index, r.last.Index)
		return
	}
	r.commit = index
	r.observer.Committed(index)
	r.effects.release(index, r.OnEffect, r.observer)
	r.trimTail()
	r.installSnapshot()
}

// effects holds what uncommitted entries will cause once they are committed.
// The clerks' windows bound how many such entries there are.
type effects struct {
	index   uint64 // of the entry being applied
	pending []effect
	data    []byte // the pending messages, end to end
}

type effect struct {
	index uint64
	size  int // of the message; negative for a wake-up
	token uint64
}

func (e *effects) Emit(message []byte) {
	e.pending = append(e.pending, effect{index: e.index, size: len(message)})
	e.data = append(e.data, message...)
}

func (e *effects) Wake(token uint64) {
	e.pending = append(e.pending, effect{index: e.index, size: -1, token: token})
}

func (e *effects) release(commit uint64, emit func([]byte), observer Observer) {
	n, offset := 0, 0
	for ; n < len(e.pending) && e.pending[n].index <= commit; n++ {
		if p := e.pending[n]; p.size < 0 {
			observer.Wake(p.token)
		} else {
			emit(e.data[offset : offset+p.size])
			offset += p.size
		}
	}
	if n > 0 {
		e.pending = append(e.pending[:0], e.pending[n:]...)
		e.data = append(shrink(e.data), e.data[offset:]...)
	}
}

// discard drops the effects of the entries after index.
func (e *effects) discard(index uint64) {
	for n := len(e.pending); n > 0 && e.pending[n-1].index > index; n-- {
		e.data = e.data[:len(e.data)-max(e.pending[n-1].size, 0)]
		e.pending = e.pending[:n-1]
	}
}

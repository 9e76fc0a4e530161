package replica

import "github.com/copsedb/copse/internal/wal"

// history outlines a log: enough to know the epoch of every entry in it.
//
// An epoch has one primary, in one boot, so two logs that have the same epoch
// at some index are equal up to there.
type history struct {
	base  wal.Position   // just before the first entry kept
	spans []wal.Position // the first kept index of each epoch
	last  wal.Position
}

// epochAt returns the epoch at an index from base to last.
func (h *history) epochAt(index uint64) uint64 {
	for i := len(h.spans) - 1; i >= 0; i-- {
		if h.spans[i].Index <= index {
			return h.spans[i].Epoch
		}
	}
	return h.base.Epoch
}

func (h *history) extend(epoch uint64) {
	h.last = wal.Position{Epoch: epoch, Index: h.last.Index + 1}
	if len(h.spans) == 0 || h.spans[len(h.spans)-1].Epoch != epoch {
		h.spans = append(h.spans, h.last)
	}
}

// compact forgets what lies before a new base.
func (h *history) compact(base wal.Position) {
	h.base = base
	for len(h.spans) > 1 && h.spans[1].Index <= base.Index {
		h.spans = h.spans[1:]
	}
}

// spanStart returns the lowest index, not below base, whose epoch is that at index.
func (h *history) spanStart(index uint64) uint64 {
	for i := len(h.spans) - 1; i >= 0; i-- {
		if h.spans[i].Index <= index {
			return max(h.spans[i].Index, h.base.Index)
		}
	}
	return h.base.Index
}

// match returns the last index up to which two logs are equal. Ok is false if
// that lies before what one of them has kept.
func (h *history) match(other *history) (index uint64, ok bool) {
	floor := max(h.base.Index, other.base.Index)
	for index = min(h.last.Index, other.last.Index); index >= floor; index-- {
		if h.epochAt(index) == other.epochAt(index) {
			return index, true
		}
		if index = max(h.spanStart(index), other.spanStart(index)); index == 0 {
			break
		}
	}
	return 0, false
}

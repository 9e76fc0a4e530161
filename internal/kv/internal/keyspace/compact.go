package keyspace

import "encoding/binary"

// A table is compacted while its free cells come to more than slack and a
// sixteenth of its records. Slack is a page for each class, so that some class
// then has a whole page to give up.
const (
	slack      = classes * pageSize
	wasteShare = 16
)

func (s *slab) wasteful() bool { return s.held-s.used > slack+s.used/wasteShare }

// Wasteful reports whether Compact has work to do.
func (ks *Keyspace) Wasteful() bool {
	for i := range ks.dbs {
		if t := ks.dbs[i].table; t != nil && t.slab.wasteful() {
			return true
		}
	}
	return false
}

// Compact moves about so many records out of sparse pages, and reports whether
// more is to be gained. With thorough it does not stop at a tolerable waste.
// The logical state stays as it is, but no Tx may be under way.
func (ks *Keyspace) Compact(moves int, thorough bool) (more bool) {
	for i := range ks.dbs {
		for t := ks.dbs[i].table; t != nil && (thorough || t.slab.wasteful()); {
			number := t.slab.sparsePage()
			if number == 0 {
				break
			}
			if moves <= 0 {
				return true
			}
			moves -= 1 + t.evacuate(number)
		}
	}
	return false
}

// sparsePage returns a page whose records fit into the others of its class, or 0.
func (s *slab) sparsePage() (sparsest uint32) {
	const compared = 8
	class := 0
	for c := range s.spare {
		if s.spare[c] > s.spare[class] {
			class = c
		}
	}
	if s.spare[class] <= pageSize {
		return 0
	}
	sparsest = s.partial[class]
	for n, i := sparsest, 0; n != 0 && i < compared; n, i = s.pages[n].next, i+1 {
		if s.pages[n].live < s.pages[sparsest].live {
			sparsest = n
		}
	}
	return sparsest
}

// evacuate moves a page's records to other pages, and returns how many it had.
func (t *table) evacuate(number uint32) (moved int) {
	s, p := &t.slab, t.slab.pages[number]
	var freed [pageSize / 8]bool // by offset/8
	for next := p.freed; next != 0; next = binary.LittleEndian.Uint16(p.data[next-1:]) {
		freed[(next-1)/8] = true
	}
	class, size := sizeClass(int(p.size))
	s.unlink(class, number)
	for offset := uint32(0); offset < uint32(p.fresh); offset += uint32(size) {
		if freed[offset/8] {
			continue
		}
		r, to := record(s.cell(ref{number, offset})), s.alloc(size)
		at := t.find(t.key(r))
		copy(s.cell(to), r)
		t.parts[partOf(at.hash)].slots[at.index].ref = to
		if n := r.timer(); n != 0 {
			t.timers.at(n - 1).ref = to
		}
	}
	s.used -= int64(p.live) * int64(size)
	s.spare[class] += int64(p.live) * int64(size)
	s.release(class, number)
	return int(p.live)
}

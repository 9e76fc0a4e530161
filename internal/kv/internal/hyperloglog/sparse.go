package hyperloglog

import "slices"

// The sparse form codes runs of equal registers. Each number is stored less one.
//
//	00llllll           up to 64 zeros
//	01llllll llllllll  up to 16,384 zeros
//	1rrrrrll           up to 4 registers of a rank up to 32
//
// The same registers can be coded in many ways. The steps here are chosen to
// arrive at the same bytes as Redis.
const (
	longZerosTag = 0x40
	rankTag      = 0x80

	maxShortZeros = 64
	maxRankRun    = 4
	maxSparseRank = 32

	// maxSparseSize is the default of Redis's hll-sparse-max-bytes.
	maxSparseSize = 3000

	// maxSoundSize is the size of a sketch with two bytes for every register.
	maxSoundSize = headerSize + 2*registers
)

type run struct {
	rank   uint8
	length int
}

// runAt decodes the run at an offset. Size is 0 if there is no whole one.
func (s sketch) runAt(at int) (r run, size int) {
	if at >= len(s) {
		return run{}, 0
	}
	switch b := s[at]; {
	case b >= rankTag:
		return run{b>>2&0x1f + 1, int(b&3) + 1}, 1
	case b < longZerosTag:
		return run{0, int(b) + 1}, 1
	case at+1 < len(s):
		return run{0, int(b&0x3f)<<8 + int(s[at+1]) + 1}, 2
	}
	return run{}, 0
}

func appendRun(dst []byte, r run) []byte {
	switch n := r.length - 1; {
	case r.length == 0:
		return dst
	case r.rank > 0:
		return append(dst, rankTag|(r.rank-1)<<2|byte(n))
	case r.length <= maxShortZeros:
		return append(dst, byte(n))
	default:
		return append(dst, longZerosTag|byte(n>>8), byte(n))
	}
}

// eachRun visits the runs, with the index at which each starts, and reports
// whether they cover the registers exactly. It visits none that goes beyond.
func (s sketch) eachRun(visit func(first int, r run)) bool {
	first := 0
	for at := headerSize; at < len(s); {
		r, size := s.runAt(at)
		if size == 0 || first+r.length > registers {
			return false
		}
		visit(first, r)
		at, first = at+size, first+r.length
	}
	return first == registers
}

func (s sketch) raiseSparse(index int, rank uint8) (sketch, outcome) {
	if rank > maxSparseRank {
		return s, outgrown
	}
	at, previous, first := headerSize, headerSize, 0
	r, size := s.runAt(at)
	for size > 0 && first+r.length <= index {
		previous, at, first = at, at+size, first+r.length
		r, size = s.runAt(at)
	}
	if size == 0 {
		return s, corrupt
	}
	if r.rank >= rank {
		return s, unchanged
	}
	var room [5]byte
	split := appendRun(room[:0], run{r.rank, index - first})
	split = appendRun(split, run{rank, 1})
	split = appendRun(split, run{r.rank, first + r.length - 1 - index})
	if growth := len(split) - size; growth > 0 && len(s)+growth > maxSparseSize {
		return s, outgrown
	}
	return slices.Replace(s, at, at+size, split...).joinRuns(previous), raised
}

// joinRuns joins neighbours of equal rank, for a few steps from an offset.
func (s sketch) joinRuns(at int) sketch {
	const steps = 5
	for range steps {
		r, size := s.runAt(at)
		next, _ := s.runAt(at + size)
		if r.length += next.length; r.rank == 0 || r.rank != next.rank || r.length > maxRankRun {
			at += size
			continue
		}
		s = append(appendRun(s[:at], r), s[at+2:]...)
	}
	return s
}

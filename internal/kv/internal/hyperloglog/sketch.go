package hyperloglog

import (
	"bytes"
	"encoding/binary"
)

const (
	indexBits = 14
	registers = 1 << indexBits

	magic      = "HYLL"
	encodingAt = 4
	countAt    = 8
	headerSize = 16
	staleBit   = 0x80 // in the header's last byte

	dense  = 0
	sparse = 1

	// The dense form has six bits for each register, from the lowest bit up.
	registerBits = 6
	registerMask = 1<<registerBits - 1
	denseSize    = headerSize + registers*registerBits/8
)

// sketch is a HyperLogLog with a sound header. If sparse, it may yet be corrupt.
type sketch []byte

// ranks is the registers of a sketch, a byte each.
type ranks [registers]uint8

func isSketch(b []byte) bool {
	return len(b) >= headerSize && bytes.HasPrefix(b, []byte(magic)) &&
		(b[encodingAt] == sparse || b[encodingAt] == dense && len(b) == denseSize)
}

// appendEmpty appends a sketch that has seen nothing.
func appendEmpty(dst []byte) sketch {
	header := [headerSize]byte{encodingAt: sparse}
	copy(header[:], magic)
	return appendRun(append(dst, header[:]...), run{0, registers})
}

func (s sketch) isDense() bool { return s[encodingAt] == dense }

func (s sketch) cachedCount() (count int64, fresh bool) {
	return int64(binary.LittleEndian.Uint64(s[countAt:])), s[headerSize-1]&staleBit == 0
}

func (s sketch) markStale() { s[headerSize-1] |= staleBit }

// group returns the three bytes of a dense sketch that hold a register and
// three others, as one number.
func (s sketch) group(index int) uint32 {
	b := s[headerSize+index/4*3:][:3]
	return uint32(b[0]) | uint32(b[1])<<8 | uint32(b[2])<<16
}

func (s sketch) denseGet(index int) uint8 {
	return uint8(s.group(index)>>(index%4*registerBits)) & registerMask
}

func (s sketch) denseSet(index int, rank uint8) {
	shift := index % 4 * registerBits
	g, b := s.group(index)&^(registerMask<<shift)|uint32(rank)<<shift, s[headerSize+index/4*3:]
	b[0], b[1], b[2] = byte(g), byte(g>>8), byte(g>>16)
}

// mergeInto raises each of r to the sketch's register, and reports whether the
// sketch is sound.
func (s sketch) mergeInto(r *ranks) bool {
	if !s.isDense() {
		return s.eachRun(func(first int, each run) {
			for i := first; each.rank > 0 && i < first+each.length; i++ {
				r[i] = max(r[i], each.rank)
			}
		})
	}
	for i := 0; i < registers; i += 4 {
		g, four := s.group(i), r[i:i+4]
		four[0] = max(four[0], uint8(g)&registerMask)
		four[1] = max(four[1], uint8(g>>registerBits)&registerMask)
		four[2] = max(four[2], uint8(g>>(2*registerBits))&registerMask)
		four[3] = max(four[3], uint8(g>>(3*registerBits))&registerMask)
	}
	return true
}

// toDense returns the sketch in dense form, unless it is corrupt.
func (s sketch) toDense() (out sketch, ok bool) {
	if s.isDense() {
		return s, true
	}
	out = make(sketch, denseSize)
	copy(out, s[:headerSize])
	out[encodingAt] = dense
	return out, s.eachRun(func(first int, each run) {
		for i := first; each.rank > 0 && i < first+each.length; i++ {
			out.denseSet(i, each.rank)
		}
	})
}

// outcome is what came of raising a register.
type outcome uint8

const (
	unchanged outcome = iota
	raised
	corrupt
	outgrown // the sparse form cannot hold the change
)

// raise lifts a register to rank if it is lower. Like append, it works in place
// where it can. It turns a sketch that has outgrown the sparse form dense.
func (s sketch) raise(index int, rank uint8) (sketch, outcome) {
	if !s.isDense() {
		if out, result := s.raiseSparse(index, rank); result != outgrown {
			return out, result
		}
		var ok bool
		if s, ok = s.toDense(); !ok {
			return nil, corrupt
		}
	}
	if s.denseGet(index) >= rank {
		return s, unchanged
	}
	s.denseSet(index, rank)
	return s, raised
}
